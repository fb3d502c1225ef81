"""Indices in the layouts of Stock Synthesis 3.30, JABBA and SPiCT."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from math import inf
from pathlib import Path

import polars as pl

from cpueflow.comparison.trends import estimated
from cpueflow.config.reporting import Assessment
from cpueflow.core import files
from cpueflow.core.errors import UserError, listing
from cpueflow.core.findings import Kind, tell
from cpueflow.report.document import printable
from cpueflow.report.process_error import with_process_error
from cpueflow.report.tables import write_csv

_UNITS = {"numbers": 0, "biomass": 1}
_MID_YEAR = 7
_AT_THAT_MONTH = 1000
"""Added to a month, or Stock Synthesis compares a fishing fleet's index with the whole season. A survey allows it."""


@dataclass(frozen=True)
class Series:
    """One index as an assessment sees it: a fleet, one period of a split fleet, or one region of either."""

    name: str
    index: pl.DataFrame | None
    """It has `year`, and a `month` of its own if it is by quarter or month. One that failed only keeps its number."""
    settings: Assessment
    is_counted: bool = True
    """False for a failed fleet with regions, whose data would have said how many numbers it takes."""


Observed = Sequence[tuple[Series, pl.DataFrame]]


def write_assessment_files(series: Sequence[Series], folder: Path, divided: Sequence[Series] | None = None) -> None:
    """Stock Synthesis takes the `divided` series, by region and step. The production models take yearly totals."""
    usable = _usable(series)
    text = _stock_synthesis(usable if divided is None else _usable(divided), _fleet_numbers(divided or series))
    files.write_text(folder / "ss3_indices.txt", text)
    _write_jabba(usable, folder)
    write_csv(_spict(usable), folder / "spict_indices.csv")


def _usable(series: Sequence[Series]) -> Observed:
    names = [one.name for one in series]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise UserError(f"Two exported indices are both called {listing(repeated)}. Rename a fleet or a period.")
    observed = [(one, _observations(one, one.index)) for one in series if one.index is not None]
    return [(one, rows) for one, rows in observed if rows.height]


def _observations(series: Series, index: pl.DataFrame) -> pl.DataFrame:
    """The steps with an estimate and a standard error, as year, month, time, index, se and flag."""
    column = "se_log_unscaled" if series.settings.se == "unscaled" else "se_log"
    se, floor = pl.col(column).cast(pl.Float64), series.settings.se_floor
    if not (has_steps := "month" in index):
        index = index.with_columns(month=pl.lit(series.settings.month, pl.Float64))
    index = index.with_columns(se.alias(column), time=pl.col("year") + (pl.col("month").fill_null(_MID_YEAR) - 1) / 12)
    if (rows := estimated(index).filter(se.is_finite()).sort("time")).height:
        values = (rows[name].to_numpy() for name in ("time", "index", column))
        rows = rows.with_columns(pl.Series(column, with_process_error(series.name, series.settings, *values)))
    # The floor raises a standard error; it never stands in for a missing one.
    rows = rows.filter(se.clip(floor) > 0)
    if (left_out := index.join(rows, "time", "anti")).height:
        steps = f"{left_out.height:,} of its steps, in " * has_steps
        tell(Kind.STEPS_NOT_EXPORTED, series=series.name, steps=steps, years=left_out["year"].unique().sort())
    if raised := rows.filter(se < floor).height:
        unit = "step" if has_steps else "year"
        tell(Kind.ERROR_RAISED, series=series.name, floor=floor, raised=raised, unit=unit)
    flag = pl.col("flag").cast(pl.String).fill_null("")
    return rows.select("year", "month", "time", "index", se=se.clip(floor), flag=flag)


def _fleet_numbers(series: Sequence[Series]) -> dict[str, int]:
    """A number is the same whichever fleets failed. An index whose number cannot be known has none."""
    owners: dict[int, str] = {}
    for one in series:
        if (number := one.settings.fleet_number) and owners.setdefault(number, one.name) != one.name:
            raise UserError(
                f"{owners[number]} and {one.name} would both be Stock Synthesis fleet {number}. Change "
                "assessment.fleet_number for one of them; a fleet takes one number for each period and region."
            )
    free = (number for number in count(1) if number not in owners)
    numbers = {one.name: one.settings.fleet_number or next(free) for one in series}
    for failed in [one for one in series if not one.is_counted]:
        later = [it.name for it in series if numbers.get(it.name, 0) > numbers.get(failed.name, inf)]
        if unknown := [name for name in later if name not in owners.values()]:
            tell(Kind.NUMBERS_UNKNOWN, unknown=unknown, failed=failed.name)
            numbers = {name: number for name, number in numbers.items() if name not in unknown}
    return numbers


def _stock_synthesis(usable: Observed, numbers: Mapping[str, int]) -> str:
    fleets = [
        "#_CPUE_and_surveyabundance_and_index_observations",
        "#_Stock Synthesis reads the next lines by position: fleet N's must be the Nth, with one for every fleet.",
        "#_fleet units errtype SD_report",
    ]
    observations, timing = ["#_year month fleet obs stderr"], (pl.col("month") + _AT_THAT_MONTH).fill_null(_MID_YEAR)
    for number, (one, rows) in sorted({numbers[it[0].name]: it for it in usable if it[0].name in numbers}.items()):
        name = " ".join(printable(one.name).split())
        if (steps := rows["month"].n_unique()) > 1:
            observations.append(f"#_{name} has {steps} steps a year. Each needs a season or subseason of its own.")
        fleets.append(f"{number} {_UNITS[one.settings.units]} 0 0 # {name}")
        observations += [
            f"{year} {month:g} {number} {index:.6g} {se:.6g} #_ {name} {printable(flag)}".rstrip()
            for year, month, index, se, flag in rows.select("year", timing, "index", "se", "flag").iter_rows()
        ]
    return "\n".join([*fleets, *observations, "-9999 1 1 1 1 # terminator for survey observations", ""])


def _jabba_years(usable: Observed) -> range:
    stated = {one.settings.years for one, _ in usable if one.settings.years}
    if len(stated) > 1:
        raise UserError(
            f"The fleets give different assessment.years ({listing(sorted(stated))}), but JABBA has one catch table. "
            "Give the same years for all, or give them for one fleet only."
        )
    years = stated.pop() if stated else [year for _, rows in usable for year in rows["year"]]
    return range(min(years), max(years) + 1) if years else range(0)


def _write_jabba(usable: Observed, folder: Path) -> None:
    years = _jabba_years(usable)
    for one, rows in usable:
        if outside := [year for year in rows["year"] if year not in years]:
            tell(Kind.OUTSIDE_JABBA_YEARS, series=one.name, years=outside)
    for column, file in (("index", "jabba_cpue.csv"), ("se", "jabba_se.csv")):
        table = {"Year": pl.Series(years, dtype=pl.Int64)}
        for one, rows in usable:
            by_year = dict(rows.select("year", column).iter_rows())
            table["Year index" if one.name == "Year" else one.name] = pl.Series(
                [by_year.get(year) for year in years], dtype=pl.Float64
            )
        write_csv(pl.DataFrame(table), folder / file)


def _spict(usable: Observed) -> pl.DataFrame:
    empty = pl.DataFrame(schema={"series": pl.String, **dict.fromkeys(("time", "index", "stdevfacI"), pl.Float64)})
    tables = [
        rows.select(
            series=pl.lit(one.name),
            time="time",
            index="index",
            stdevfacI=pl.col("se") / pl.col("se").mean(),
        )
        for one, rows in usable
    ]
    return pl.concat([empty, *tables])
