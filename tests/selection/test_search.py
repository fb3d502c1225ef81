import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from cpueflow.config.modelling import Modelling, Selection
from cpueflow.core import seeds
from cpueflow.core.findings import Kind
from cpueflow.selection import ranking, stages
from cpueflow.selection.fitter import Fitter
from cpueflow.selection.search import search
from cpueflow.selection.validation import assign_folds, cross_validate
from fleets import delta_rows, found_by, spec

ROWS = delta_rows(n=2000)
FULL = spec(formula="factor(year) + factor(quarter) + area * gear", family="delta_lognormal")


def labels(model):
    return [[term.label for term in terms.fixed] for terms in model.parts]


def test_stepwise_finds_each_parts_true_terms_with_a_peers_differences():
    model, records = search(Fitter(ROWS), FULL, Selection(strategy="stepwise", criterion="bic"))
    assert labels(model) == [["factor(year)", "area"], ["factor(year)", "factor(quarter)", "area"]]
    first = {r["model"]: r for r in records if r["part"] == "encounter" and r["step"] <= 1}
    assert set(first) == {"full", "drop factor(quarter)", "drop area:gear"}  # not year, nor a margin of area:gear

    def peer(terms):
        return smf.glm(f"I(1 * (catch > 0)) ~ {terms}", ROWS.to_pandas(), family=sm.families.Binomial()).fit().aic

    expected = peer("C(year) + area * gear") - peer("C(year) + C(quarter) + area * gear")
    assert first["drop factor(quarter)"]["aic"] - first["full"]["aic"] == pytest.approx(expected, abs=1e-3)


def test_forward_selection_follows_a_peers_deviance_and_forces_year_in():
    model, records = search(Fitter(ROWS), FULL, Selection(strategy="forward", least_reduction=0.05))
    assert labels(model) == [["factor(year)"], ["area", "factor(year)"]]
    caught = ROWS.filter(pl.col("catch") > 0).to_pandas()
    null, area = (smf.ols(f"np.log(catch / effort) ~ {terms}", caught).fit() for terms in ("1", "area"))
    steps = [r for r in records if r["part"] == "positive" and r["accepted"]]
    assert steps[1]["reduction_percent"] == pytest.approx(100 * (1 - area.scale / null.scale), rel=1e-5)
    assert np.log(steps[1]["p_value"]) == pytest.approx(np.log(area.compare_lr_test(null)[1]), rel=1e-4)
    assert steps[2]["model"] == "add factor(year)" and steps[2]["reduction_percent"] < 5


@pytest.mark.parametrize("hierarchy", [False, True])
def test_an_interaction_enters_without_its_main_effects_only_if_allowed(hierarchy):
    crossed = (pl.col("gear") == "a") == (pl.col("quarter") < 3)
    rows = ROWS.filter(pl.col("catch") > 0).with_columns(pl.col("catch") * (1 + 2 * crossed))
    scope = spec(formula="factor(year) + gear * factor(quarter)", family="gaussian")
    (model, _), found = found_by(
        lambda: search(Fitter(rows), scope, Selection(strategy="forward", hierarchy=hierarchy))
    )
    assert ("gear" in model.columns) == (Kind.HIERARCHY_BROKEN in found) == (not hierarchy)


def test_year_interactions_are_selected_as_fixed_and_refitted_as_random():
    shock = np.random.default_rng(0).lognormal(0, 0.5, (5, 4))[
        ROWS["year"].to_numpy() - 2001, ROWS["quarter"].to_numpy() - 1
    ]
    model = spec(
        formula="factor(year) * factor(quarter)", family="delta_lognormal", year_interactions="random", reml=True
    )
    settings = Modelling(model=model.settings, selection=Selection(strategy="forward", hierarchy=False))
    choice, fitted = stages.search_and_fit(Fitter(ROWS.with_columns(pl.col("catch") * shock)), settings, None, 1)
    encounter, positive = fitted.spec.formulas
    assert [set(term.columns) for term in positive.random] == [{"year", "quarter"}]
    assert not encounter.random
    assert all(len(term.columns) == 1 for term in positive.fixed)
    assert fitted.spec.reml
    assert "|" not in choice.records[-1]["searched"]["formula"]


