"""Weighted compositions against algebra and simulated truth."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

from cpueflow.compositions.class_indices import class_series
from cpueflow.confidentiality.compositions import shown_groups
from cpueflow.config.modelling import Index
from cpueflow.core.findings import Kind
from cpueflow.data.sizes.cells import CELL, GROUP
from cpueflow.index.series import Series
from sizes.measured import COLUMNS, Measured, fish_of, sets_at


def drawn(counts):
    """From the fish of each set in the three bins."""
    return fish_of(*((f"s{n}", 45 + 30 * bin, int(it)) for n, row in enumerate(counts) for bin, it in enumerate(row)))


def test_samples_are_raised_to_their_sets_and_cells_count_by_their_weights(tmp_path):
    sets = sets_at([300, 100, 50], pl.Series([0.2, 0.8, 1.5]))
    measured = Measured(tmp_path, sets, drawn([[10, 0, 0], [0, 50, 0], [0, 0, 20]]), classes={"small": [None, 80]})
    assert measured.proportions() == approx(np.array([300, 100, 50]) / 450)
    found = measured.weighted([1, 4])
    assert found.table["proportion"].to_list() == approx([0.15, 0.05, 0.8])
    assert found.classes["share"].item() == approx(0.2)
    assert found.table.select("n_measured", "n_resampled", "borrowed").row(0) == (80, 3, 0)


def test_a_cell_with_no_sample_borrows_from_its_neighbour_and_says_so(tmp_path):
    sets = sets_at([50, 50, 50], pl.Series([0.5, 30.5, 31.5]))
    measured = Measured(tmp_path, sets, drawn([[20, 0, 0], [0, 0, 20]]))
    table = measured.weighted([2, 1, 7]).table
    assert table["proportion"].to_list() == approx([0.2, 0, 0.8], abs=1e-4)
    assert table["borrowed"][0] == approx(0.7) and Kind.MUCH_BORROWED in measured.kinds


def test_a_catch_in_weight_is_raised_by_the_weight_of_its_fish(tmp_path):
    """A fish of twice the length weighs eight times as much."""
    table = fish_of(("s0", 50, 10), ("s1", 100, 10))
    found = Measured(tmp_path, sets_at([80.5, 80.5]), table, is_counted=False, classes={"big": [90, None]}).weighted()
    assert found.table["proportion"].to_list() == approx([8 / 9, 0, 1 / 9], abs=1e-6)
    assert found.classes["share"].item() == approx(0.5)


@pytest.mark.parametrize(("concentration", "has_trips"), [(1e9, False), (4, False), (4, True)])
def test_the_effective_size_is_that_of_the_dirichlet_multinomial(tmp_path, concentration, has_trips):
    """With n fish from each of k schools it is k n (1 + α) / (n + α). A trip's two sets share one school."""
    rng, schools, n = np.random.default_rng(1), 150, 40
    shares = rng.dirichlet(concentration * np.array([0.2, 0.5, 0.3]), schools)
    counts = rng.multinomial(n // 2, np.repeat(shares, 2, axis=0)) if has_trips else rng.multinomial(n, shares)
    trips = {"trip": (pl.int_range(pl.len()) // 2).cast(pl.String)} if has_trips else {}
    table = Measured(tmp_path, sets_at([100] * len(counts), **trips), drawn(counts)).weighted().table
    assert table["n_effective"][0] == approx(schools * n * (1 + concentration) / (n + concentration), rel=0.15)
    assert table["n_resampled"][0] == schools


def test_one_trip_has_no_error_and_counts_as_one_fish(tmp_path):
    measured = Measured(
        tmp_path, sets_at([50, 50], trip=pl.lit("t")), drawn([[20, 5, 0], [0, 9, 20]]), classes={"small": [0, 60]}
    )
    table, classes = measured.weighted().table, measured.weighted().classes
    assert classes["log_variance"].item() == approx(np.log(1 + 0.6 / 0.4))
    assert table["se"].is_null().all() and table["n_effective"][0] == 1 and Kind.ONE_SAMPLE in measured.kinds


@pytest.mark.parametrize("slope", [0, 0.02])
def test_intervals_allow_for_an_unsampled_ground_only_if_sizes_change_with_distance(tmp_path, slope):
    """Twenty cells in a row, of which the last year samples the western eight."""
    rng, cell = np.random.default_rng(2), np.tile(np.arange(20), 4)
    sets = sets_at([200] * 80, pl.Series(cell + 0.5), year=pl.Series(np.repeat([2017, 2018, 2019, 2020], 20)))
    small = rng.binomial(200, 0.5 + slope * (cell - 9.5))
    table = Measured(tmp_path, sets, drawn(np.column_stack([small, 200 - small])[:68])).weighted().table
    share, se = table.filter(year=2020, bin=30).select("proportion", "se").row(0)
    assert abs(share - 0.5) < 2 * se and (se > 0.06 if slope else se < 0.04)


def test_a_key_undoes_the_choice_of_fish_by_length(tmp_path):
    """Ten of each length are aged, though nine in ten are small. None of the largest is, so it takes the nearest's."""
    names = ("set", "length", "age", "fish")
    aged = fish_of(("s0", 45, 1, 8), ("s1", 45, 2, 2), ("s0", 75, 2, 5), ("s1", 75, 9, 5), names=names)
    lengths = drawn([[90, 4, 6], [90, 4, 6]])
    measured = Measured(tmp_path, sets_at([100, 100]), lengths, aged=aged, age_bins=[1, 2, 3])
    assert measured.proportions(measure="age") == approx([0.72, 0.23, 0.05]) and Kind.KEY_BORROWED in measured.kinds


def test_ages_among_the_lengths_make_a_key_for_each_sex(tmp_path):
    rows = [("s0", 75, "F", 1, 2), ("s0", 75, "M", 2, 2), ("s0", 75, "F", None, 28), ("s0", 75, "M", None, 8)]
    table, columns = fish_of(*rows, names=("set", "length", "sex", "age", "fish")), {"age": "age", "sex": "sex"}
    measured = Measured(tmp_path, sets_at([100]), table, columns=COLUMNS | columns, age_bins=[1, 2])
    assert measured.proportions(measure="age") == approx([0.75, 0, 0, 0.25])


def test_a_class_has_the_index_times_its_share_and_both_their_errors():
    series = Series(pl.DataFrame({"year": [2018, 2019, 2020]}), np.array([2.0, 4, 6]), np.full((3, 3), 0.01))
    shares = pl.DataFrame({"year": [2020, 2018], "share": [0.5, 0.25], "log_variance": [0.03, 0.08]})
    own = class_series(series, shares.with_columns(region=pl.lit("all"), period=pl.lit(None, pl.Int64)), Index())
    assert own.values == approx([0.5, np.nan, 3], nan_ok=True)
    assert own.log_covariance[np.ix_([0, 2], [0, 2])].ravel() == approx([0.09, 0.01, 0.01, 0.04])


@pytest.mark.parametrize(
    ("columns", "shown"), [({"set": "set"}, [2018]), ({"year": "year", "lon": "lon", "lat": "lat"}, [2018, 2019])]
)
def test_three_vessels_must_have_been_sampled_or_else_have_fished_the_sampled_cells(tmp_path, columns, shown):
    years, vessels = np.repeat([2018, 2019, 2020], 3), pl.Series(list("abc") * 3)
    sets = sets_at([20] * 9, pl.Series([0.5] * 8 + [5.5]), year=pl.Series(years), vessel=vessels)
    table = sets[[0, 1, 2, 3, 4, 6, 7]].with_columns(length=70)
    samples = Measured(tmp_path, sets, table, columns=columns | {"length": "length"}).samples
    assert sorted(shown_groups(samples.fish, samples.fished, GROUP, CELL)["year"]) == shown
