"""`cpueflow compare OLD NEW`: what differs between two sets of results, and how the index moved."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from cpueflow.comparison import trends
from cpueflow.comparison.bridge import PARTS, bridge
from cpueflow.confidentiality.censor import WITHHELD
from cpueflow.config.layers import merge
from cpueflow.config.modelling import Model
from cpueflow.config.root import Fleet
from cpueflow.core.errors import UserError
from cpueflow.core.files import folder_name
from cpueflow.core.folders import PROVENANCE, RESULTS, read_provenance
from cpueflow.data.prepare.accounts import KEPT
from cpueflow.provenance.archive import Archive
from cpueflow.report.results import read_result, series_of_kind
from cpueflow.report.tables import for_reading
from cpueflow.report.wording import flattened, model_in_words, value_in_words


@dataclass(frozen=True)
class Results:
    folder: Path
    provenance: dict[str, Any]

    @classmethod
    def at(cls, path: Path) -> "Results":
        """A results folder, or the working directory that holds one."""
        for folder in (path, path / RESULTS):
            if (folder / PROVENANCE).is_file():
                return cls(folder, read_provenance(folder))
        raise UserError(f"{path} has no {PROVENANCE}. Name the results folder of a run that came to its end.")

    def files(self, fleet: str) -> dict[str, str]:
        """The digests of a fleet's files, by their own names where work/ is at hand to tell them."""
        archive = Archive(self.folder, self.provenance)
        return {archive.own_name(name): it for name, it in self.provenance["fleets"][fleet]["files"].items()}

    def table(self, fleet: str, name: str) -> pl.DataFrame:
        return read_result(self.folder / folder_name(fleet) / f"{name}.csv")


def compare(old: Path, new: Path) -> None:
    print("\n".join(comparison(Results.at(old), Results.at(new))))


def comparison(old: Results, new: Results) -> Iterator[str]:
    before, after = old.provenance, new.provenance

    def code(provenance: dict[str, Any]) -> dict[str, Any]:
        own = provenance["cpueflow"]
        return {"cpueflow": f"{own['version']} ({own['code'][:12]})", **provenance["packages"]}

    yield from _section("Code", _changes(code(before), code(after)), "")
    yield from _section("Settings of the run", _changes(before["settings"], after["settings"]), "")
    for name in dict.fromkeys([*after["fleets"], *before["fleets"]]):
        yield f"\nFleet {name}"
        sides = {"OLD": before["fleets"].get(name), "NEW": after["fleets"].get(name)}
        if lacking := [side for side, fleet in sides.items() if not fleet or not fleet["selected"]]:
            yield from (f"  It {'failed' if sides[side] else 'is not'} in {side}." for side in lacking)
        else:
            yield from _fleet(name, old, new)


def _fleet(name: str, old: Results, new: Results) -> Iterator[str]:
    before, after = (results.provenance["fleets"][name] for results in (old, new))
    yield from _section("Files", _files(old.files(name), new.files(name)))
    yield from _section("Rows", _rows(old.table(name, "filters"), new.table(name, "filters")))
    # A key that an earlier release lacked stood at its default.
    settings = (merge(Fleet().model_dump(mode="json"), side["settings"]) for side in (before, after))
    yield from _section("Settings", _changes(*settings))
    first, second = (model_in_words(Model.model_validate(fleet["selected"]["model"])) for fleet in (before, after))
    yield from _section("Selected model", [] if first == second else [f"was {first}", f"is {second}"])
    indices = old.table(name, "index"), new.table(name, "index")
    movement = list(_movement(*indices))
    yield from _section("Index", movement)
    if movement:
        yield from _section("Causes", list(_causes(*indices, after.get("runs", {}), new.table(name, "series"))))


def _section(title: str, lines: list[str], indent: str = "  ") -> Iterator[str]:
    yield f"{indent}{title}:{'' if lines else ' the same'}"
    yield from (f"{indent}  {line}" for line in lines)


def _changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    before, after = flattened(before), flattened(after)
    return [
        f"{key}: {value_in_words(before.get(key))} -> {value_in_words(after.get(key))}"
        for key in dict.fromkeys([*after, *before])
        if _differ(before.get(key), after.get(key))
    ]