def test_cross_validation_equals_a_peers_refits():
    rows = ROWS.with_columns(pl.col("catch").round())
    model = Fitter(rows).fit(spec(formula="factor(year) + area", family="poisson"))
    scores = cross_validate(model, "m", 7, 4, "set")
    fold, frame = assign_folds(rows, 4, "set", seeds.stream(7, "folds")), rows.to_pandas()
    mean = np.empty(rows.height)
    for k in range(4):
        train, test = frame[fold != k], frame[fold == k]
        peer = smf.glm("catch ~ C(year) + area", train, family=sm.families.Poisson(), exposure=train.effort).fit()
        mean[fold == k] = peer.predict(test, exposure=test.effort)
    assert scores["error"].to_numpy() == pytest.approx(mean - frame.catch.to_numpy(), abs=1e-3)
    assert scores["log_score"].to_numpy() == pytest.approx(stats.poisson.logpmf(frame.catch, mean), abs=1e-3)


def test_a_gear_with_one_set_is_left_out_of_every_models_score():
    rows = ROWS.with_columns(
        pl.col("catch").ceil(), gear=pl.when(pl.int_range(pl.len()) == 5).then(pl.lit("rare")).otherwise("gear")
    )
    models = {name: Fitter(rows).fit(spec(formula=name)) for name in ("factor(year)", "factor(year) + gear")}
    held_out = {name: cross_validate(model, name, 1, 3, "set") for name, model in models.items()}
    assert held_out["factor(year) + gear"]["error"].is_null().arg_true().to_list() == [5]
    shared, found = found_by(lambda: ranking.common_rows(held_out))
    assert [scores.height for scores in shared.values()] == [1999, 1999]
    assert found[Kind.UNSCORED_ROWS].facts == {"lost": 1, "total": 2000}


def test_held_out_probability_finds_the_count_family_that_aic_misses():
    rng = np.random.default_rng(0)
    catch = rng.negative_binomial(1.5, 1.5 / (1.5 + 0.8), 4000).astype(float)
    fitter = Fitter(pl.DataFrame({"year": np.arange(4000) % 4, "effort": 1.0, "catch": catch}))
    fits = {family: stages.fit_family(fitter, Modelling(), family) for family in ("nb2", "delta_lognormal")}
    held_out = {family: cross_validate(fit.model, family, 1, 3, "set") for family, fit in fits.items()}
    records = [fit.record for fit in fits.values()]
    assert ranking.choose_family(records, "aic", held_out).name == "delta_lognormal"
    assert ranking.choose_family(records, "held_out", held_out).name == "nb2"


def test_a_count_family_on_weights_is_a_row_with_its_reason():
    record = stages.fit_family(Fitter(ROWS), Modelling(), "poisson").record
    assert not record["converged"]
    assert "whole" in record["note"]


def test_rows_of_a_vessel_that_only_the_test_fold_has_are_counted():
    rows = delta_rows(n=600)
    rows = pl.concat([rows, rows.tail(1).with_columns(vessel=pl.lit("one set only"))])
    model = Fitter(rows).fit(spec(formula="factor(year) + (1|vessel)", family="delta_lognormal"))
    by_set, by_vessel = (cross_validate(model, "model", 1, 3, unit) for unit in ("set", "vessel"))
    assert by_set["unseen"].arg_true().to_list() == [600]
    assert by_vessel["unseen"].all()
    assert by_vessel["error"].null_count() == 0


def test_the_poisson_link_is_not_tried_where_a_year_has_no_empty_row():
    catch = np.random.default_rng(0).poisson(1, 400) + 1.0 * (np.arange(400) % 4 == 2)
    fitter = Fitter(pl.DataFrame({"year": 2001 + np.arange(400) % 4, "effort": 1.0, "catch": catch}))
    candidate = stages.fit_family(fitter, Modelling(model={"tailor": True}), "delta_gamma_poisson_link")
    assert candidate.model is None and "2003" in candidate.record["note"]
