from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf

from cpueflow.config.modelling import Index
from cpueflow.config.preparing import Grid, MeshSettings, Preparing, Simulate
from cpueflow.data.prepare.rows import prepare
from cpueflow.data.simulate import simulate
from cpueflow.diagnostics import influence
from cpueflow.diagnostics.residuals import diagnose
from cpueflow.diagnostics.self_test import self_test
from cpueflow.diagnostics.step_plot import build_up, step_indices
from cpueflow.index.domain import build_domain
from cpueflow.index.estimator import Estimator
from cpueflow.selection.fitter import Fitter
from fleets import delta_rows, spec
from in_memory import as_read


def fleet(scenario, first_year=2020):
    simulated = simulate(Simulate(scenario=scenario, years=(first_year, 2023), vessels=50), np.random.default_rng(1))
    prepared = prepare(as_read(simulated), Preparing(), 1)
    domain = build_domain(prepared.rows, prepared.projection, MeshSettings(knots=30), Grid())
    return Fitter(prepared.rows, domain.mesh), domain.grid, simulated.truth["index"].to_numpy()


def influences(model):
    table = influence.yearly_influence(influence.row_effects(model), model.data["year"])
    return {term: years["influence"].to_numpy() for (term,), years in table.group_by("term")}


def rise(values):
    return np.log(values[-1] / values[0])


def test_influence_is_bentleys_in_a_lognormal_model(monkeypatch):
    rows = fleet("target_shift")[0].rows.filter(pl.col("catch") > 0)
    table = rows.to_pandas()
    peer = smf.ols("np.log(catch / effort) ~ C(year) + target_group + lat", table).fit().params
    terms = {"target_group": table.target_group.map(lambda level: peer.get(f"target_group[T.{level}]", 0))}
    terms["lat"] = peer["lat"] * table.lat
    model = Fitter(rows).fit(spec(formula="factor(year) + target_group + lat", family="gaussian"))
    found = influences(model)
    assert set(found) == set(terms)
    for name, effect in terms.items():
        np.testing.assert_allclose(found[name], np.exp(effect.groupby(table.year).mean() - effect.mean()), rtol=1e-5)
    monkeypatch.setattr(influence, "_MOST_VALUES", 12)
    np.testing.assert_allclose(influences(model)["lat"], found["lat"], atol=0.03)


def test_influence_does_not_depend_on_the_names_of_levels_in_an_interaction():
    rows = fleet("target_shift")[0].rows
    renamed = rows.with_columns(pl.col("target_group", "gear").str.reverse().str.slice(0, 9))
    model = spec(formula="factor(year) + target_group * gear")
    first, second = (influences(Fitter(each).fit(model)) for each in (rows, renamed))
    assert list(first) == ["target_group × gear"]
    np.testing.assert_allclose(first["target_group × gear"], second["target_group × gear"], rtol=1e-4)


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [("plain", None), ("target_shift", "target_group"), ("better_vessels", "vessel"), ("contraction", "position")],
)
@pytest.mark.slow
def test_a_two_part_spatial_model_names_what_misleads_the_nominal_index(scenario, cause):
    model = spec(formula="factor(year) + target_group + (1|vessel)", family="hurdle_nb2", spatial=True)
    # Random intercepts can be told from years only if vessels stay for several.
    found = influences(fleet(scenario, first_year=2014)[0].fit(model))
    assert {"target_group", "vessel", "position"} <= set(found)
    assert [name for name, values in found.items() if abs(rise(values)) > 0.2] == ([cause] if cause else [])


def test_steps_add_each_term_of_either_part_once_and_end_on_the_model():
    full = spec(
        formula="factor(year) + a + (1|v)",
        zero_formula="factor(year) + b",
        family="delta_gamma",
        spatial=True,
        spatiotemporal="ar1",
    )
    steps = dict(build_up(full))
    assert list(steps) == ["year", "a", "b", "(1|v)", "spatial field", "spatio-temporal fields"]
    assert (steps["a"].formula.text, steps["a"].zero_formula.text, steps["a"].spatial) == (
        "factor(year) + a",
        "factor(year)",
        False,
    )
    assert steps["spatio-temporal fields"] == full


def test_the_step_that_adds_the_cause_takes_the_index_from_the_nominal_to_the_truth():
    fitter, grid, truth = fleet("contraction")
    full = spec(formula="factor(year) + gear", spatial=True)
    steps = step_indices(Estimator(fitter.fit(full), Index(), grid), full, fitter)
    error = {term: rise(step["index"].to_numpy() / truth) for (term,), step in steps.group_by("term")}
    assert error["year"] == pytest.approx(error["gear"], abs=0.03)
    assert error["gear"] > 0.4
    assert abs(error["spatial field"]) < 0.2


def test_the_steps_before_a_smooth_do_without_its_knots():
    fitter = Fitter(delta_rows())
    full = spec(
        formula="factor(year) + s(effort, bs = 'cc', k = 4)", smooth_knots={"effort": [900, 3100]}, family="delta_gamma"
    )
    steps = step_indices(Estimator(fitter.fit(full), Index()), full, fitter)
    assert steps["step"].unique().to_list() == [1, 2]


@pytest.fixture(scope="module")
def estimator():
    return Estimator(fleet("plain")[0].fit(spec(formula="factor(year) + gear", family="nb2")), Index())


@pytest.mark.slow
def test_the_self_test_of_a_sound_estimator_shows_no_bias_and_full_coverage(estimator):
    table = self_test(estimator, 100, 1, "fleet")
    assert table["replicates"].to_list() == [100] * 4
    assert (table["bias"].abs() < 3 * table["bias_se"]).all()
    assert 0.91 < table["coverage"].mean() < 0.99


def test_the_self_test_catches_a_biased_estimator_with_narrow_intervals(estimator, monkeypatch):
    sound = Estimator.series

    def faulty(self):
        series = sound(self)
        return replace(series, values=series.values * [1, 1, 1, 1.3], log_covariance=series.log_covariance / 9)

    monkeypatch.setattr(Estimator, "series", faulty)
    table = self_test(estimator, 20, 1, "fleet")
    assert table["bias"][-1] > 0.15
    assert table["coverage"].mean() < 0.5


@pytest.mark.slow
def test_the_self_test_of_a_spatial_model_is_judged_against_each_replicates_own_fields():
    fitter, grid, _ = fleet("mixed")
    model = fitter.fit(spec(spatial=True, spatiotemporal="iid"))
    table = self_test(Estimator(model, Index(), grid), 20, 1, "fleet")
    assert table["bias"].abs().max() < 0.06
    assert table["coverage"].mean() > 0.85


@pytest.mark.parametrize("family", ["nb2", "delta_lognormal"])
def test_a_year_and_a_level_with_no_catch_leave_the_rest_of_the_diagnostics_finite(family):
    rows = fleet("plain")[0].rows
    barren = (pl.col("year") == 2021) | (pl.col("target_group") == "BET")
    rows = rows.with_columns(catch=pl.when(barren).then(0.0).otherwise("catch"))
    model = Fitter(rows).fit(spec(formula="factor(year) + target_group", family=family))
    effects = influence.row_effects(model)
    assert effects["target_group"].is_null().equals(rows.select(barren).to_series())
    assert effects["target_group"].abs().max() < 1
    checks = diagnose(model, np.random.default_rng(1), 50).checks
    assert checks["statistic"].is_finite().all()
    assert not checks.filter(check="zeros")["raised"].item()
    assert self_test(Estimator(model, Index()), 3, 1, "fleet")["replicates"].to_list() == [3, 0, 3, 3]
