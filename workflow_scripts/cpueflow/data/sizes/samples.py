"""A fleet's measured fish, screened and matched to its fishing."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

import polars as pl

from cpueflow.config.modelling import Index
from cpueflow.config.sizes import SizeFiles, Sizes
from cpueflow.core.errors import UserError
from cpueflow.core.files import FORMAT, write_json
from cpueflow.core.findings import Kind, about, tell
from cpueflow.core.folders import read_stored
from cpueflow.data.geography.coordinates import default_cell_size
from cpueflow.data.geography.regions import ELSEWHERE
from cpueflow.data.sizes import matching
from cpueflow.data.sizes.accounts import IS_KEPT, accounts
from cpueflow.data.sizes.binning import as_points, with_classes
from cpueflow.data.sizes.cells import CELL, GROUP, Strata
from cpueflow.data.sizes.reading import read_fish, with_sexes
from cpueflow.data.sizes.screening import screen_ages, screen_lengths

Files = Mapping[str, Path]
_KEPT = ["sample", "unit", "vessel", *GROUP, *CELL, "catch", "sex", "low", "width"]
_TABLES = ("fish", "aged", "fished", "accounts")


@dataclass(frozen=True)
class Fishing:
    """A fleet's records at three stages."""

    read: pl.DataFrame
    sets: pl.DataFrame
    """Those that are kept. They are the `rows`, unless those are sums over trips."""
    rows: pl.DataFrame
    is_counted: bool
    """Whether the catch is a number of fish, and not a weight."""


@dataclass(frozen=True)
class Samples:
    fish: pl.DataFrame
    """The number of `fish` of each sex and class in each sample. `amount` is what they add to a catch."""
    aged: pl.DataFrame
    """Likewise with an `age`. It is empty unless there is an age-length key."""
    fished: pl.DataFrame
    """The sets in their cells, each with its `sample` if it has one."""
    accounts: pl.DataFrame
    strata: Strata

    def save(self, folder: Path) -> None:
        for name in _TABLES:
            getattr(self, name).write_parquet(folder / f"{name}.parquet")
        write_json(folder / "strata.json", {"format": FORMAT} | asdict(self.strata) | {"index": None})

    @classmethod
    def load(cls, folder: Path, index: Index) -> "Samples":
        record = read_stored(folder / "strata.json")
        tables = {name: pl.read_parquet(folder / f"{name}.parquet", glob=False) for name in _TABLES}
        return cls(**tables, strata=Strata(index, record["cell_size"], record["by_area"]))


def read_samples(sizes: Sizes, files: Files, key_files: Files, fishing: Fishing, index: Index) -> Samples:
    if sizes.measure == "age" and not fishing.is_counted:
        raise UserError(
            "sizes: the catch seems to be a weight, and ages alone cannot raise a sample to that. Map the lengths too, "
            "or if the catch counts fish, set `assessment: {units: numbers}`."
        )
    with about("The sizes"):
        fish = _screened(sizes, sizes, files)
        strata = _strata(sizes, fish, fishing.sets, index)
        sets = fishing.sets.drop_nulls(["lon", "lat"] if strata.cell_size else []).drop_nulls(index.step)
        fished = strata.place(sets, fishing.rows)
        fish = _matched(fish, fished, fishing, strata)
        kept, lines = _kept(fish, sizes), [accounts(fish).select(pl.lit("sizes").alias("data"), pl.all())]
    aged = kept.clear().with_columns(age=0.0)
    if sizes.age_bins:
        with about("The age-length key"):
            read = _matched(_screened(sizes, sizes.key, key_files), fished, fishing, strata) if sizes.key else fish
            read = screen_ages(read if sizes.key else read.filter(IS_KEPT).drop_nulls("age"), sizes.age_bins, (0, None))
            aged = _kept(read, sizes, "age")
            lines.append(accounts(read).select(pl.lit("key").alias("data"), pl.all()))
    if not fishing.is_counted:
        tell(Kind.RAISED_BY_WEIGHT, exponent=sizes.weight_exponent)
    size = 1 if fishing.is_counted else (pl.col("low") + pl.col("width") / 2) ** sizes.weight_exponent
    return Samples(kept.with_columns(amount=pl.col("fish") * size), aged, _sets(fished, fish), pl.concat(lines), strata)


def _screened(sizes: Sizes, source: SizeFiles, files: Files) -> pl.DataFrame:
    last_edges = {sizes.measure: sizes.bins[-1]} | ({"age": sizes.age_bins[-1]} if sizes.age_bins else {})
    screen = screen_lengths if sizes.measure == "length" else screen_ages
    return with_sexes(screen(read_fish(source, files, last_edges), sizes.bins, sizes.possible), sizes.sexes)


def _strata(sizes: Sizes, fish: pl.DataFrame, sets: pl.DataFrame, index: Index) -> Strata:
    tables = [sets] if "set" in fish else [sets, fish.filter(IS_KEPT)]
    if not all("lon" in table and "lat" in table for table in tables):
        return Strata(index, None, all("area" in table for table in tables))
    return Strata(index, sizes.cell_size or max(default_cell_size(it.drop_nulls(["lon", "lat"])) for it in tables))


def _matched(fish: pl.DataFrame, fished: pl.DataFrame, fishing: Fishing, strata: Strata) -> pl.DataFrame:
    if "set" in fish:
        return matching.by_set(fish, fished, fishing.read, fishing.is_counted)
    return matching.by_cell(fish, fished, fishing.rows, strata)


def _kept(fish: pl.DataFrame, sizes: Sizes, *also: str) -> pl.DataFrame:
    """In an order that does not depend on that of the files."""
    fish = fish.filter(IS_KEPT, pl.col("fish") > 0)
    fish = with_classes(fish, sizes.bins, sizes.marked_at) if sizes.measure == "length" else as_points(fish, "age")
    return fish.group_by(*_KEPT, *also).agg(pl.col("fish").sort().sum()).sort(pl.all())


def _sets(fished: pl.DataFrame, fish: pl.DataFrame) -> pl.DataFrame:
    if "set" in fish:
        sampled = fish.filter(IS_KEPT, pl.col("fish") > 0).select("set", "sample").unique()
        fished = fished.join(sampled, "set", "left", maintain_order="left")
    columns = (*GROUP, *CELL, "catch", "effort", "vessel", "sample", "x_km", "y_km")
    return fished.filter(pl.col("region") != ELSEWHERE).select(name for name in columns if name in fished)
