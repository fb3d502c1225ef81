"""The shapes of model that assessments use, on simulated surveys, against the dense Laplace calculation."""

from itertools import cycle, product

import numpy as np
import polars as pl
import pytest

import cpueflow
from model import dense
from model.worlds import grid, lattice, respond, spatial_fit, survey, waves

FIELDS = [("iid", "iid"), ("iid", "off"), ("off", "iid"), ("off", "off")]
SHAPES = [*product(["delta_gamma", "delta_lognormal"], FIELDS, [True, False], [True, False])]
"""Each family with each choice of fields, of a shared range and of anisotropy."""
TERMS = ["fyear", "fyear + leg", "fyear + leg + depth + I(depth^2)", "fyear * north", "fyear * north + leg"]


def with_covariates(frame):
    return frame.with_columns(leg=pl.col("hooks") % 2 - 0.5, north=pl.col("y") > 5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "fields", "share_range", "anisotropy", "terms"),
    [(*shape, terms) for shape, terms in zip([*SHAPES, ("tweedie", "iid", False, True)], cycle(TERMS))],
    ids=str,
)
def test_the_shapes_of_the_west_coast_groundfish_indices(family, fields, share_range, anisotropy, terms):
    """Between them, these hold every choice of family and fields in NOAA's indexwc."""
    rows = with_covariates(survey(family)).with_columns(fyear=pl.col("year").cast(str))
    options = {"spatiotemporal": fields, "share_range": share_range, "anisotropy": anisotropy}
    model = spatial_fit(rows, family, f"catch ~ 0 + {terms}", **options)
    assert model.converged, model.reason
    assert model.loglik == pytest.approx(dense.loglik(model), abs=2e-4)
    index = model.index(with_covariates(grid()), by="north", bias_correct=True)
    assert index.height == 8
    assert index["se_log"].is_between(0.02, 0.6).all(ignore_nulls=False)


@pytest.mark.slow
def test_the_south_pacific_albacore_model_recovers_a_simulated_trend():
    """As SPC fitted it in 2024: flags, a smooth of hooks between floats, a cyclic season, and a barrier."""
    rng, rows = np.random.default_rng(0), survey(n=2500).filter(~pl.col("x").is_between(4, 6) | (pl.col("y") > 7))
    x, y, year = (rows[name].to_numpy() for name in ("x", "y", "year"))
    month, flag = rng.integers(1, 13, len(x)), rng.integers(3, size=len(x))
    hbf = rng.integers(5, 20, len(x)) + 5 * (year - 2001)  # gear goes deeper, which hides the decline
    eta = 1 - 0.25 * (year - 2001) + np.log(hbf / 15) + 0.4 * np.cos(month * np.pi / 6) + 0.3 * flag
    density = respond(rng, "gamma", eta + waves(rng, x, y, 0.4), 0) * (rng.random(len(x)) < 0.85)
    model = cpueflow.fit(
        "catch ~ as.factor(year) + as.factor(flag) + s(hbf, bs='bs', m=c(3,2)) + s(month, bs = 'cc', k = 12)",
        rows.with_columns(catch=density, month=month, flag=flag, hbf=hbf),
        family="delta_gamma",
        mesh=lattice(6).with_barrier([[4, -1], [6, -1], [6, 7], [4, 7]], range_fraction=0.01),
        xy=("x", "y"),
        time="year",
        spatiotemporal="iid",
        smooth_knots={"month": [0.5, 12.5]},
    )
    assert model.converged, model.reason
    assert model.loglik == pytest.approx(dense.loglik(model), abs=1e-3)
    sea = grid().filter(~pl.col("x").is_between(3, 7)).with_columns(hbf=15, month=6, flag=0)
    index = model.index(sea, bias_correct=True)["estimate"].to_numpy()
    assert np.polyfit(np.arange(4), np.log(index), 1)[0] == pytest.approx(-0.25, abs=0.06)
