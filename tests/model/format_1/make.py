"""Writes these fits, and records what they gave. It must be run by cpueflow at commit 43d8a0a, from tests/."""

import json
import sys
from pathlib import Path

import polars as pl

import cpueflow
from cpueflow.model import store

sys.path.insert(0, ".")
from model.worlds import grid, spatial_fit

HERE = Path(__file__).parent
rows = pl.read_csv(HERE / "rows.csv")
assert store.FORMAT == 1

tied = "catch ~ factor(year) + ns(quarter, 6) + depth + (1|vessel)"
fits = {
    "zinb2": spatial_fit(rows, "zinb2", zero_formula="~ depth"),
    "refit_with_weights": spatial_fit(rows, "nb1").refit(weights=[0, 1, 2, 1] * 100, standard_errors=True),
    "delta_lognormal_reml": spatial_fit(rows, "delta_lognormal", spatiotemporal="off", reml=True),
    "tied_knots": cpueflow.fit(tied, rows, family="nb2", offset="log(hooks/1000)"),
    "linear_model": cpueflow.fit("log(catch + 1) ~ factor(year) + depth", rows),
}
for name, model in fits.items():
    store.save(model, HERE / name)

recorded, cells = {}, grid().with_columns(quarter=2)
for name in ("hurdle_ar1", *fits):
    model = store.load(HERE / name, rows)
    recorded[name] = {
        "aic": model.aic,
        "index": model.index(cells).rows(),
        "corrected": model.index(cells, bias_correct=True)["estimate"].to_list(),
        "predicted": model.predict(rows.head(3))["estimate"].to_list(),
        "parameters": model.parameters.rows(),
    }
lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(values)}" for name, values in recorded.items())
(HERE / "recorded.json").write_text(f"{{\n{lines}\n}}\n")
