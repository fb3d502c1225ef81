"""Small simulated surveys for the engine's tests. They share no code with the engine."""

import numpy as np
import polars as pl
import pytest
from scipy import stats
from scipy.spatial import Delaunay

import cpueflow
from cpueflow.model.inference.summary import findings

EVERYTHING = {
    "formula": "catch ~ s(depth, k = 6) + (1 + depth|vessel)",
    "spatial_varying": "0 + depth",
    "time_varying": "1",
    "time_varying_type": "rw0",
    "spatiotemporal": "rw",
    "share_range": False,
}


def lattice(side=4, extent=10.0):
    axis = np.linspace(0, extent, side)
    vertices = np.array([(x, y) for x in axis for y in axis])
    inner = ((vertices > 0) & (vertices < extent)).all(1)
    vertices[inner] += np.random.default_rng(0).uniform(-0.1, 0.1, (inner.sum(), 2)) * extent / side
    return cpueflow.Mesh(vertices, Delaunay(vertices).simplices)


def waves(rng, x, y, sd):
    """A smooth random surface."""
    frequencies, phases = rng.normal(0, 0.35, (12, 2)), rng.uniform(0, 2 * np.pi, 12)
    return sd * np.sqrt(2 / 12) * np.cos(np.c_[x, y] @ frequencies.T + phases).sum(1)


def survey(family="nb2", n=900, years=(2001, 2002, 2003, 2004), field=0.6, vessel=0.4, seed=1, vessels=8):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0.2, 9.8, (2, n))
    year, boat, depth = rng.choice(years, n), rng.integers(vessels, size=n), rng.normal(size=n)
    hooks, quarter = rng.integers(500, 3000, n), rng.integers(1, 5, n)
    eta = 0.5 + 0.3 * depth + 0.1 * (year - years[0]) + rng.normal(0, vessel, vessels)[boat] + waves(rng, x, y, field)
    for each in years:
        eta += (year == each) * waves(rng, x, y, 0.8 * field)
    catch = respond(rng, family, eta, np.log(hooks / 1000))
    columns = {"catch": catch, "year": year, "quarter": quarter, "depth": depth, "hooks": hooks, "x": x, "y": y}
    return pl.DataFrame(columns | {"vessel": [f"v{k:04}" for k in boat]})


def varied_survey(family, **options):
    """With vessels that come and go, and effects of depth that curve and that differ by vessel, year and place."""
    rows, rng = survey(family, years=(2001, 2002, 2004, 2005), **options), np.random.default_rng(2)
    depth, x, year = (rows[name].to_numpy() for name in ("depth", "x", "year"))
    boat = rows["vessel"].rank("dense").to_numpy() - 1
    slope = rng.normal(0, 0.3, boat.max() + 1)[boat] + 0.3 * np.sin(x / 2) + 0.3 * np.cos(year)
    eta = 0.6 + 0.5 * np.sin(2 * depth) + slope * depth + rng.normal(0, 0.4, boat.max() + 1)[boat] + 0.4 * np.sin(year)
    eta += waves(rng, x, rows["y"].to_numpy(), 0.5) + 0.4 * np.sin(x / 2 + year**2)
    return rows.with_columns(catch=respond(rng, family, eta, np.log(rows["hooks"].to_numpy() / 1000)))


def by_age(family, n=300, years=(2001, 2002, 2003), seed=1):
    """A row for each set and age. Ages 1 and 2 share their ground, and age 3 avoids it."""
    sets, rng = survey(n=n, years=years, seed=seed), np.random.default_rng(seed)
    x, y, year, hooks = (sets[name].to_numpy() for name in ("x", "y", "year", "hooks"))

    def two_fields(sd):
        return np.array([waves(rng, x, y, sd) for _ in range(2)])

    fields = two_fields(0.8) + sum(np.where(year == each, two_fields(0.5), 0) for each in years)
    etas = [[1], [0.5], [0]] + np.array([[1, 0], [0.8, 0.4], [-0.7, 0.6]]) @ fields + 0.2 * (year - years[0])
    catches = (respond(rng, family, eta, np.log(hooks / 1000)) for eta in etas)
    return pl.concat(sets.with_columns(age=age, catch=catch) for age, catch in enumerate(catches, 1))


