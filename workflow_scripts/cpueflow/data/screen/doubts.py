"""Tells the analyst what the screen found, and which years of the index it puts in doubt."""

import numpy as np
import polars as pl

from cpueflow.core.errors import listing
from cpueflow.core.findings import Kind, tell
from cpueflow.data.screen.findings import Finding, find

_MATTERS = np.log(1.1)
_MOST_NAMED = 12


def screen_units(rows: pl.DataFrame) -> pl.DataFrame:
    """Warn of values that seem to be in another unit, and give the file, line, column and value of each.

    The rows must still have their `file` and `line`.
    """
    cells = [pl.DataFrame(schema={"file": pl.String, "line": pl.UInt32, "column": pl.String, "value": pl.Float64})]
    for finding in find(rows):
        name, suspects = finding.column, rows.filter(finding.rows).sort(pl.col("file").cast(pl.String), "line")
        years, detail = _years_moved(finding, rows), _whereabouts(finding, suspects, rows)
        kind = Kind.UNIT_SLIP if years else Kind.SLIGHT_UNIT_SLIP
        tell(kind, years=years, column=name, sentence=_in_words(finding, suspects), detail=detail)
        cell = suspects.select("file", "line", column=pl.lit(name), value=pl.col(name))
        cells.append(cell.cast(cells[0].schema))
    return pl.concat(cells)


def _years_moved(finding: Finding, rows: pl.DataFrame) -> list[int]:
    """The years whose catch rate would change by a tenth if the rows were mended, by any of the usual means."""
    error = pl.lit(pl.Series(finding.rows)) * np.log(finding.factor)
    catch, effort = (pl.col(name) / (error * (name == finding.column)).exp() for name in ("catch", "effort"))
    table = rows.select("year", "catch", "effort", error=error, mended_catch=catch, mended_effort=effort)
    given, mended = ((pl.col(f"{prefix}catch"), pl.col(f"{prefix}effort")) for prefix in ("", "mended_"))
    changes = table.group_by("year").agg(
        of_logs=pl.col("error").mean(),
        of_totals=(given[0].sum() / given[1].sum() * mended[1].sum() / mended[0].sum()).log(),
        of_rates=((given[0] / given[1]).sum() / (mended[0] / mended[1]).sum()).log(),
    )
    return sorted(changes.filter(pl.any_horizontal(pl.exclude("year").fill_nan(0).abs() > _MATTERS))["year"])


def _in_words(finding: Finding, suspects: pl.DataFrame) -> str:
    """For the report too, so it names no vessel or file and gives no value."""
    ratio = float(f"{max(finding.factor, 1 / finding.factor):.1g}")
    size = f"{ratio:,.0f} times {'larger' if finding.factor > 1 else 'smaller'}"
    rows = "one row" if len(suspects) == 1 else f"{len(suspects):,} rows"
    beside = ", while the catch does not follow it" if finding.column == "effort" else ""
    example = {"effort": ", as to thousands of hooks", "catch": ", as from numbers to weight"}.get(finding.column, "")
    return (
        f"In {rows} of {_spans(suspects['year'].unique().sort().to_list())}, {finding.column} is about {size} than in "
        f"comparable rows{beside}. They were used as they stand. If its units change{example}, or a value was "
        "mistyped, mend the files or leave the rows out with `filters`."
    )


def _whereabouts(finding: Finding, suspects: pl.DataFrame, rows: pl.DataFrame) -> str:
    name = finding.column
    values = rows[name].cast(pl.Float64).to_numpy()
    theirs, usual = np.median(values[finding.rows]), np.median(values[~finding.rows & (values > 0)])
    files = [
        f"{file}, line{'s' * (len(part) > 1)} {_spans(part['line'].to_list())}"
        for (file,), part in suspects.group_by("file", maintain_order=True)
    ]
    more = f"; and {len(files) - _MOST_NAMED:,} more files" if len(files) > _MOST_NAMED else ""
    sentences = [f"The rows: {'; '.join(files[:_MOST_NAMED])}{more}."]
    for source in ("fleet", "vessel"):
        if source in rows and 0 < len(names := set(suspects[source].drop_nulls())) < rows[source].n_unique():
            sentences.append(f"Their {source}{'s' * (len(names) > 1)}: {listing(sorted(names), 2 * _MOST_NAMED)}.")
    own = f"{'Its' if len(suspects) == 1 else 'Their median'} {name} is {theirs:,.6g}"
    return " ".join([*sentences, f"{own}, where {usual:,.6g} is usual."])


def _spans(numbers: list[int]) -> str:
    """Rising numbers, as in 3, 7–9, 12."""
    runs = np.split(np.array(numbers), np.flatnonzero(np.diff(numbers) > 1) + 1)
    return listing((f"{run[0]}–{run[-1]}" if run[-1] > run[0] else run[0] for run in runs), _MOST_NAMED)
