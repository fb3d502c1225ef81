import numpy as np
import polars as pl
import pytest
from scipy import stats

from cpueflow.diagnostics import agreement, trends
from cpueflow.diagnostics.bridge import PARTS, bridge
from cpueflow.diagnostics.retrospective import retrospective


def index(values, first=2000):
    return pl.DataFrame({"year": range(first, first + len(values)), "index": pl.Series(values, dtype=pl.Float64)})


def test_trend_is_the_rate_of_a_geometric_series_whatever_its_gaps():
    values = [3 * 0.95**year for year in range(10)]
    values[3], values[6], values[7] = None, 0, np.nan
    assert trends.yearly_change(index(values)) == pytest.approx(-0.05)


def test_runs_are_ranked_by_the_size_of_their_shift_and_scale_is_no_shift():
    years = np.arange(11)
    main = 1 + 0.3 * np.sin(years)
    bump = main * np.where(years == 5, 2, 1)
    runs = {
        "scaled": index(7 * main),
        "elsewhere": index([1, 2], 1990),
        "up": index(main * 1.01**years),
        "down": index(main * 0.97**years),
        "bump": index(bump),
    }
    ranked = trends.rank_runs(index(main), runs)
    by_run = {row["run"]: row for row in ranked.iter_rows(named=True)}
    assert ranked["run"].to_list()[:2] == ["down", "up"]
    assert ranked["run"][-1] == "elsewhere" and by_run["elsewhere"]["shift"] is None
    assert by_run["down"]["shift"] == pytest.approx(0.97**10 - 1)
    assert by_run["scaled"]["largest_gap"] == pytest.approx(0, abs=1e-12)
    assert by_run["bump"]["shift"] == pytest.approx(0, abs=1e-12)
    assert by_run["bump"]["largest_gap_year"] == 2005
    assert by_run["bump"]["largest_gap"] == pytest.approx(2 * main.mean() / bump.mean() - 1)


def test_mohns_rho_worked_by_hand():
    # Over 2000-2002 the three runs have means of 2, 20 and 1, so they become
    # (0.5, 1, 1.5, 2, 2.5), (0.5, 1, 1.5, 2.4) and (0.6, 1.2, 1.2).
    result = retrospective(index([1, 2, 3, 4, 5]), {1: index([10, 20, 30, 48]), 2: index([0.6, 1.2, 1.2])})
    assert result.peels["year"].to_list() == [2003, 2002]
    assert result.peels["relative_difference"].to_list() == pytest.approx([0.2, -0.2])
    assert result.rho == pytest.approx(0)
    assert retrospective(index([1, 1, 1, 1]), {1: index([1, 1, 4])}).rho == pytest.approx(1)


def test_rescaling_alone_is_no_retrospective_pattern():
    falling = 0.8 ** np.arange(12)
    peels = {peel: index(falling[:-peel] / falling[:-peel].mean()) for peel in range(1, 6)}
    assert retrospective(index(falling / falling.mean()), peels).rho == pytest.approx(0, abs=1e-12)


def test_one_common_year_gives_no_rho():
    assert retrospective(index([1, 2]), {1: index([5])}) is None


@pytest.mark.parametrize("seed", range(5))
def test_the_parts_of_a_bridge_add_up(seed):
    old, revised, new_years, new = (
        np.random.default_rng([seed, i]).lognormal(size=n) for i, n in enumerate([8, 8, 10, 10])
    )
    table = bridge({"old": index(old), "revised": index(revised), "new_years": index(new_years)}, index(new))
    whole = new[:8] / new[:8].mean() - old / old.mean()
    assert table.select(pl.sum_horizontal(PARTS)).to_series()[:8].to_numpy() == pytest.approx(whole)
    assert table["total"].to_list()[8:] == [None, None]


def test_a_bridge_puts_a_change_on_its_own_cause():
    table = bridge({"new_years": index([1, 3, 50]), "old": index([1, 3]), "revised": index([2, 6])}, index([2, 2, 9]))
    assert bridge({"old": index([1, 3])}, index([2, 2])) is None
    assert table.select(PARTS).head(2).rows() == [(0, 0, 0.5), (0, 0, -0.5)]


@pytest.fixture(scope="module")
def real(shared):
    table = pl.read_csv(shared / "data/assessment/north_atlantic_blue_shark_indices.csv")
    return {name: rows for (name,), rows in table.group_by("name", maintain_order=True)}


def test_correlations_of_the_ten_real_indices_are_scipys(real):
    pairs = agreement.pairs(real)
    assert pairs.height == 45
    for pair in pairs.iter_rows(named=True):
        both = real[pair["first"]].join(real[pair["second"]], on="year")
        assert pair["years"] == both.height
        if both.height < 4:
            assert (pair["correlation"], pair["verdict"]) == (None, "too few years")
            continue
        expected = stats.pearsonr(np.log(both["index"]), np.log(both["index_right"]))
        assert (pair["correlation"], pair["p_value"]) == pytest.approx(tuple(expected))
        assert (pair["verdict"] == "conflict") == (expected.statistic < 0 and expected.pvalue < 0.05)
    assert {"agree", "conflict"} <= set(pairs["verdict"])


def test_indices_with_no_year_common_to_all_are_joined_through_their_overlaps():
    truth = 0.9 ** np.arange(15)
    pieces = {"a": index(5 * truth[:6]), "b": index(truth[4:11] / 9, 2004), "c": index(40 * truth[9:], 2009)}
    scaled, years = agreement.on_one_scale(pieces)
    ratios = np.concatenate([rows["index"].to_numpy() / truth[rows["year"] - 2000] for rows in scaled.values()])
    assert years == []
    assert ratios == pytest.approx(ratios[0])


def test_a_flat_index_has_no_correlation():
    assert agreement.pairs({"a": index([1] * 5), "b": index([1, 2, 3, 4, 5])})["verdict"].item() == "constant index"
