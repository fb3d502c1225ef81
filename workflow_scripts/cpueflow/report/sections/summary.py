"""What a reader needs first: the index beside the nominal one, and a verdict in plain sentences."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy.special import stdtrit

from cpueflow.comparison import trends
from cpueflow.core.errors import listing
from cpueflow.core.findings import Consequence
from cpueflow.report.fleet import FleetRun
from cpueflow.report.sections import cautions, regions, trust
from cpueflow.report.sections.index import headline
from cpueflow.report.wording import counted, model_in_words, series_of, signed
from cpueflow.report.writer import Writer

LARGE_CV = 0.5


def write(fleet: FleetRun, paper: Writer, findings: list[str]) -> None:
    withholding = fleet.findings(Consequence.WITHHOLD)
    paper.bullets(withholding["message"].to_list(), warning=True)
    headline(fleet, paper)
    paper.text(*trend(fleet.index), see=["tables/index"])
    found = fleet.findings(Consequence.CAUTION).filter(pl.col("run").is_null())["brief"].unique(maintain_order=True)
    doubts = [*found, *trust.doubts(fleet), *_doubts(fleet.index)]
    is_withheld = withholding.filter(pl.col("run").is_null(), pl.col("years").is_null()).height > 0
    paper.verdict(verdict(is_withheld, doubts, len(cautions.others(fleet))))
    regions.headline(fleet, paper)
    origin = "stated" if fleet.settings.selection.strategy == "none" else "selected"
    model = model_in_words(fleet.model, plain=True)
    paper.text(f"The {'pinned' if fleet.settings.pin else origin} model is {model}.")
    paper.bullets(findings)
    if fleet.rule.confidential and not fleet.rule.applies:
        paper.bullets([fleet.rule.statement], warning=True)


def verdict(is_withheld: bool, doubts: list[str], warnings: int) -> str:
    further = f" The fleet's chapter ends with {counted(warnings, 'warning')} to read first." * bool(warnings)
    if is_withheld:
        opening = "This index should not be used until the warnings above it are settled, so it is not exported."
        return opening + f" Besides, {series_of(doubts)}." * bool(doubts) + further
    if doubts:
        return f"This index should be used with care, because {series_of(doubts)}.{further}"
    if warnings:
        return f"The model passed its checks.{further}"
    return "The model passed its checks, and there are no warnings. Nothing that was tested speaks against this index."


def _doubts(index: pl.DataFrame) -> Iterator[str]:
    flagged = index.filter(pl.col("flag").fill_null("") != "").height
    if flagged > index.height / 4:
        yield f"{flagged} of its {index.height} years are flagged"
    if not (cvs := index["cv"].drop_nulls()).len():
        yield "it has no confidence intervals"
    elif np.median(cvs.to_numpy()) > LARGE_CV:
        yield f"its CV is above {LARGE_CV:g} in most years"


def trend(index: pl.DataFrame) -> Iterator[str]:
    years = trends.common_years([index])
    if (change := trends.yearly_change(index)) is not None:
        opening, limits = f"From {years[0]} to {years[-1]}, standardised CPUE", _limits(index, years)
        if limits is None:
            yield f"{opening} {_moved(change)}."
        else:
            interval = f"95% confidence interval {signed(limits[0])} to {signed(limits[1])}"
            if limits[0] < 0 < limits[1]:
                yield f"{opening} had no clear trend: it {_moved(change)} ({interval})."
            else:
                whole = (1 + change) ** (years[-1] - years[0]) - 1
                yield f"{opening} {_moved(change)} ({interval}), which comes to {abs(whole):.0%} in all."
        nominal = index.filter(pl.col("year").is_in(years)).select("year", index="nominal")
        if (change := trends.yearly_change(nominal)) is not None:
            yield f"Nominal CPUE {_moved(change)}."
        if zeros := index.filter(index=0)["year"].to_list():
            yield f"Trends are on the log scale, so they leave out {listing(zeros)}, when the index was zero."
    if (cvs := index["cv"].drop_nulls()).len():
        yield f"The coefficient of variation (CV) of the index is {np.median(cvs.to_numpy()):.2f} in the median year."
    last = index.drop_nulls("index").sort("year").row(-1, named=True)
    interval = "no interval" if last["lower"] is None else f"an interval of {last['lower']:.2f} to {last['upper']:.2f}"
    yield f"The index for {last['year']} is {last['index']:.2f}, with {interval}."


def _moved(change: float) -> str:
    return f"{'rose' if change > 0 else 'fell'} by {abs(change):.1%} a year"


def _limits(index: pl.DataFrame, years: list[int]) -> np.ndarray | None:
    """Of the yearly change, from the scatter of the years about the line."""
    if len(years) < 4:
        return None
    line, covariance = np.polyfit(np.subtract(years, years[0]), np.log(trends.values(index, years)), 1, cov=True)
    return np.expm1(line[0] + np.array([-1, 1]) * stdtrit(len(years) - 2, 0.975) * np.sqrt(covariance[0, 0]))
