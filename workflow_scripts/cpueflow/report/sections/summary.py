"""What a reader needs first: the index beside the nominal one, and a verdict in plain sentences."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy.special import stdtrit

from cpueflow.core.errors import listing
from cpueflow.core.findings import Consequence, Kind
from cpueflow.diagnostics import trends
from cpueflow.report.fleet import FleetRun
from cpueflow.report.sections import regions
from cpueflow.report.sections.index import headline
from cpueflow.report.wording import counted, model_in_words, signed
from cpueflow.report.writer import Writer

_RECENT_YEARS = 10


def write(fleet: FleetRun, paper: Writer) -> None:
    caveats = len(fleet.caveats)
    first, *of_periods = fleet.verdicts["statement"]
    paper.text(first, f"The fleet's chapter ends with {counted(caveats, 'caveat')}." if caveats else "", role="verdict")
    paper.bullets(of_periods)
    paper.bullets(fleet.statements(Consequence.WITHHOLD), warning=True)
    headline(fleet, paper)
    paper.text(*trend(fleet.index), see=["tables/index"])
    regions.headline(fleet, paper)
    origin = "stated" if fleet.settings.selection.strategy == "none" else "selected"
    model = model_in_words(fleet.model, plain=True)
    paper.text(f"The {'pinned' if fleet.settings.pin else origin} model is {model}.")
    paper.bullets(paper.highlights)
    if fleet.rule.confidential and not fleet.rule.applies:
        paper.bullets([fleet.rule.statement], warning=True)


def withheld(fleet: FleetRun) -> list[str]:
    """The series that would have been exported and cannot be trusted: the fleet's own, or else its periods'."""
    exported = fleet.verdicts.filter(pl.col("run").is_not_null() == bool(fleet.settings.periods))
    runs = exported.filter(kind=Kind.UNTRUSTED.label)["run"]
    return [f"{fleet.name} {run}" if run else fleet.name for run in runs]


def trend(index: pl.DataFrame) -> Iterator[str]:
    if len(years := trends.common_years([index])) > 1:
        phases = trends.phases(index)
        if {-1, 1} <= {phase.direction for phase in phases}:
            moves = (f"{_changed(phase)} from {phase.first} to {phase.last}" for phase in phases)
            yield f"Standardised CPUE {', then '.join(moves)}."
            yield f"Over all the years, it {_moved(index, years)} on average."
        else:
            yield f"From {years[0]} to {years[-1]}, standardised CPUE {_straight(index, years, in_all=True)}."
        nominal = index.filter(pl.col("year").is_in(years)).select("year", index="nominal")
        if len(own := trends.common_years([nominal])) > 1:
            yield f"Nominal CPUE {_moved(nominal, own)}."
        recent = [year for year in years if year > years[-1] - _RECENT_YEARS]
        if 4 <= len(recent) <= 0.75 * len(years):
            yield f"Since {recent[0]}, standardised CPUE {_straight(index, recent)}."
        if zeros := index.filter(index=0)["year"].to_list():
            yield f"Trends are on the log scale, so they leave out {listing(zeros)}, when the index was zero."
    if (cvs := index["cv"].drop_nulls()).len():
        yield f"The coefficient of variation (CV) of the index is {np.median(cvs.to_numpy()):.2f} in the median year."
    last = index.drop_nulls("index").sort("year").row(-1, named=True)
    interval = "no interval" if last["lower"] is None else f"an interval of {last['lower']:.2f} to {last['upper']:.2f}"
    yield f"The index for {last['year']} is {last['index']:.2f}, with {interval}."


def _straight(index: pl.DataFrame, years: list[int], in_all: bool = False) -> str:
    """It rose or fell only if the interval of the slope leaves out zero."""
    moved = _moved(index, years)
    if len(years) < 4:
        return moved
    line, covariance = np.polyfit(np.subtract(years, years[0]), np.log(trends.values(index, years)), 1, cov=True)
    limits = np.expm1(line[0] + np.array([-1, 1]) * stdtrit(len(years) - 2, 0.975) * np.sqrt(covariance[0, 0]))
    moved += f" (95% confidence interval {signed(limits[0])} to {signed(limits[1])})"
    if limits[0] < 0 < limits[1]:
        return f"had no clear trend: it {moved}"
    whole = np.expm1(line[0] * (years[-1] - years[0]))
    return moved + (f", which comes to {abs(whole):.0%} in all" if in_all else "")


def _moved(index: pl.DataFrame, years: list[int]) -> str:
    change = trends.yearly_change(index, years) or 0
    return f"{'rose' if change > 0 else 'fell'} by {abs(change):.1%} a year"


def _changed(phase: trends.Phase) -> str:
    if not phase.direction:
        return "changed little"
    if phase.ratio >= 2:
        return f"rose about {phase.ratio:.1f}-fold"
    return f"{'rose' if phase.ratio > 1 else 'fell'} by about {abs(phase.ratio - 1):.0%}"
