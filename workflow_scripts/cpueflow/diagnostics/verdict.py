"""One verdict on an index, from the findings of its run. The console, the paper and the export all follow it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import polars as pl

from cpueflow.core.errors import series_of, spans
from cpueflow.core.findings import Consequence, Finding, Kind
from cpueflow.diagnostics import trends
from cpueflow.diagnostics.retrospective import retrospective
from cpueflow.index.index_table import LARGE_SE

LARGE_CV, LARGE_RHO, LARGE_SHIFT = 0.5, 0.15, 0.2
_BIASES = (
    Kind.COVARIATE_FROM_CATCH,
    Kind.RATE_FILTER_SELECTS,
    Kind.ENCOUNTER_LACKS_EFFORT,
    Kind.AREAS_MISWEIGHTED,
    Kind.FAMILY_MISCHOSEN,
    Kind.TOTALS_UNWEIGHTED,
)
"""The biases that a published method has by design. Each is found only where the data show it."""


def known_biases(findings: Iterable[Finding]) -> Iterator[Finding]:
    """For a published recipe whose variant the analyst has not chosen."""
    if biases := list(dict.fromkeys(it.brief for it in findings if it.kind in _BIASES)):
        yield Finding.of(Kind.KNOWN_BIAS, biases=series_of(biases))


def doubts_of_index(index: pl.DataFrame) -> Iterator[Finding]:
    """From index.csv. A year in which nobody fished says nothing against the rest."""
    fished = index.filter(pl.col("n") > 0)
    usable = fished.filter(pl.col("index") > 0, pl.col("se_log") <= LARGE_SE)
    if usable.height < max(2, fished.height / 2):
        yield Finding.of(Kind.TOO_FEW_YEARS, usable=usable.height, total=fished.height, limit=LARGE_SE)
    elif fished.select(pl.median("cv") > LARGE_CV).item():
        yield Finding.of(Kind.LARGE_CV, limit=LARGE_CV)


def doubts_of_runs(
    index: pl.DataFrame, runs: Mapping[str, pl.DataFrame], peels: Mapping[int, pl.DataFrame]
) -> Iterator[Finding]:
    for run in trends.rank_runs(index, runs).head(1).filter(pl.col("shift").abs() > LARGE_SHIFT).to_dicts():
        is_reversed = run["trend"] * run["main_trend"] < 0
        change = "reverses its trend" if is_reversed else f"moves the end of its trend by {abs(run['shift']):.0%}"
        yield Finding.of(Kind.SENSITIVE, name=run["run"], change=change)
    if (result := retrospective(index, peels)) and abs(result.rho) > LARGE_RHO:
        yield Finding.of(Kind.RETROSPECTIVE_PATTERN, rho=result.rho)


def verdict(findings: Sequence[Finding]) -> Finding:
    """As grave as the worst of one run's findings."""
    reasons = list(dict.fromkeys(it.brief for it in findings if it.withholds and not it.years))
    said = _BIASES if any(it.kind is Kind.KNOWN_BIAS for it in findings) else ()
    doubts = [it.brief for it in findings if it.consequence is Consequence.CAUTION and it.kind not in said]
    doubts = list(dict.fromkeys([*_of_years(findings), *doubts]))
    if reasons:
        besides = f" Besides, {_clauses(doubts)}." if doubts else ""
        return Finding.of(Kind.UNTRUSTED, reasons=_clauses(reasons), besides=besides)
    return Finding.of(Kind.USE_WITH_CARE, doubts=_clauses(doubts)) if doubts else Finding.of(Kind.PASSED)


def _clauses(clauses: list[str]) -> str:
    """Three or more are set apart by semicolons, since they may hold commas."""
    return series_of(clauses) if len(clauses) < 3 else f"{'; '.join(clauses[:-1])}; and {clauses[-1]}"


def _of_years(findings: Sequence[Finding]) -> Iterator[str]:
    """The withheld years first. A flag on one region or quarter has that as its subject, and is left to its table."""
    grave = (it for it in findings if it.consequence >= Consequence.FLAG and it.years and it.kind is not Kind.NO_ROWS)
    for finding in sorted(grave, key=lambda it: -it.consequence):
        if finding.withholds or not finding.subject:
            verb = f"{'is' if len(finding.years) == 1 else 'are'} {'withheld' if finding.withholds else 'flagged'}"
            yield f"{spans(finding.years)} {verb} ({finding.brief})"
