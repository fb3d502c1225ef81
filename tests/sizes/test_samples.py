"""Files of measured fish, as users keep them."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

from cpueflow.config.layers import Layer
from cpueflow.config.modelling import Index
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind
from cpueflow.data.read.ingest import read_source
from cpueflow.workflow.project import Stack
from sizes.measured import COLUMNS, Measured, fish_of, sets_at

SETS = sets_at([100] * 8)
BINS = {"first": 30, "last": 120, "width": 10}
LENGTH = pl.col("length")


def fish(mean=75, spread=12, seed=0):
    lengths = np.random.default_rng(seed).normal(mean, spread, 8 * 40).round().clip(12)
    return pl.DataFrame({"set": np.repeat(SETS["set"], 40), "length": lengths, "fish": 1})


def histogram(table):
    return np.bincount(((table["length"].to_numpy() - 30) // 10).clip(0, 9).astype(int), minlength=10) / table.height


@pytest.mark.parametrize("table", [fish(), fish(45, 20)], ids=["narrow", "with small fish"])
@pytest.mark.parametrize("sets", [1, 6, 8])
def test_sets_in_millimetres_give_what_they_would_in_centimetres(tmp_path, table, sets):
    mixed = table.with_columns(LENGTH * pl.when(pl.col("set") < f"s{sets}").then(10).otherwise(1))
    measured = Measured(tmp_path, SETS, mixed, bins=BINS)
    assert measured.proportions() == approx(histogram(table))
    assert measured.accounts["kept: divided by ten"] == 40 * sets and Kind.MILLIMETRES in measured.kinds


def test_single_rows_in_millimetres_are_found_and_a_code_among_them_is_not_one(tmp_path):
    mixed = fish().with_columns(LENGTH * pl.when(pl.int_range(pl.len()) % 9 == 0).then(10).otherwise(1))
    measured = Measured(tmp_path, SETS, pl.concat([mixed, fish_of(("s1", 999.0, 1)).cast(mixed.schema)]), bins=BINS)
    assert measured.proportions() == approx(histogram(fish())) and Kind.IMPOSSIBLE_SIZES in measured.kinds


def test_every_row_and_fish_is_accounted_for(tmp_path):
    faults = [("s0", it, 1) for it in ("7", "0", "-70", "400", "x", None)] + [("s0", "70", -2), ("nowhere", "70", 5)]
    faults += [("s8", "70", 3), ("s9", "70", 4), ("s10", "70", 6)]
    sets = sets_at([100] * 8 + [0, 2, 50])
    table = pl.concat([fish(), fish_of(*faults)], how="vertical_relaxed")
    measured = Measured(tmp_path, sets.head(10), table, read=sets, bins=BINS)
    assert measured.samples.accounts["rows"].sum() == table.height
    assert sorted(measured.accounts.values()) == [0, 1, 1, 3, 4, 4, 5, 6, 320]
    assert measured.kinds >= {Kind.IMPOSSIBLE_SIZES, Kind.SAMPLES_WITHOUT_SET, Kind.SAMPLES_LEFT_OUT}
    assert measured.kinds >= {Kind.MORE_MEASURED_THAN_CAUGHT, Kind.MEASURED_WITHOUT_CATCH, Kind.FISH_SET_ASIDE}
    # The four fish of a catch of two count as two.
    assert measured.proportions() == approx((800 * histogram(fish()) + 2 * np.eye(10)[4]) / 802)


def test_clean_lengths_beyond_both_end_bins_are_kept_without_a_word(tmp_path):
    measured = Measured(tmp_path, SETS, fish(), bins=[60, 70, 80], columns={"set": "set", "length": "length"})
    lengths = fish()["length"]
    assert measured.accounts == {"kept": 320} and not measured.found
    assert measured.proportions()[[0, 2]] == approx([(lengths < 70).mean(), (lengths >= 80).mean()])


@pytest.mark.parametrize("factor", [0.01, 0.1, 100])
def test_lengths_in_another_unit_than_the_bins_are_refused(tmp_path, factor):
    with pytest.raises(UserError, match="unit"):
        Measured(tmp_path, SETS, fish().with_columns(LENGTH * factor), bins=BINS)


@pytest.mark.parametrize(("width", "shift"), [(1, 0), (2, 0), (3, 0), (5, 2.5), (4, 2), (20, 0)])
def test_files_with_other_classes_give_the_same_even_spread(tmp_path, width, shift):
    """Each set has the same number of fish in every centimetre from 0 to 180, less those under 60."""
    even = pl.DataFrame({"length": np.arange(60, 180)}).with_columns(fish=1)
    coarse = even.group_by(LENGTH // width * width + shift).agg(pl.sum("fish")).with_columns(set=pl.lit("s1"))
    bins = [60, 65, 75, 100, 170]
    measured = Measured(tmp_path, sets_at([120, 120]), even.with_columns(set=pl.lit("s0")), coarse, bins=bins)
    assert measured.proportions() == approx(np.diff([*bins, 180]) / 120)
    assert (Kind.MIDDLES_OF_CLASSES in measured.kinds) == bool(shift)


def test_a_files_plus_group_is_read_unless_the_bins_would_divide_it(tmp_path):
    ages = fish_of(("s0", "1", 5), ("s0", "2", 3), ("s0", "3+", 2), names=("set", "age", "fish"))
    settings = {"columns": {"set": "set", "age": "age", "number": "fish"}}
    assert Measured(tmp_path, SETS, ages, bins=[1, 2, 3], **settings).proportions(measure="age") == approx(
        [0.5, 0.3, 0.2]
    )
    with pytest.raises(UserError, match="plus group"):
        Measured(tmp_path, SETS, ages, bins=[1, 2, 3, 4], **settings)


@pytest.mark.parametrize(
    ("codes", "stated", "sexes"),
    [
        (["F", "male", "U"], None, ["female", "male", "unsexed"]),
        (["2", "1", "0"], {"female": 2, "male": 1}, ["female", "male", "unsexed"]),
        (["2", "1", None], None, ["2", "1", "unsexed"]),
        (["H", "M", "I"], None, ["H", "M", "I"]),
    ],
)
def test_the_sex_of_a_code_is_never_guessed(tmp_path, codes, stated, sexes):
    table = fish_of(("s0", 70, 5), ("s0", 70, 3), ("s0", 70, 2)).with_columns(sex=pl.Series(codes))
    measured = Measured(tmp_path, SETS, table, columns=COLUMNS | {"sex": "sex"}, sexes=stated)
    shares = dict(measured.weighted().table.filter(bin=60).select("sex", "proportion").rows())
    assert shares == approx(dict(zip(sexes, [0.5, 0.3, 0.2], strict=True)))
    assert (Kind.SEXES_UNKNOWN in measured.kinds) == ("female" not in sexes)


def test_sets_are_found_under_another_spelling_and_shared_names_are_refused(tmp_path):
    sets = sets_at([10, 10]).with_columns(set=pl.Series(["007", "A 1"]))
    measured = Measured(tmp_path, sets, fish_of(("7", 40, 10), ("a1", 70, 10)))
    assert measured.proportions() == approx([0.5, 0.5, 0]) and Kind.SETS_RESPELLED in measured.kinds
    with pytest.raises(UserError, match="trip, haul"):
        Measured(tmp_path, sets_at([10, 20]).with_columns(set=pl.lit("s0")), fish_of(("s0", 40, 10)))
    with pytest.raises(UserError, match="no such set"):
        Measured(tmp_path, sets, fish_of(("elsewhere", 40, 10)))


def test_samples_with_no_set_are_joined_by_cell_step_and_region(tmp_path):
    sets = sets_at([30, 10, 10], pl.Series([179.2, -179.3, 179.6]), quarter=pl.Series([1, 1, 2]), side=pl.lit("west"))
    rows = [(2020, 2, 179.5, 40), (2020, 3, 180.5, 70), (2020, 5, 179.5, 95), (2020, 8, 179.5, 95), (2020, 1, 20.0, 95)]
    table = fish_of(*rows, names=("year", "month", "lon", "length")).with_columns(lat=0.5, fish=20)
    columns = {name: name for name in table.columns if name != "fish"} | {"number": "fish"}
    measured = Measured(tmp_path, sets.drop("set"), table, columns=columns, index=Index(step="quarter", by="side"))
    found = measured.weighted().table
    assert found["proportion"].to_list() == approx([0.75, 0.25, 0, 0, 0, 1])
    assert found.select("region", "period").unique(maintain_order=True).rows() == [("west", 1), ("west", 2)]
    assert sorted(measured.accounts.values()) == [20, 20, 60]


def resolved(folder, **keys):
    columns = {"catch": "n", "effort": "hooks", "year": "year"}
    return Stack((Layer({"recipe": "custom", "data": "sets.csv", "columns": columns}), Layer(keys)), folder).resolve()


def test_a_set_may_be_named_by_several_columns_and_a_covariate_may_still_be_called_set(tmp_path):
    (path := tmp_path / "sets.csv").write_text("trip,haul,n,hooks,year\nA,1,3,100,2020\nA,2,0,100,2020\n")
    fleet = resolved(tmp_path, columns={"set": ["trip", "haul"]})
    assert read_source(fleet, {"sets.csv": path}).rows["set"].to_list() == ["A/1", "A/2"]
    fleet = resolved(tmp_path, covariates={"set": "haul"})
    assert read_source(fleet, {"sets.csv": path}).rows["set"].to_list() == [1, 2]


@pytest.mark.parametrize(
    ("sizes", "words"),
    [
        ({}, "role `set`"),
        ({"columns": {"length": "l"}}, "time of each sample"),
        ({"columns": {"year": "y"}}, "`length` or of `age`"),
        ({"columns": COLUMNS | {"age": "a"}}, "age_bins"),
        ({"bins": {"first": 30, "last": 122, "width": 5}}, "do not reach"),
        ({"bins": {"first": 0, "last": 1e12, "width": 5}}, "at the most"),
        ({"bins": [50, 40]}, "least to the greatest"),
        ({"classes": {"adult": [80, 40]}}, "below the second"),
        ({"classes": {"adult": [80, None]}, "method": "model"}, "whole bins"),
        ({"columns": {"year": "y", "length": "l"}, "method": "model"}, "index with fields"),
    ],
)
def test_settings_that_cannot_work_are_refused(tmp_path, sizes, words):
    with pytest.raises(UserError, match=words):
        resolved(tmp_path, sizes={"data": "fish.csv", "columns": COLUMNS, "bins": [30, 60]} | sizes)