def respond(rng, family, eta, offset):
    mean, met = np.exp(eta + offset), rng.random(len(eta)) < 1 / (1 + np.exp(-eta))
    nb2 = rng.negative_binomial(2, 2 / (2 + mean))

    def with_extremes():
        return mean * np.where(rng.random(len(eta)) < 0.15, 8, 1)

    def above_zero(counts):
        return counts.ppf(rng.uniform(counts.cdf(0), 1))

    return {
        "gengamma": lambda: mean * rng.gamma(3, 1 / 3, len(eta)) ** 1.3,
        "truncated_nb1": lambda: above_zero(stats.nbinom(mean / 1.5, 1 / 2.5)),
        "truncated_nb2": lambda: above_zero(stats.nbinom(2, 2 / (2 + mean))),
        "nb2_mix": lambda: rng.negative_binomial(6, 6 / (6 + with_extremes())),
        "gamma_mix": lambda: rng.gamma(4, with_extremes() / 4),
        "lognormal_mix": lambda: with_extremes() * rng.lognormal(-0.125, 0.5, len(eta)),
        "delta_gamma_mix": lambda: met * rng.gamma(4, with_extremes() / 4),
        "delta_lognormal_mix": lambda: met * with_extremes() * rng.lognormal(-0.125, 0.5, len(eta)),
        "gaussian": lambda: rng.normal(eta + offset, 0.7),
        "binomial": lambda: met,
        "binomial_cloglog": lambda: rng.poisson(mean / 2) > 0,
        "poisson": lambda: rng.poisson(mean),
        "nb1": lambda: rng.negative_binomial(mean / 1.5, 1 / 2.5),
        "nb2": lambda: nb2,
        "tweedie": lambda: rng.gamma(rng.poisson(mean**0.5), mean**0.5),
        "hurdle_nb2": lambda: nb2,
        "delta_gamma": lambda: met * rng.gamma(2, mean / 2),
        "delta_lognormal": lambda: met * rng.lognormal(eta + offset - 0.18, 0.6),
        "student": lambda: eta + offset + 0.5 * rng.standard_t(4, len(eta)),
        "censored_poisson": lambda: rng.poisson(mean),
        "gamma": lambda: rng.gamma(2, mean / 2),
        "lognormal": lambda: rng.lognormal(eta + offset - 0.18, 0.6),
        "hurdle_nb1": lambda: rng.negative_binomial(mean / 1.5, 1 / 2.5),
        "delta_gengamma": lambda: met * mean * rng.gamma(3, 1 / 3, len(eta)) ** 1.3,
        "delta_gamma_poisson_link": lambda: (rng.poisson(mean / 2) > 0) * rng.gamma(3, mean / -np.expm1(-mean / 2) / 3),
        "delta_lognormal_poisson_link": lambda: (rng.poisson(mean / 2) > 0) * rng.lognormal(np.log(mean + 2), 0.6),
        "zinb2": lambda: nb2 * (rng.random(len(eta)) < 0.7),
    }[family]().astype(float)


def spatial_fit(rows, family, formula="catch ~ factor(year) + depth + (1|vessel)", **options):
    defaults = {"mesh": lattice(), "xy": ("x", "y"), "time": "year", "spatiotemporal": "iid"}
    defaults |= {"offset": "log(hooks/1000)"}
    defaults |= {"censored": "quarter == 1"} if family == "censored_poisson" else {}
    return cpueflow.fit(formula, rows, family=family, **defaults | options)


def slow_except(cases, *quick):
    return [pytest.param(case, marks=() if case in quick else pytest.mark.slow) for case in cases]


def found(model, kind):
    return [finding for finding in findings(model) if finding.kind is kind]


def grid(side=6):
    axis = np.linspace(0.5, 9.5, side)
    return pl.DataFrame({"x": np.repeat(axis, side), "y": np.tile(axis, side), "depth": 0.0, "hooks": 1000})
