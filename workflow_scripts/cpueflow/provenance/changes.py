"""What differs between two sets of results, and how the index moved."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from cpueflow.confidentiality.censor import WITHHELD
from cpueflow.config.layers import merge
from cpueflow.config.root import Fleet
from cpueflow.core.files import folder_name
from cpueflow.data.prepare.accounts import KEPT
from cpueflow.diagnostics import trends
from cpueflow.diagnostics.bridge import PARTS, bridge
from cpueflow.provenance.archive import Archive
from cpueflow.report.results import read_result, series_of_kind
from cpueflow.report.tables import for_reading
from cpueflow.report.wording import flattened, model_in_words, value_in_words
from cpueflow.specify.model_spec import ModelSpec


def _table(archive: Archive, fleet: str, name: str) -> pl.DataFrame:
    return read_result(archive.results / folder_name(fleet) / f"{name}.csv")


def comparison(old: Archive, new: Archive) -> Iterator[str]:
    before, after = old.provenance, new.provenance
    yield from _section("Code", _changes(_code(before), _code(after)), "")
    yield from _section("Settings of the run", _changes(before["settings"], after["settings"]), "")
    for name in dict.fromkeys([*after["fleets"], *before["fleets"]]):
        yield f"\nFleet {name}"
        sides = {"OLD": before["fleets"].get(name), "NEW": after["fleets"].get(name)}
        if lacking := [side for side, fleet in sides.items() if not fleet or not fleet["selected"]]:
            yield from (f"  It {'failed' if sides[side] else 'is not'} in {side}." for side in lacking)
        else:
            yield from _fleet(name, old, new)


def gist(name: str, old: Archive, new: Archive) -> Iterator[str]:
    """A sentence on how a fleet's index moved, and one on each thing that could have moved it."""
    first, second = _table(old, name, "index"), _table(new, name, "index")
    yield " ".join(_moves(first, second)) or "The index has changed, and shares under two years with the last one."
    before, after = (results.provenance["fleets"][name] for results in (old, new))
    years = _rows(_table(old, name, "filters"), _table(new, name, "filters"))
    reasons = []
    if sorted(before["files"].values()) != sorted(after["files"].values()):
        reasons.append("The data files changed.")
    if years:
        reasons.append(f"The records changed: {_first_of(years)}.")
    of_runs = ({key: it for key, it in side.provenance["settings"].items() if key != "report"} for side in (old, new))
    if settings := _changes(*of_runs) + _settings(before, after):
        reasons.append(f"The settings changed: {_first_of(settings)}.")
    if models := _models(before, after):
        reasons.append(f"The model {' and '.join(models)}.")
    if code := _changes(_code(old.provenance), _code(new.provenance)):
        reasons.append(f"The software changed: {_first_of(code)}.")
    yield from reasons or ["The data, the software and the settings that are not withheld are the same."]


def _first_of(changes: list[str], most: int = 4) -> str:
    more = [f"and {len(changes) - most} more"] if len(changes) > most else []
    return "; ".join([*changes[:most], *more])


def _code(provenance: dict[str, Any]) -> dict[str, Any]:
    own = provenance["cpueflow"]
    return {"cpueflow": f"{own['version']} ({own['code'][:12]})", **provenance["packages"]}


def _settings(*fleets: dict[str, Any]) -> list[str]:
    """A key that an earlier release lacked stood at its default."""
    before, after = (merge(Fleet().model_dump(mode="json"), fleet["settings"]) for fleet in fleets)
    return _changes(before, after)


def _models(*fleets: dict[str, Any]) -> list[str]:
    first, second = (model_in_words(ModelSpec.of(fleet["selected"]["model"])) for fleet in fleets)
    return [] if first == second else [f"was {first}", f"is {second}"]


def _fleet(name: str, old: Archive, new: Archive) -> Iterator[str]:
    before, after = (results.provenance["fleets"][name] for results in (old, new))
    yield from _section("Files", _files(name, old, new))
    yield from _section("Rows", _rows(_table(old, name, "filters"), _table(new, name, "filters")))
    yield from _section("Settings", _settings(before, after))
    yield from _section("Selected model", _models(before, after))
    indices = _table(old, name, "index"), _table(new, name, "index")
    movement = list(_movement(*indices))
    yield from _section("Index", movement)
    if movement:
        yield from _section("Causes", list(_causes(*indices, after.get("runs", {}), _table(new, name, "series"))))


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


def _files(fleet: str, *sides: Archive) -> list[str]:
    """By content, so that a file which only moved is no change."""
    before, after = (
        {side.own_name(name): it for name, it in side.provenance["fleets"][fleet]["files"].items()} for side in sides
    )
    fresh = [name for name, digest in after.items() if digest not in before.values()]
    gone = [name for name, digest in before.items() if digest not in after.values() and name not in after]
    return [f"{name}: {'changed' if name in before else 'added'}" for name in fresh] + [f"{n}: removed" for n in gone]


def _rows(before: pl.DataFrame, after: pl.DataFrame) -> list[str]:
    """A year that either side leaves blank is not compared."""

    def by_year(filters: pl.DataFrame) -> dict[Any, dict[str, float]]:
        kept = pl.col("rows", "effort", "catch").filter(pl.col("filter") == KEPT).sum().name.suffix(" kept")
        totals = filters.group_by("year").agg(pl.col("rows").sum().alias("rows read"), kept)
        return {row.pop("year"): row for row in totals.iter_rows(named=True)}

    first, second, lines = by_year(before), by_year(after), []
    for year in sorted(first.keys() | second.keys(), key=lambda year: year or 0):
        was, now = first.get(year), second.get(year)
        if not (was and now):
            count = (now or was or {})["rows read"]
            changes = [("new" if now else "gone") + (f", with {count:,} rows read" if count else "")]
        elif was["rows read"] and now["rows read"]:
            changes = [f"{key} {was[key]:,.10g} -> {now[key]:,.10g}" for key in now if was[key] != now[key]]
        else:
            continue
        if changes:
            lines.append(f"{year or 'no year'}: {', '.join(changes)}")
    return lines


def _movement(old: pl.DataFrame, new: pl.DataFrame) -> Iterator[str]:
    if old["year", "index", "lower", "upper"].equals(new["year", "index", "lower", "upper"]):
        return
    years = trends.common_years([old, new])
    if not years:
        yield "The two have no year in common."
        return
    yield from _moves(old, new)
    yield "Each has a mean of 1 over the years in common:"
    table = trends.side_by_side({"old": old, "new": new}, years)
    yield from _columns(table.with_columns(change=pl.col("new") / pl.col("old") - 1), percent=("change",))


def _moves(old: pl.DataFrame, new: pl.DataFrame) -> Iterator[str]:
    moved = trends.rank_runs(old, {"new": new}).row(0, named=True)
    if moved["shift"] is not None:
        change = f"from {moved['main_trend']:+z.2%} to {moved['trend']:+z.2%} a year"
        yield f"Over the {moved['years']} years in common, the trend went {change}."
        yield f"The largest move is {moved['largest_gap']:+z.1%}, in {moved['largest_gap_year']}."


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
