"""The standard recipe's allowances, each on a fleet whose truth is known."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

from cpueflow.config.layers import Layer
from cpueflow.config.preparing import Clusters, Simulate
from cpueflow.core.findings import Kind
from cpueflow.data.prepare.clusters import component
from cpueflow.data.prepare.lapses import find_lapses
from cpueflow.data.prepare.silence import silent_rows
from cpueflow.data.simulate import simulate
from cpueflow.index.series import Series
from cpueflow.selection.fitter import Fitter
from cpueflow.specify.fallbacks import fallbacks
from cpueflow.workflow.project import Stack
from cpueflow.workflow.sources import Sources
from cpueflow.workflow.variations import variations
from fleets import fleet, found_by, spec
from in_memory import as_read
from standardising import standardise

YEARS = {"years": (2016, 2023), "catch_rate": 2}
BARE = {"data": "none.csv", "model": {"family": "nb2"}, "columns": {it: it for it in ("catch", "effort", "year")}}


def rows_of(scenario, seed=0, **size):
    return as_read(simulate(Simulate(scenario=scenario, **YEARS | size), np.random.default_rng(seed)))


def bare(*roles, **keys):
    return fleet("standard", **BARE | {"columns": BARE["columns"] | {role: role for role in roles}} | keys)


def counts(seed=0, n=2400):
    """A flat stock over eight years, fished by 40 vessels for three years each."""
    rng = np.random.default_rng(seed)
    vessel = rng.integers(40, size=n)
    year = np.clip(vessel // 5 + rng.integers(-1, 2, n), 0, 7)
    rows = pl.DataFrame({"year": 2010 + year, "vessel": vessel.astype(str), "effort": 1000.0})
    return rows.with_columns(catch=rng.poisson(20 * np.exp(0.02 * vessel)).astype(float))


def test_silent_trips_are_found_and_true_zeros_are_not():
    rows = rows_of("plain")
    silenced = (pl.col("trip").str.slice(1).cast(int) % 3 == 0) & (pl.col("year") > 2019)
    found = silent_rows(rows.with_columns(pl.col("catch") * ~silenced), ["year", "trip"])
    assert np.mean(found == rows.select(silenced).to_series().to_numpy()) > 0.99
    for scenario in ("plain", "rare_species", "trip_correlation"):
        assert not silent_rows(rows_of(scenario), ["year", "trip"]).any()


def test_vessels_that_stop_or_start_reporting_in_full_are_found_with_their_years():
    rows = rows_of("plain", trips=6)
    number = pl.col("vessel").str.slice(1).cast(int)
    is_low = ((number <= 6) & (pl.col("year") > 2016 + number)) | ((number > 17) & (pl.col("year") < 2001 + number))
    low = rows.select(is_low).to_series().to_numpy()
    reported = np.random.default_rng(1).binomial(rows["catch"].cast(int), np.where(low, 0.3, 1))
    lapses = find_lapses(rows.with_columns(catch=reported.astype(float)))
    assert np.mean((lapses.chances > 0.5) == low) > 0.97
    assert lapses.reported == pytest.approx(0.3, abs=0.12)
    assert find_lapses(rows) is None


def lapsing(seed, since):
    """A flat stock. Each of 24 vessels reports 40% of its catch from the year `since` on."""
    rng, (year, vessel, _) = np.random.default_rng(seed), np.indices((8, 24, 6)).reshape(3, -1)
    mean = 4 * np.where(year >= since[vessel], 0.4, 1)
    rows = pl.DataFrame({"year": 2010 + year, "vessel": vessel.astype(str), "effort": 1000.0})
    return rows.with_columns(catch=rng.negative_binomial(3, 3 / (3 + mean)).astype(float))


@pytest.mark.slow
def test_the_intervals_allow_for_not_knowing_which_vessels_lapsed():
    rng, scores = np.random.default_rng(0), []
    for seed in range(8):
        since = np.where(rng.random(24) < 0.5, rng.integers(1, 8, 24), 8)
        model = {"family": "nb2", "leave_out": ["vessel_era"]}
        rows, settings = lapsing(seed, since), bare("vessel", model=model, reporting={"lapses": True})
        is_low = rows["year"].to_numpy() - 2010 >= since[rows["vessel"].cast(int)]
        found, known = (
            standardise(each, settings).index for each in (rows, rows.with_columns(under_reporting=1.0 * is_low))
        )
        if (added := found["se_log"][-1] ** 2 - known["se_log"][-1] ** 2) > 0.02**2:
            scores.append(np.log(found["index"][-1] / known["index"][-1]) / np.sqrt(added))
    # An estimate differs from the one that knows the truth by the variance that it has in excess (Hausman 1978).
    assert len(scores) >= 6 and 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.6


def test_a_model_without_the_term_is_warned_and_its_intervals_hold_the_bias():
    rows = lapsing(0, np.resize([2, 3, 4, 5, 6, 8, 8, 8], 24))
    settings = bare(
        "vessel", model={"family": "nb2", "formula": "factor(year) + (1|vessel)"}, reporting={"lapses": True}
    )
    result, found = found_by(lambda: standardise(rows, settings).index)
    assert Kind.LAPSES_IGNORED in found
    assert result["index"][-1] < 0.85 and (result["lower"] < 1).all() and (result["upper"] > 1).all()


def test_a_run_of_the_users_may_have_the_name_of_the_recipes_check_of_the_mesh():
    stack = Stack(
        (Layer({"recipe": "standard", "simulate": {}, "sensitivities": {"50 knots": {"mesh": {"knots": 50}}}}),), Path()
    )
    runs = [(run.name, run.is_users) for run in variations("fleet", stack.resolve(), stack, Sources())]
    assert runs == [("50 knots", True), ("effort creep 1% a year", False)]


def test_a_further_error_widens_replicates_as_it_does_a_covariance():
    times, rng, doubt = pl.DataFrame({"year": [2000, 2001, 2002]}), np.random.default_rng(0), np.diag([0.04, 0.16])
    exact, drawn = (
        Series(times, np.ones(3), **own).with_doubt(np.array([2000, 2002]), doubt, rng)
        for own in ({"log_covariance": np.zeros((3, 3))}, {"replicates": np.ones((20_000, 3))})
    )
    assert np.diag(exact.log_covariance) == pytest.approx([0.04, 0.05, 0.16])
    assert np.cov(np.log(drawn.replicates).T) == pytest.approx(exact.log_covariance, abs=0.005)


def test_ever_better_vessels_leave_no_trend():
    result, _ = found_by(lambda: standardise(counts(), bare("vessel", reporting={"lapses": False})))
    assert np.polyfit(range(8), np.log(result.index["nominal"]), 1)[0] > 0.08
    assert np.polyfit(range(8), np.log(result.index["index"]), 1)[0] == pytest.approx(0, abs=0.015)


def test_assumed_creep_is_divided_out():
    plain, crept = (standardise(counts().drop("vessel"), bare(effort_creep=it)).index["cpue"] for it in (0, 2))
    assert (plain / crept).to_numpy() == pytest.approx(1.02 ** np.arange(8))


def test_the_species_of_interest_is_left_out_of_the_clusters():
    columns = BARE["columns"] | {"catch": "ALB", "targets": ["ALB", "BET", "YFT"]}
    settings = fleet("standard", **BARE | {"columns": columns})
    assert settings.derived_columns(settings.canonical_columns())["cluster"] == ["species_BET", "species_YFT"]


def test_principal_components_are_those_of_a_singular_value_decomposition():
    rows = rows_of("plain")
    roots = np.sqrt((catches := rows.select("^species_.*$").to_numpy()) / catches.sum(axis=1, keepdims=True))
    scores, sizes, _ = np.linalg.svd(roots - roots.mean(axis=0), full_matrices=False)
    assert component(rows, Clusters(), "pc2").abs().to_numpy() == pytest.approx(abs(scores[:, 1] * sizes[1]), abs=1e-5)


def test_a_model_that_fails_gives_way_to_a_simpler_one_and_says_so(monkeypatch):
    full = spec(formula="factor(year) + s(effort)", family="nb2", spatial=True, spatiotemporal="ar1", tailor=True)
    steps = [(it.spatiotemporal, it.spatial, it.formula.text) for _, it in fallbacks(full)]
    assert [step[:2] for step in steps] == [("iid", True), ("off", True), ("off", True), ("off", False)]
    assert steps[-1][2] == "factor(year) + effort"

    fitter, fit = Fitter(counts()), Fitter.fit
    sound = fit(fitter, spec(family="nb2"))
    failed = sound.refit(response=np.full(2400, 1.0), weights=np.zeros(2400))
    monkeypatch.setattr(Fitter, "fit", lambda _, model, *more, **keys: failed if model.has_yearly_fields else sound)
    (settled, _), found = found_by(lambda: fitter.settle(full))
    assert (settled.spatiotemporal, settled.spatial) == ("off", True)
    assert Kind.SIMPLER_MODEL in found


def test_a_column_with_many_blanks_or_one_value_a_quarter_loses_its_term_and_no_row():
    rows = counts().with_columns(quarter=1 + pl.int_range(pl.len()) % 4, hbf=pl.when(pl.col("year") > 2013).then(9.0))
    rows = rows.drop("vessel").with_columns(oni=(pl.col("year") + 2.0 * pl.col("quarter")).sin())
    settings = bare("quarter", "hbf", covariates=["oni"], index={"step": "quarter"})
    result, found = found_by(lambda: standardise(rows, settings))
    assert (result.model.spec.formula, result.model.n) == ("catch ~ 0 + factor(step)", 2400)
    assert found[Kind.GAPPY_TERMS].facts["columns"] == ["hbf"]
    assert found[Kind.TERM_CHANGES_WITH_TIME].facts == {"name": "oni", "time": "step"}
