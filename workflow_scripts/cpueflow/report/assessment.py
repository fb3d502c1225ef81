"""Indices in the layouts of Stock Synthesis 3.30, JABBA and SPiCT."""

from calendar import month_name
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from math import inf
from pathlib import Path
from typing import Any

import polars as pl

from cpueflow.config.reporting import Assessment, QuartersAsYears
from cpueflow.core import files
from cpueflow.core.errors import UserError, listing
from cpueflow.core.findings import Kind, tell
from cpueflow.core.folders import WHOLE
from cpueflow.diagnostics.trends import estimated
from cpueflow.report.document import printable
from cpueflow.report.process_error import with_process_error
from cpueflow.report.tables import write_csv

_UNITS = {"numbers": 0, "biomass": 1}
_MID_YEAR = 7
_AT_THAT_MONTH = 1000
"""Added to a month, or Stock Synthesis compares a fishing fleet's index with the whole season. A survey allows it."""
_NO_ERROR = 1e-6


@dataclass(frozen=True)
class Exported:
    """One index as an assessment sees it: a fleet, one period of a split fleet, or one region of either."""

    name: str
    index: pl.DataFrame | None
    """With steps, `within` is the share of the year that has passed at each one's middle. A fleet that failed or is
    withheld has no index, but keeps its Stock Synthesis number."""
    settings: Assessment
    year_start: int = 1
    """The month in which its own years start."""
    region_of: str | None = None
    """The index of the whole area, if this is one of its regions."""
    is_counted: bool = True
    """False for a failed fleet with regions, whose data would have said how many numbers it takes."""
    region: str = WHOLE


@dataclass(frozen=True)
class Timing:
    """How the assessment counts time."""

    start: int
    """The month in which its years start."""
    quarters: QuartersAsYears | None

    @classmethod
    def of(cls, series: Sequence[Exported]) -> "Timing":
        return cls(for_all(series, "year_start") or 1, for_all(series, "quarters_as_years"))

    @property
    def meaning(self) -> str:
        month = month_name[self.start]
        if self.quarters:
            return f"Each year is a quarter: {self.quarters.number} is the one from {month} {self.quarters.year}."
        return f"Month 1 is the start of {month}, and names its year."

    def timed(self, series: Exported, table: pl.DataFrame) -> pl.DataFrame:
        """With each row's `time` in the assessment's years, and whether it `is_whole_year` there."""
        has_steps, own_start, month = "within" in table, series.year_start, series.settings.month
        within = pl.col("within") if has_steps else (month - own_start) % 12 / 12 if month else 0.5
        time = (pl.col("year") + within + (own_start - self.start) / 12).round(9)
        return table.with_columns(time=time, is_whole_year=not (has_steps or month) and own_start == self.start)

    def year_and_month(self, of_whole_season: bool = False) -> dict[str, pl.Expr]:
        """Stock Synthesis's, for rows that are timed."""
        time = pl.col("time")
        if self.quarters:
            time = (self.quarters.number + 4 * (time - self.quarters.year)).round(6)
        month = 1 + 12 * (time % 1) + (0 if of_whole_season else _AT_THAT_MONTH)
        month = month if self.quarters else pl.when("is_whole_year").then(_MID_YEAR).otherwise(month)
        return {"year": time.floor().cast(pl.Int64), "month": month.round(4)}


Observed = Sequence[tuple[Exported, pl.DataFrame]]


def write_assessment_files(series: Sequence[Exported], folder: Path, divided: Sequence[Exported] | None = None) -> None:
    """Stock Synthesis takes the `divided` series, by region and step. The production models take yearly totals."""
    timing = Timing.of(series)
    usable = _usable(series, timing)
    for one, rows in usable:
        if one.year_start != timing.start:
            months = {"own": month_name[one.year_start], "assessed": month_name[timing.start]}
            year, falls = rows["own_year"][0], rows["year"][0]
            tell(Kind.YEARS_SHIFTED, name=one.name, year=year, falls=falls, start=one.year_start, **months)
    finer = usable if divided is None else _usable(divided, timing)
    files.write_text(folder / "ss3_indices.txt", _stock_synthesis(finer, fleet_numbers(divided or series), timing))
    _write_jabba(usable, for_all(series, "years"), folder)
    write_csv(_spict(usable), folder / "spict_indices.csv")


def for_all(series: Sequence[Exported], key: str) -> Any:
    """A setting that describes the assessment, which one fleet may state for all."""
    stated = [value for one in series if (value := getattr(one.settings, key)) is not None]
    if any(value != stated[0] for value in stated):
        raise UserError(
            f"The fleets give different assessment.{key}, but they go into one model, with one catch table. Give the "
            "same for all, or give it for one fleet only."
        )
    return stated[0] if stated else None


def _usable(series: Sequence[Exported], timing: Timing) -> Observed:
    names = [one.name for one in series]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise UserError(f"Two exported indices are both called {listing(repeated)}. Rename a fleet or a period.")
    observed = [(one, _observations(one, one.index, timing)) for one in series if one.index is not None]
    return [(one, rows) for one, rows in observed if rows.height]


