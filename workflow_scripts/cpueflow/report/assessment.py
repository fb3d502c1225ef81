"""Indices in the layouts of Stock Synthesis 3.30, JABBA and SPiCT."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import polars as pl

from cpueflow.comparison.trends import estimated
from cpueflow.config.reporting import Assessment
from cpueflow.core import files, notices
from cpueflow.core.errors import UserError, listing
from cpueflow.report.document import printable
from cpueflow.report.tables import write_csv

_UNITS = {"numbers": 0, "biomass": 1}


@dataclass(frozen=True)
class Series:
    """One index as an assessment sees it: a fleet, one period of a split fleet, or one region of either."""

    name: str
    index: pl.DataFrame
    settings: Assessment
    """`index` has `year`, and a `month` of its own if it is by quarter or month."""


def write_assessment_files(series: Sequence[Series], folder: Path, divided: Sequence[Series] | None = None) -> None:
    """Stock Synthesis takes the `divided` series, by region and step. The production models take yearly totals."""
    usable = _usable(series)
    files.write_text(folder / "ss3_indices.txt", _stock_synthesis(usable if divided is None else _usable(divided)))
    _write_jabba(usable, folder)
    write_csv(_spict(usable), folder / "spict_indices.csv")


def _usable(series: Sequence[Series]) -> list[tuple[Series, pl.DataFrame]]:
    names = [one.name for one in series]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise UserError(f"Two exported indices are both called {listing(repeated)}. Rename a fleet or a period.")
    return [(one, rows) for one in series if (rows := _observations(one)).height]


def _observations(series: Series) -> pl.DataFrame:
    """The steps with an estimate and a standard error, as year, month, index, se and flag."""
    column = "se_log_unscaled" if series.settings.se == "unscaled" else "se_log"
    se, floor = pl.col(column).cast(pl.Float64), series.settings.se_floor
    # The floor raises a standard error; it never stands in for a missing one.
    month, has_steps = ("month", True) if "month" in series.index else (pl.lit(series.settings.month), False)
    index = series.index.with_columns(month=month)
    rows = estimated(index).filter(se.is_finite(), se.clip(floor) > 0).sort("year", "month")
    if (left_out := index.join(rows, ["year", "month"], "anti")).height:
        steps = f"{left_out.height:,} of its steps, in " * has_steps
        notices.warn(
            "assessment",
            f"{series.name}: the assessment files leave out {steps}{listing(left_out['year'].unique().sort())}, "
            "with no estimate above zero or no standard error.",
        )
    if raised := rows.filter(se < floor).height:
        unit = "step" if has_steps else "year"
        notices.note("assessment", f"{series.name}: the standard error is raised to {floor:g} in {raised} {unit}(s).")
    return rows.select("year", "month", "index", se=se.clip(floor), flag=pl.col("flag").cast(pl.String).fill_null(""))


def _fleet_numbers(series: Sequence[Series]) -> list[int]:
    owners: dict[int, str] = {}
    for one in series:
        if (number := one.settings.fleet_number) and owners.setdefault(number, one.name) != one.name:
            raise UserError(
                f"{owners[number]} and {one.name} would both be Stock Synthesis fleet {number}. Change "
                "assessment.fleet_number for one of them; a fleet takes one number for each period and region."
            )
    free = (number for number in count(1) if number not in owners)
    return [one.settings.fleet_number or next(free) for one in series]


def _stock_synthesis(usable: Sequence[tuple[Series, pl.DataFrame]]) -> str:
    numbers = _fleet_numbers([one for one, _ in usable])
    fleets = [
        "#_CPUE_and_surveyabundance_and_index_observations",
        "#_Stock Synthesis reads the next lines by position: fleet N's must be the Nth, with one for every fleet.",
        "#_fleet units errtype SD_report",
    ]
    observations = ["#_year month fleet obs stderr"]
    for number, (one, rows) in sorted(zip(numbers, usable, strict=True), key=lambda pair: pair[0]):
        name = " ".join(printable(one.name).split())
        fleets.append(f"{number} {_UNITS[one.settings.units]} 0 0 # {name}")
        observations += [
            f"{year} {month:g} {number} {index:.6g} {se:.6g} #_ {name} {printable(flag)}".rstrip()
            for year, month, index, se, flag in rows.iter_rows()
        ]
    return "\n".join([*fleets, *observations, "-9999 1 1 1 1 # terminator for survey observations", ""])


def _jabba_years(usable: Sequence[tuple[Series, pl.DataFrame]]) -> range:
    stated = {one.settings.years for one, _ in usable if one.settings.years}
    if len(stated) > 1:
        raise UserError(
            f"The fleets give different assessment.years ({listing(sorted(stated))}), but JABBA has one catch table. "
            "Give the same years for all, or give them for one fleet only."
        )
    years = stated.pop() if stated else [year for _, rows in usable for year in rows["year"]]
    return range(min(years), max(years) + 1) if years else range(0)


def _write_jabba(usable: Sequence[tuple[Series, pl.DataFrame]], folder: Path) -> None:
    years = _jabba_years(usable)
    for one, rows in usable:
        if outside := [year for year in rows["year"] if year not in years]:
            notices.warn("assessment", f"{one.name}: JABBA's files leave out {listing(outside)}, outside its years.")
    for column, file in (("index", "jabba_cpue.csv"), ("se", "jabba_se.csv")):
        table = {"Year": pl.Series(years, dtype=pl.Int64)}
        for one, rows in usable:
            by_year = dict(rows.select("year", column).iter_rows())
            table["Year index" if one.name == "Year" else one.name] = pl.Series(
                [by_year.get(year) for year in years], dtype=pl.Float64
            )
        write_csv(pl.DataFrame(table), folder / file)


def _spict(usable: Sequence[tuple[Series, pl.DataFrame]]) -> pl.DataFrame:
    empty = pl.DataFrame(schema={"series": pl.String, **dict.fromkeys(("time", "index", "stdevfacI"), pl.Float64)})
    tables = [
        rows.select(
            series=pl.lit(one.name),
            time=pl.col("year") + (one.settings.month - 1) / 12,
            index="index",
            stdevfacI=pl.col("se") / pl.col("se").mean(),
        )
        for one, rows in usable
    ]
    return pl.concat([empty, *tables])
