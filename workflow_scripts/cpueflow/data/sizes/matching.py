"""Gives each sample its region, step and cell: by its set, or else by its own time and position."""

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, tell
from cpueflow.data.calendar import in_fishing_years
from cpueflow.data.geography.coordinates import on_sphere
from cpueflow.data.geography.regions import ELSEWHERE
from cpueflow.data.sizes.accounts import IS_KEPT, noting, place_of, setting_aside
from cpueflow.data.sizes.cells import CELL, GROUP, Strata

_MOST_AMBIGUOUS = 0.1
_REACH = 1.5
"""How many cells from the nearest fishing a sample may lie."""


def by_set(fish: pl.DataFrame, fished: pl.DataFrame, read: pl.DataFrame, is_counted: bool) -> pl.DataFrame:
    """`fished` are the sets that passed the filters, in their strata, and `read` are all sets.

    Each row gets its set's `catch`, its `vessel`, and the `unit` that is resampled. If the catch `is_counted`, a
    sample can be seen to exceed it.
    """
    if "set" not in fished:
        raise UserError("sizes.columns names the set, and the observers' files do not. Map `observer.columns.set`.")
    names = read.drop_nulls("set").unique()["set"]
    fish = _respelled(fish, names.unique())
    key = pl.col("set")
    fish = setting_aside(fish, ~key.is_in(names.implode()).fill_null(False), "no such set", Kind.SAMPLES_WITHOUT_SET)
    is_shared = key.is_in(names.filter(names.is_duplicated()).implode())
    kept = fish.filter(IS_KEPT)
    if (shared := kept.filter(is_shared)).height > _MOST_AMBIGUOUS * kept.height:
        raise UserError(
            f"{place_of(shared)}: this row names several of the fleet's sets at once, as do {shared.height:,} "
            "rows. List all the columns that identify a set, as in `set: [trip, haul]`, for the fleet and its sizes."
        )
    fish = setting_aside(fish, is_shared, "several sets have its name", Kind.FISH_SET_ASIDE)
    sets = _with_unit(fished, "set").select("set", *GROUP, *CELL, "catch", "vessel", "unit")
    sets = sets.unique("set", keep="first", maintain_order=True)
    fish = fish.join(sets, "set", "left", maintain_order="left").with_columns(sample=key)
    fish = setting_aside(fish, pl.col("year").is_null(), "its set is not among those kept", Kind.SAMPLES_LEFT_OUT)
    fish = setting_aside(fish, pl.col("catch") == 0, "its set has no catch", Kind.MEASURED_WITHOUT_CATCH)
    if is_counted:
        measured = pl.col("fish").filter(IS_KEPT).sum().over("sample")
        is_more = measured > pl.col("catch") + 1e-6
        fish = noting(fish, is_more, "more measured than caught", Kind.MORE_MEASURED_THAN_CAUGHT)
    return _in_regions(fish)


def _respelled(fish: pl.DataFrame, names: pl.Series) -> pl.DataFrame:
    """A name that matches no set as it is written takes that of the one set which it matches loosely."""
    loose = pl.col("set").str.to_lowercase().str.replace_all(r"\b0+\B| ", "")
    sets = names.to_frame("set").with_columns(loose=loose).unique("loose", keep="none")
    found = loose.replace_strict(sets["loose"], sets["set"], default=None, return_dtype=pl.String)
    is_mended = ~pl.col("set").is_in(names.implode()) & found.is_not_null()
    if count := fish.filter(is_mended)["rows"].sum():
        tell(Kind.SETS_RESPELLED, count=count)
    return fish.with_columns(set=pl.when(is_mended).then(found).otherwise("set"))


def by_cell(fish: pl.DataFrame, fished: pl.DataFrame, rows: pl.DataFrame, strata: Strata) -> pl.DataFrame:
    """For samples that name no set. Their catch is not known, so a cell's fish are pooled as they were measured."""
    needs = [name for name in (strata.index.step, "area" if strata.by_area else None) if name]
    fish = setting_aside(
        fish, pl.any_horizontal(pl.col(needs).is_null()), f"no {' or '.join(needs)}", Kind.FISH_SET_ASIDE
    )
    placed = strata.place(in_fishing_years(fish.filter(IS_KEPT), strata.index.year_start, "sizes.data"), rows)
    steps = fished.select("year", "period").unique().with_columns(_is_fished=True)
    placed = placed.join(steps, ["year", "period"], "left", nulls_equal=True, maintain_order="left")
    if strata.cell_size:
        distance = KDTree(on_sphere(fished.select("lon", "lat").unique())).query(on_sphere(placed))[0]
        placed = placed.with_columns(_is_far=distance > _REACH * np.radians(strata.cell_size))
    else:
        placed = placed.with_columns(_is_far=~pl.col("area").is_in(fished["area"].implode()))
    fish = pl.concat([placed, fish.filter(~IS_KEPT)], how="diagonal_relaxed")
    fish = setting_aside(fish, pl.col("_is_fished").is_null(), "no fishing was kept in its step", Kind.SAMPLES_LEFT_OUT)
    fish = setting_aside(fish, pl.col("_is_far"), "far from any of the fleet's fishing", Kind.FISH_SET_ASIDE)
    return _in_regions(_with_unit(fish, "sample").with_columns(catch=pl.lit(None, pl.Float64)))


def _with_unit(table: pl.DataFrame, sample: str) -> pl.DataFrame:
    """What is resampled: the trip where it is known, and otherwise the sample."""
    absent = {name: pl.lit(None, pl.String) for name in ("vessel", "trip") if name not in table}
    trip = pl.format("trip {}/{}", pl.col("vessel").fill_null(""), "trip")
    return table.with_columns(**absent).with_columns(unit=pl.coalesce(trip, sample))


def _in_regions(fish: pl.DataFrame) -> pl.DataFrame:
    fish = setting_aside(fish, pl.col("region") == ELSEWHERE, "it lies in no region", Kind.SAMPLES_LEFT_OUT)
    if fish.filter(IS_KEPT, pl.col("fish") > 0).is_empty():
        reason = fish["reason"].mode().sort()[0]
        first = fish.filter(reason=reason)
        raise UserError(
            f"{place_of(first)}: the sample {first['sample'][0]} cannot be used ({reason}), nor can any other. Check "
            "that sizes.columns names the set, or the time and the position, as the fleet's own records do."
        )
    return fish