def _observations(series: Exported, index: pl.DataFrame, timing: Timing) -> pl.DataFrame:
    """The steps with rows, an estimate and a standard error. `time` and `year` are the assessment's."""
    # The scaled error leaves out what all years share, which catchability absorbs. But an index scaled to a single
    # year has a scaled error of zero in that year, so it takes the unscaled one.
    choice = series.settings.se or ("unscaled" if (index["se_log"] < _NO_ERROR).any() else "scaled")
    column = {"scaled": "se_log", "unscaled": "se_log_unscaled"}[choice]
    se, floor, has_steps = pl.col(column).cast(pl.Float64), series.settings.se_floor, "within" in index
    index = timing.timed(series, index).with_columns(se.alias(column))
    if "n" in index:  # What the model fills in between other steps is no observation.
        index = index.with_columns(pl.when(pl.col("n").ne_missing(0)).then("index"))
    if (rows := estimated(index).filter(se.is_finite()).sort("time")).height:
        values = (rows[name].to_numpy() for name in ("time", "index", column))
        rows = rows.with_columns(pl.Series(column, with_process_error(series.name, series.settings, *values)))
    # The floor raises a standard error; it never stands in for a missing one.
    rows = rows.filter(se.clip(floor) > 0)
    if (left_out := index.join(rows, "time", "anti")).height:
        steps = f"{left_out.height:,} of its steps, in " if has_steps else ""
        tell(Kind.STEPS_NOT_EXPORTED, series=series.name, steps=steps, years=left_out["year"].unique().sort())
    if raised := rows.filter(se < floor).height:
        unit = "step" if has_steps else "year"
        tell(Kind.ERROR_RAISED, series=series.name, floor=floor, raised=raised, unit=unit)
    flag = pl.col("flag").cast(pl.String).fill_null("")
    years = {"year": pl.col("time").floor().cast(pl.Int64), "own_year": pl.col("year")}
    return rows.select("time", "index", "is_whole_year", **years, se=se.clip(floor), flag=flag)


def fleet_numbers(series: Sequence[Exported]) -> dict[str, int]:
    """A failed fleet must not shift the others' numbers. An index is left out if its number depends on such a fleet."""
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


def _stock_synthesis(usable: Observed, numbers: Mapping[str, int], timing: Timing) -> str:
    fleets = [
        "#_CPUE_and_surveyabundance_and_index_observations",
        "#_Stock Synthesis reads the next lines by position: fleet N's must be the Nth, with one for every fleet.",
        "#_fleet units errtype SD_report",
    ]
    observations, first_regions = [f"#_{timing.meaning}", "#_year month fleet obs stderr"], dict[str, int]()
    for number, (one, rows) in sorted({numbers[it[0].name]: it for it in usable if it[0].name in numbers}.items()):
        name = " ".join(printable(one.name).split())
        rows = rows.select(**timing.year_and_month(), index="index", se="se", flag="flag")
        if rows["year"][0] < 1:
            raise UserError(f"assessment.quarters_as_years: {name} starts before quarter 1. Give an earlier year.")
        if (steps := rows["month"].n_unique()) > 1:
            observations.append(f"#_{name} has {steps} steps a year. Each needs a season or subseason of its own.")
        if one.region_of and (first := first_regions.setdefault(one.region_of, number)) != number:
            observations.append(
                f"#_{name} is on the scale of fleet {first}, and must share its catchability (mirror Q)."
            )
            tell(Kind.SHARED_CATCHABILITY, name=one.region_of)
        fleets.append(f"{number} {_UNITS[one.settings.units or 'numbers']} 0 0 # {name}")
        observations += [
            f"{year} {month:g} {number} {index:.6g} {se:.6g} #_ {name} {printable(flag)}".rstrip()
            for year, month, index, se, flag in rows.iter_rows()
        ]
    return "\n".join([*fleets, *observations, "-9999 1 1 1 1 # terminator for survey observations", ""])


def _write_jabba(usable: Observed, stated: tuple[int, int] | None, folder: Path) -> None:
    ends = stated or [year for _, rows in usable for year in rows["year"]]
    years = range(min(ends), max(ends) + 1) if ends else range(0)
    for one, rows in usable:
        if outside := [year for year in rows["year"] if year not in years]:
            tell(Kind.OUTSIDE_JABBA_YEARS, series=one.name, years=outside)
    for column, file in (("index", "jabba_cpue.csv"), ("se", "jabba_se.csv")):
        table = {"Year": pl.Series(years, dtype=pl.Int64)}
        for one, rows in usable:
            by_year = dict(rows.select("year", column).iter_rows())
            name = "Year index" if one.name == "Year" else one.name
            table[name] = pl.Series([by_year.get(year) for year in years], dtype=pl.Float64)
        write_csv(pl.DataFrame(table), folder / file)


def _spict(usable: Observed) -> pl.DataFrame:
    empty = pl.DataFrame(schema={"series": pl.String, **dict.fromkeys(("time", "index", "stdevfacI"), pl.Float64)})
    columns = [pl.col("time", "index"), (pl.col("se") / pl.col("se").mean()).alias("stdevfacI")]
    return pl.concat([empty, *(rows.select(pl.lit(one.name).alias("series"), *columns) for one, rows in usable)])
