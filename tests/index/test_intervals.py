import numpy as np
import polars as pl
import pytest
from scipy import stats

from cpueflow.core.errors import UserError
from cpueflow.core.findings import Consequence, Finding, Kind
from cpueflow.index import intervals, lognormal
from cpueflow.index.index_table import index_table
from cpueflow.index.seasons import Seasons
from cpueflow.index.series import Series
from fleets import found_by

YEARS = np.arange(2001, 2005)
ROWS = pl.DataFrame({"year": np.repeat(YEARS, 20), "catch": np.repeat([1.0, 2, 3, 2], 20), "effort": 500.0})
TIMES = pl.DataFrame({"year": YEARS})


def test_scaled_errors_match_simulation():
    rng = np.random.default_rng(1)
    root = rng.normal(0, 0.02, (4, 4))
    values, covariance, base = np.array([1.0, 4, 2, 9]), root @ root.T, np.array([True, True, True, False])
    draws = values * np.exp(rng.multivariate_normal(np.zeros(4), covariance, 100_000))
    expected = np.log(draws / draws[:, :3].mean(axis=1, keepdims=True)).std(axis=0)
    found = intervals.standard_errors(intervals.scaled_covariance(values, covariance, base))
    assert found == pytest.approx(expected, rel=0.01)


def test_an_error_that_all_years_share_cancels_from_the_scaled_index_only():
    table = index_table(Series(TIMES, np.array([2.0, 4, 6, 4]), np.full((4, 4), 0.09)), ROWS)
    assert table["index"].to_list() == table["nominal"].to_list() == [0.5, 1, 1.5, 1]
    assert table["se_log"].to_numpy() == pytest.approx(0, abs=1e-8)
    assert table["se_log_unscaled"].to_numpy() == pytest.approx(0.3)
    assert table["nominal_cpue"].to_list() == [2, 4, 6, 4]


def test_stated_years_set_the_scale_and_must_have_an_index():
    series = Series(TIMES, np.array([2.0, 4, 6, 4]), np.eye(4) / 100)
    assert index_table(series, ROWS, (2002, 2003))["index"].to_numpy() == pytest.approx([0.4, 0.8, 1.2, 0.8])
    with pytest.raises(UserError, match="scale_years"):
        index_table(series, ROWS, (1990, 1995))


def test_zero_missing_and_inestimable_years_are_flagged_and_spare_the_others():
    rows = ROWS.with_columns(catch=pl.col("catch") * (pl.col("year") != 2002), year=pl.col("year").replace(2004, 2005))
    rows = pl.concat([rows, rows.filter(year=2001).with_columns(year=pl.col("year") + 5)])
    covariance = np.diag([0.01, np.nan, np.nan, 0.01, 0.01])
    times = pl.DataFrame({"year": [2001, 2002, 2003, 2005, 2006]})
    table, told = found_by(lambda: index_table(Series(times, np.array([1, 0, np.nan, 2, 1]), covariance), rows))
    assert table["year"].to_list() == list(range(2001, 2007))
    assert table["index"].to_list() == [1, 0, None, None, 2, 1]
    flagged = {Kind.NO_CATCH: (2002,), Kind.INESTIMABLE: (2003,), Kind.NO_ROWS: (2004,)}
    assert {kind: finding.years for kind, finding in told.items()} == flagged
    assert table["flag"].to_list() == [None, *(told[kind].brief for kind in flagged), None, None]
    assert table["upper"].is_null().to_list() == [False, True, True, True, False, False]


def test_bias_corrected_limits_are_exact_for_a_shifted_normal():
    replicates = np.exp(stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000, loc=0.05, scale=0.2))[:, None]
    limits = intervals.percentile_limits(np.ones(1), replicates)
    assert np.log([limits.lower[0], limits.upper[0]]) == pytest.approx([-0.05 - 0.392, -0.05 + 0.392], abs=1e-3)
    assert limits.se_log[0] == pytest.approx(0.2, abs=1e-3)
    assert limits.cv[0] == pytest.approx(replicates.std() / replicates.mean(), rel=1e-4)


