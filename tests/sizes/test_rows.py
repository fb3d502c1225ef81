"""Stock Synthesis's rows of lengths and ages, laid out as its manual has them."""

import polars as pl
import pytest
from pytest import approx

from cpueflow.config.reporting import Assessment, QuartersAsYears
from cpueflow.core.findings import Kind, collecting
from cpueflow.report.assessment import Exported, Timing
from cpueflow.report.size_rows import SizeRows, write_size_files


def fleet(number, shares, bins=(30.0, 60.0), **more):
    rows = [(sex, bin, share) for sex, own in shares.items() for bin, share in zip(bins, own, strict=True)]
    labels = {"year": 2020, "n_effective": 25.0, "measure": pl.lit("length"), "weighted_by": pl.lit("index")}
    table = pl.DataFrame(rows, ["sex", "bin", "proportion"], orient="row").with_columns(**labels | more)
    return SizeRows(Exported("a\nfleet", None, Assessment()), number, table)


def written(folder, *fleets, sexes=None, quarters=None, name="ss3_lengths.txt"):
    write_size_files(fleets, Timing(1, quarters), sexes, folder)
    lines = (line.partition("#")[0].split() for line in (folder / name).read_text().splitlines())
    *rows, last = [list(map(float, line)) for line in lines if line]
    assert last[0] == -9999 and {len(row) for row in rows} == {len(last)}
    return rows


SEXED = {"male": [0.1, 0.2], "unsexed": [0.2, 0.0], "female": [0.3, 0.2]}


def test_females_come_first_and_the_unsexed_take_their_bins_ratio(tmp_path):
    rows = written(
        tmp_path, fleet(3, {"all": [0.4, 0.6]}), fleet(2, SEXED), fleet(4, {"1": [0.1, 0.2], "2": [0.3, 0.4]})
    )
    assert rows[0] == approx([2020, 7, 2, 3, 0, 25, 0.45, 0.2, 0.15, 0.2])
    assert rows[1][2:] == approx([3, 0, 0, 25, 0.4, 0.6, 0, 0]) and rows[2][3:] == approx(rows[1][3:])
    assert written(tmp_path, fleet(2, SEXED), sexes=1)[0][3:] == approx([0, 0, 25, 0.6, 0.4])


def test_ages_are_of_all_lengths(tmp_path):
    ages = fleet(1, {"all": [0.4, 0.6]}, (1.0, 2.0), measure=pl.lit("age"))
    assert written(tmp_path, ages, name="ss3_ages.txt") == [[2020, 7, 1, 0, 0, 1, -1, -1, 25, 0.4, 0.6]]
    assert not (tmp_path / "ss3_lengths.txt").exists()


@pytest.mark.parametrize(
    ("weights", "quarters", "time"),
    [("index", None, [2020, 1005.5]), ("catch", None, [2020, 5.5]), ("index", QuartersAsYears(year=2020), [2, 1007])],
)
def test_a_second_quarter_stands_at_its_middle(tmp_path, weights, quarters, time):
    own = fleet(1, {"all": [0.4, 0.6]}, within=0.375, weighted_by=pl.lit(weights))
    assert written(tmp_path, own, quarters=quarters)[0][:2] == time


def test_fleets_with_other_bins_are_merged_at_their_shared_edges(tmp_path):
    fine = fleet(2, {"all": [0.1, 0.2, 0.3, 0.15, 0.25]}, (20.0, 30.0, 45.0, 60.0, 90.0))
    with collecting() as found:
        assert written(tmp_path, fleet(1, {"all": [0.4, 0.6]}), fine)[1][6:] == approx([0.6, 0.4])
    assert [it.kind for it in found] == [Kind.BINS_MERGED]
