import numpy as np
import polars as pl
import pytest
from scipy import stats

from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind
from cpueflow.selection import ranking
from cpueflow.selection.validation import assign_folds
from fleets import delta_rows, found_by


def record(name, aic, bic=None, **more):
    defaults = {"converged": True, "selectable": True, "discrete": True, "note": None, "settings": name}
    return {"model": name, "aic": aic, "bic": bic or aic, **defaults, **more}


def scores(error, log_score=-1.0):
    frame = pl.DataFrame({"error": pl.Series(error, dtype=pl.Float64)})
    return frame.with_columns(log_score=log_score, unseen=False, unit=pl.int_range(pl.len()))


def test_a_failed_or_yearless_candidate_is_shown_and_never_selected():
    records = [record("null", 1, selectable=False), record("failed", 2, converged=False, note="why"), record("ok", 9)]
    choice, found = found_by(lambda: ranking.choose(2, records, "aic", {}, "rmse"))
    assert ranking.table(choice.records)["selected"].to_list() == [False, False, True]
    assert found[Kind.CANDIDATE_FAILED].facts["cause"] == "why"
    with pytest.raises(UserError, match=r"failed \(why\)"):
        ranking.choose(2, records[:2], "aic", {}, "rmse")


def test_identical_candidates_are_weighted_once():
    records = [record("a", 10), record("b", 10 + 2 * np.log(3)), record("twin", 10, settings="a")]
    table = ranking.table(ranking.choose(2, records, "aic", {}, "rmse").records)
    assert table["akaike_weight"].to_numpy() == pytest.approx([0.75, 0.25])


def test_cross_validation_decides_only_between_the_picks_of_aic_and_bic():
    held_out = {"a": scores([3, 3]), "b": scores([2, 2]), "c": scores([1, 1])}
    agreeing, split = (
        [record("a", 1), record("b", 2), record("c", 3)],
        [record("a", 1, 9), record("b", 2), record("c", 3)],
    )
    assert ranking.choose(2, agreeing, "aic_and_bic", held_out, "rmse").name == "a"
    assert ranking.choose(2, split, "aic_and_bic", held_out, "rmse").name == "b"
    assert ranking.choose(2, split, "held_out", held_out, "rmse").name == "c"
    choice, found = found_by(lambda: ranking.choose(2, split, "aic_and_bic", {}, "rmse"))
    assert choice.name == "a"
    assert Kind.CRITERIA_DISAGREE in found


def test_all_models_are_scored_on_the_same_rows():
    held_out = {"a": scores([1, 1, 100]), "b": scores([2, 2, None]), "broken": scores([None, None, None])}
    records = [record(name, 1) for name in held_out]
    table = ranking.table(ranking.choose(2, records, "held_out", held_out, "rmse").records)
    assert table.select("rmse", "scored_rows", "selected").rows() == [(1, 2, True), (2, 2, False), (None, None, False)]


def test_the_standard_error_is_paired():
    rng = np.random.default_rng(0)
    shared, extra = rng.normal(0, 10, 50), rng.normal(0, 0.1, 50)
    errors = ranking.paired_errors(scores(np.ones(50), shared + extra), scores(np.ones(50), shared))
    assert errors["log_score_se"] == pytest.approx(stats.sem(extra))


@pytest.mark.parametrize(("lead", "winner"), [(0.9, "simple"), (1.1, "rich")])
def test_a_lead_of_under_one_standard_error_goes_to_the_simpler_family(lead, winner):
    noise = np.random.default_rng(0).normal(size=50)
    ahead = noise - noise.mean() + lead * stats.sem(noise)
    records = [record("rich", 1, n_parameters=20), record("simple", 2, n_parameters=10)]
    held_out = {"rich": scores(np.ones(50), ahead), "simple": scores(np.ones(50), np.zeros(50))}
    assert ranking.choose_family(records, "simplest_held_out", held_out).name == winner
    assert ranking.choose_family(records, "held_out", held_out).name == "rich"


def test_a_density_that_wins_by_aic_alone_is_warned_of():
    records = [record("nb2", 500), record("delta_lognormal", 100, discrete=False)]
    held_out = {"nb2": scores([1, 1], -1.0), "delta_lognormal": scores([1, 1], -2.0)}
    published, found = found_by(lambda: ranking.choose_family(records, "aic_and_bic", held_out))
    assert published.name == "delta_lognormal"
    assert found[Kind.FAMILY_MISCHOSEN].facts["other"] == "nb2"
    recommended, found = found_by(lambda: ranking.choose_family(records, "held_out", held_out))
    assert recommended.name == "nb2"
    assert set(found) == {Kind.FAMILY_BY_HELD_OUT}
    assert found_by(lambda: ranking.choose_family([records[0], record("poisson", 900)], "aic", {}))[1] == {}


@pytest.mark.parametrize("seed", range(3))
def test_folds_are_balanced_within_years_and_keep_trips_whole(seed):
    rows = delta_rows(seed).with_columns(trip=pl.col("quarter").cast(pl.String))

    def folded(rows, unit):
        return rows.with_columns(fold=assign_folds(rows, 10, unit, np.random.default_rng(seed)))

    sizes = folded(rows, "set").group_by("year", "fold").len()
    assert sizes.group_by("year").agg(gap=pl.col("len").max() - pl.col("len").min())["gap"].max() <= 1
    by_trip = folded(rows, "trip")
    assert by_trip.group_by("year", "vessel", "trip").agg(pl.col("fold").n_unique())["fold"].max() == 1
    assert by_trip.select("year", "fold").n_unique() == 50
    renamed = rows.with_columns(pl.col("vessel").str.reverse())
    assert folded(renamed, "trip")["fold"].equals(by_trip["fold"])


def test_folds_say_when_their_unit_is_unmapped_or_too_rare():
    rng = np.random.default_rng(0)
    assert Kind.UNIT_NOT_MAPPED in found_by(lambda: assign_folds(delta_rows(), 10, "trip", rng))[1]
    with pytest.raises(UserError, match="there are 12"):
        assign_folds(delta_rows(), 20, "vessel", rng)
