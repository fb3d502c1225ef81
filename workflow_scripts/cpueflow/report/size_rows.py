"""Compositions as Stock Synthesis's rows of lengths and of ages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from cpueflow.core import files
from cpueflow.core.findings import Kind, tell
from cpueflow.data.sizes.reading import BOTH, FEMALE, MALE
from cpueflow.report.assessment import Exported, Timing
from cpueflow.report.document import printable

_COMBINED, _JOINT = 0, 3
"""Stock Synthesis's codes for a composition of both sexes together, and for one by sex and size."""
_HEADS = {
    "length": ("year month fleet sex part Nsamp", "0"),
    "age": ("year month fleet sex part ageerr Lbin_lo Lbin_hi Nsamp", "0 1 -1 -1"),
}


@dataclass(frozen=True)
class SizeRows:
    """The compositions of one Stock Synthesis fleet."""

    of: Exported
    number: int
    table: pl.DataFrame
    """Rows of compositions.csv, with `within` if they are by step."""


def write_size_files(fleets: Sequence[SizeRows], timing: Timing, sexes: int | None, folder: Path) -> None:
    """`sexes` are those of the assessment's model. By default it has two if any fleet's fish were sexed."""
    sexes = sexes or 1 + any((fleet.table["sex"] != BOTH).any() for fleet in fleets)
    for measure in _HEADS:
        if own := [(it, rows) for it in fleets if (rows := it.table.filter(measure=measure)).height]:
            name, bins = f"ss3_{measure}s.txt", [set(rows["bin"]) for _, rows in own]
            if len(edges := sorted(set.intersection(*bins))) < 2:
                tell(Kind.NO_SHARED_BINS, name=name)
                continue
            if any(len(each) > len(edges) for each in bins):
                tell(Kind.BINS_MERGED, name=name, edges=" ".join(f"{edge:g}" for edge in edges))
            files.write_text(folder / name, "\n".join([*_lines(own, measure, edges, timing, sexes), ""]))


def _lines(
    fleets: Sequence[tuple[SizeRows, pl.DataFrame]], measure: str, edges: list[float], timing: Timing, sexes: int
) -> Iterator[str]:
    head, fixed = _HEADS[measure]
    yield f"#_For a model of {'two sexes, females first' if sexes == 2 else 'one sex'}. {timing.meaning}"
    yield f"#_Its data file must have these {len(edges)} {measure} bins:"
    yield f"#_ {' '.join(f'{edge:g}' for edge in edges)}"
    yield f"#_{head} datavector"
    for fleet, rows in sorted(fleets, key=lambda it: it[0].number):
        is_catch = rows["weighted_by"][0] == "catch"
        name = " ".join(printable(fleet.of.name).split())
        rows = timing.timed(fleet.of, rows).with_columns(**timing.year_and_month(of_whole_season=is_catch))
        for step in rows.sort("time", maintain_order=True).partition_by("time", maintain_order=True):
            year, month, size, weights = step.select("year", "month", "n_effective", "weighted_by").row(0)
            code, values = _vector(step, edges, sexes)
            vector = " ".join(f"{value:.6g}" for value in values)
            yield f"{year} {month:g} {fleet.number} {code} {fixed} {size:.6g} {vector} #_ {name}, by {weights}"
    yield " ".join(["-9999", *["0"] * (len(head.split()) - 1 + sexes * len(edges)), "# terminator"])


def _vector(step: pl.DataFrame, edges: list[float], sexes: int) -> tuple[int, np.ndarray]:
    """Unsexed fish take the sex ratio of their bin. If most were not sexed, the row is of both sexes together."""

    def summed(rows: pl.DataFrame) -> np.ndarray:
        return np.bincount(np.searchsorted(edges[1:], rows["bin"], "right"), rows["proportion"], len(edges))

    total, female, male = summed(step), summed(step.filter(sex=FEMALE)), summed(step.filter(sex=MALE))
    if sexes == 1 or (sexed := female + male).sum() < 0.5:
        return _COMBINED, np.pad(total, (0, (sexes - 1) * len(edges)))
    ratio = np.divide(female, sexed, out=np.full(len(edges), 0.5), where=sexed > 0)
    return _JOINT, np.concatenate([total * ratio, total * (1 - ratio)])
