"""Writes these fits, and records what they gave. It must be run by cpueflow at commit f091923, from tests/."""

import json
import sys
from pathlib import Path

import polars as pl

import cpueflow

sys.path.insert(0, ".")
from model.worlds import EVERYTHING, grid, lattice, spatial_fit

HERE = Path(__file__).parent
rows = pl.read_csv(HERE.with_name("format_1") / "rows.csv")
barrier = lattice().with_barrier([[4, -1], [7, -1], [7, 7], [4, 7]], 0.3)

fits = {
    "poisson_link_with_everything": spatial_fit(rows, "delta_gamma_poisson_link", **EVERYTHING),
    "barrier_and_dispersion": spatial_fit(rows, "hurdle_nb2", dispersion_formula="I(quarter > 2)", mesh=barrier),
    "anisotropic_tweedie": spatial_fit(rows, "tweedie", anisotropy=True, spatiotemporal="ar1"),
    "smooth_by_factor": cpueflow.fit("catch ~ factor(year) + s(depth, by = factor(year), k = 5)", rows, family="nb2"),
}
recorded, cells = {}, grid().with_columns(quarter=2)
for name, model in fits.items():
    model.save(HERE / name)
    recorded[name] = {
        "aic": model.aic,
        "index": model.index(cells).rows(),
        "corrected": model.index(cells, bias_correct=True)["estimate"].to_list(),
        "predicted": model.predict(rows.head(3))["estimate"].to_list(),
        "parameters": model.parameters.rows(),
    }
lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(values)}" for name, values in recorded.items())
(HERE / "recorded.json").write_text(f"{{\n{lines}\n}}\n")