def _differ(before: Any, after: Any) -> bool:
    """A setting that one side withholds may well be the other's."""
    return bool(before) != bool(after) if WITHHELD in (before, after) else before != after


def _files(before: Mapping[str, str], after: Mapping[str, str]) -> list[str]:
    """By content, so that a file which only moved is no change."""
    fresh = [name for name, digest in after.items() if digest not in before.values()]
    gone = [name for name, digest in before.items() if digest not in after.values() and name not in after]
    return [f"{name}: {'changed' if name in before else 'added'}" for name in fresh] + [f"{n}: removed" for n in gone]


def _rows(before: pl.DataFrame, after: pl.DataFrame) -> list[str]:
    def by_year(filters: pl.DataFrame) -> dict[Any, dict[str, float]]:
        kept = pl.col("rows", "effort", "catch").filter(pl.col("filter") == KEPT).sum().name.suffix(" kept")
        totals = filters.group_by("year").agg(pl.col("rows").sum().alias("rows read"), kept)
        return {row.pop("year"): row for row in totals.iter_rows(named=True)}

    first, second, lines = by_year(before), by_year(after), []
    for year in sorted(first.keys() | second.keys(), key=lambda year: year or 0):
        was, now = first.get(year), second.get(year)
        if was and now:
            changes = [f"{key} {was[key]:,.10g} -> {now[key]:,.10g}" for key in now if was[key] != now[key]]
        else:
            changes = [f"{'new' if now else 'gone'}, with {(now or was or {})['rows read']:,} rows read"]
        lines += [f"{year or 'no year'}: {', '.join(changes)}"] * bool(changes)
    return lines


def _movement(old: pl.DataFrame, new: pl.DataFrame) -> Iterator[str]:
    if old["year", "index", "lower", "upper"].equals(new["year", "index", "lower", "upper"]):
        return
    years = trends.common_years([old, new])
    if not years:
        yield "The two have no year in common."
        return
    moved = trends.rank_runs(old, {"new": new}).row(0, named=True)
    if moved["shift"] is not None:
        change = f"from {moved['main_trend']:+z.2%} to {moved['trend']:+z.2%} a year"
        yield f"Over the {len(years)} years in common, the trend went {change}."
        yield f"The largest move is {moved['largest_gap']:+z.1%}, in {moved['largest_gap_year']}."
    yield "Each has a mean of 1 over the years in common:"
    sides = [
        trends.rescaled(index, years).select("year", pl.col("index").alias(side))
        for side, index in (("old", old), ("new", new))
    ]
    table = pl.concat(sides, how="align").with_columns(change=pl.col("new") / pl.col("old") - 1)
    yield from _columns(table, percent=("change",))


def _causes(old: pl.DataFrame, new: pl.DataFrame, runs: dict[str, Any], series: pl.DataFrame) -> Iterator[str]:
    """The bridge, if NEW ran one. It is drawn from OLD's own index, which a change of code may not reproduce."""
    indices = series_of_kind(series, "bridge")
    steps = {run["step"]: indices[name] for name, run in runs.items() if name in indices}
    table = bridge(steps, new)
    if table is None:
        yield "To split the change into revised data, new years and settings, give the fleet `bridge` and run it."
        return
    published = trends.matched(old, table.drop_nulls("total").select("year", index="old")).select("year", was="index")
    table = table.drop_nulls("total").join(published, on="year", maintain_order="left").drop_nulls("was")
    table = table.select("year", *PARTS, rerun=pl.col("old") - pl.col("was"), total=pl.col("new") - pl.col("was"))
    yield "The parts add up to the total. Rerun is how far the bridge's refit of the old run is from OLD itself."
    yield from _columns(table)


def _columns(frame: pl.DataFrame, percent: tuple[str, ...] = ()) -> Iterator[str]:
    table = for_reading(frame, "", percent=percent)
    widths = [max(map(len, column)) for column in zip(table.header, *table.rows, strict=True)]
    for row in (table.header, *table.rows):
        yield "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)).replace("−", "-").rstrip()