@pytest.mark.parametrize(("failed", "withheld"), [(10, False), (11, True)])
def test_the_interval_is_withheld_above_the_stated_share_of_failures(failed, withheld):
    replicates = np.random.default_rng(0).lognormal(0, 0.1, (100, 4))
    replicates[:failed] = np.nan
    table, told = found_by(lambda: index_table(Series(TIMES, np.ones(4), replicates=replicates), ROWS, most_failed=0.1))
    assert table["index"].to_list() == [1] * 4
    assert table["lower"].null_count() == table["se_log_unscaled"].null_count() == 4 * withheld
    assert (Kind.NO_INTERVAL in told) == withheld


def test_a_replicate_that_lacks_a_year_keeps_its_scale():
    values = np.array([1.0, 2, 9])
    scaled = intervals.scaled_replicates(values, np.array([[3, 6, np.nan]]), np.ones(3, dtype=bool))
    assert scaled[0, :2] == pytest.approx([0.25, 0.5])


@pytest.mark.parametrize("seed", range(5))
def test_a_missing_quarter_is_restored_from_the_seasonal_pattern(seed):
    rng = np.random.default_rng(seed)
    level, season = rng.lognormal(size=8), rng.lognormal(size=4)
    level[3] = 0
    years, quarters = np.repeat(np.arange(8), 4), np.tile(np.arange(4), 8)
    values = np.outer(level, season).ravel()
    values[[1, 6, 7, 20]] = np.nan
    seasons = Seasons(years, quarters, values)
    assert seasons.yearly(values) == pytest.approx(level * season.mean())
    assert np.flatnonzero(seasons.lacking.any(axis=1)).tolist() == [0, 1, 5]


def test_a_quarter_that_is_seldom_fished_does_not_move_its_year():
    years, quarters, values = np.array([1, 1, 2, 2, 3, 3, 3]), np.array([2, 3] * 3 + [4]), np.array([1.0, 3] * 3 + [50])
    seasons = Seasons(years, quarters, values)
    assert seasons.yearly(values).tolist() == [2, 2, 2]
    assert not seasons.lacking.any()


def test_finneys_correction_is_unbiased_in_small_samples():
    logs = np.random.default_rng(2).normal(0, 1, (200_000, 5))
    variance = logs.var(axis=1, ddof=1)
    estimates = np.exp(logs.mean(axis=1)) * lognormal.finney(4, 5 / 8 * (variance - variance / 5))
    assert estimates.mean() == pytest.approx(np.exp(0.5), rel=0.005)
    assert np.mean(np.exp(logs.mean(axis=1) + variance / 2)) > 1.15 * np.exp(0.5)
    assert lognormal.correction("finney", np.array([0.3]), 0.8, 1e7) == pytest.approx(np.exp((0.64 - 0.09) / 2))


def test_a_withheld_year_has_no_index_and_no_part_in_the_mean():
    slip = Finding(Kind.NO_CATCH, Consequence.WITHHOLD, (2004,))
    table = index_table(Series(TIMES, np.array([2.0, 4, 6, 400]), np.eye(4) / 100), ROWS, doubts=[slip])
    alone = index_table(Series(TIMES[:3], np.array([2.0, 4, 6]), np.eye(3) / 100), ROWS)
    assert table["index"].to_list() == [0.5, 1, 1.5, None] and table[:3].equals(alone)
    assert table.select("lower", "se_log", "nominal", "cpue").row(3) == (None, None, None, 400)
    assert slip.brief in table["flag"][3]


def test_a_series_at_other_times_keeps_its_covariances_and_lacks_the_rest():
    covariance = np.arange(16.0).reshape(4, 4)
    found = Series(TIMES, np.array([2.0, 4, 6, 8]), covariance + covariance.T).at(
        pl.DataFrame({"year": [2004, 1999, 2002]})
    )
    np.testing.assert_array_equal(found.values, [8, np.nan, 4])
    np.testing.assert_array_equal(found.log_covariance, [[30, np.nan, 20], [np.nan] * 3, [20, np.nan, 10]])
