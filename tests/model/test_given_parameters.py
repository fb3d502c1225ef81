"""`cpueflow.simulate` and `Model.project`, against the moments that their parameters imply."""

import numpy as np
import polars as pl
import pytest

import cpueflow
from model.worlds import grid, lattice, spatial_fit, survey

ROWS = survey(n=400)


def test_simulated_catches_have_the_given_coefficients_and_variances():
    rng = np.random.default_rng(0)
    rows = pl.DataFrame({"depth": rng.normal(size=20_000), "trip": np.arange(20_000) // 10, "hooks": 2000})
    given = {"depth": 0.3, "(Intercept)": 0.5}, {"sd(trip)": 0.4, "phi": 2}
    options = {"family": "nb2", "offset": "log(hooks/1000)", "seed": 1}
    world = cpueflow.simulate("catch ~ depth + (1|trip)", rows, *given, **options)
    effects = world["link_1"] - 0.5 - 0.3 * rows["depth"] - np.log(2)
    assert (effects.mean(), effects.std()) == pytest.approx((0, 0.4), abs=0.03)
    assert effects.round(8).n_unique() == 2000
    mean, scatter = world["estimate"], world["observed"] - world["estimate"]
    assert (scatter**2 / (mean + mean**2 / 2)).mean() == pytest.approx(1, abs=0.05)
    assert world.equals(cpueflow.simulate("~ depth + (1|trip)", rows.to_pandas(), [0.5, 0.3], given[1], **options))


@pytest.mark.parametrize(
    ("given", "options", "named"),
    [
        (([1], {"phi": 1}), {}, "2 coefficients"),
        (({"depth": 1}, {"phi": 1}), {}, "Intercept"),
        (([1, np.nan], {"phi": 1}), {}, "finite"),
        (([1, 1], {"phi": 1}), {"mesh": lattice(), "xy": ("x", "y")}, "range, sigma_O"),
        (([1, 1], {"phi": 1, "rho": 0.5}), {}, "no rho"),
        (([1, 1], {"phi": 1}), {"family": "delta_gamma"}, "two parts"),
        (([1, 1], {"phi": 1}), {"reml": True}, "no argument"),
    ],
)
def test_a_simulation_that_is_not_fully_stated_is_refused(given, options, named):
    with pytest.raises(cpueflow.UserError, match=named):
        cpueflow.simulate("~ depth", ROWS, *given, **options)


def test_a_projected_walk_spreads_as_the_root_of_the_years():
    model = cpueflow.fit("catch ~ 0 + depth", ROWS, family="nb2", time="year", time_varying="1")
    years = pl.DataFrame({"year": [2004, 2005, 2013], "depth": 0.0})
    links = np.log(model.project(years, draws=1000, uncertainty="none", seed=1).to_numpy())
    step = model.parameters.filter(term="sigma_V(Intercept)")["estimate"].item()
    assert links[0] == pytest.approx(model.predict(years.head(1))["link_1"].item())
    assert (links - links[0]).std(axis=1) == pytest.approx([0, step, 3 * step], rel=0.07)
    for year in (1999, 2005.5):
        with pytest.raises(cpueflow.UserError, match=str(year)):
            model.project(years.with_columns(year=year))


@pytest.mark.slow
def test_projected_fields_have_the_distribution_that_extra_time_gives_them():
    options = {"formula": "catch ~ depth", "spatiotemporal": "ar1", "fixed": {"rho": 0.7}}
    cells, count = grid(3).with_columns(year=2006), 1000
    links = np.log(spatial_fit(ROWS, "nb2", **options).project(cells, draws=count, seed=1).to_numpy())
    longer = spatial_fit(ROWS, "nb2", **options, extra_time=[2006]).predict(cells, se=True)
    assert (np.abs(links.mean(axis=1) - longer["link_1"]) < 4 * longer["se_link_1"] / count**0.5).all()
    assert links.std(axis=1) == pytest.approx(longer["se_link_1"].to_numpy(), rel=0.12)


@pytest.mark.parametrize(
    ("options", "named"), [({"time_varying": "0 + depth"}, "no factor"), ({}, "no spatio-temporal field")]
)
def test_a_model_that_says_nothing_of_the_future_is_not_projected(options, named):
    model = cpueflow.fit("catch ~ factor(year)", ROWS, family="poisson", time="year", **options)
    with pytest.raises(cpueflow.UserError, match=named):
        model.project(ROWS.with_columns(year=2005))
