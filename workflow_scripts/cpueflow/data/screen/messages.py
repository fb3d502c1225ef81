"""Tells the analyst what the screen did, and asks what only the analyst can say.

Files, lines, vessels, counts and values go in a finding's detail or in a refusal, neither of which is shared.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from cpueflow.config.preparing import Suspect
from cpueflow.core.errors import figure, listing, spans
from cpueflow.core.findings import Kind, tell
from cpueflow.data.screen.slips import Cause, Slip, is_a_catch
from cpueflow.data.screen.suspect_entries import as_entries, entries_for

_MOST_NAMED = 12
_LONGEST_HINT = 300
_EVIDENCE = {
    Cause.DATE: "the date lies far from the rest of its trip or of the series, or stands for one that is not known",
    Cause.POSITION: "the position is 0°, or lies far from all others",
    Cause.REPEAT: "nearly every row of a year, a month or a vessel's year is there more than once; one of each is used",
    Cause.TOTAL: "the effort and the catch are the sums of those of other rows",
    Cause.SWAP: "the catch is greater than the effort, and each would be ordinary in the other's column",
    Cause.CODE: "{column} has a value that stands out as a code for not known",
    Cause.UNIT: "{column} is about {size} than in comparable rows",
    Cause.FALSE_ZERO: "the catch is zero throughout, where comparable rows show that some must have been caught",
    Cause.LOST_ZERO: "no catch is zero, though small catches are as common as in the years that have many zeros",
}


def tell_set_aside(slip: Slip, rows: pl.DataFrame, compared: np.ndarray, wanted: np.ndarray) -> None:
    entries, hints = entries_for(slip, rows, compared), []
    if slip.cause is Cause.UNIT and slip.rows.sum() > 1:
        hints.append(f"to convert them, {as_entries(_converting(entries, slip, rows))}")
    hints.append(f"to use them as they stand, {as_entries(entries)}")
    hint = f" Under `suspect`, list: {'; '.join(hints)}." if len(hints[-1]) < _LONGEST_HINT else ""
    years, detail = rows["year"].filter(slip.rows & wanted).unique(), _whereabouts(slip, rows, compared, wanted)
    tell(Kind.SUSPECT_ROWS, years=years, evidence=evidence(slip), detail=detail + hint)


def tell_choice(choice: Suspect, rows: pl.DataFrame, named: np.ndarray, wanted: np.ndarray) -> None:
    if not named.any() and rows["year"].is_between(*choice.years).any():
        tell(Kind.CHOICE_NAMES_NO_ROW, years=range(choice.years[0], choice.years[1] + 1), detail=as_entries([choice]))
    if not (named & wanted).any():
        return
    own, column = rows.filter(named & wanted), choice.column
    done = {
        "convert": f"had their {column} multiplied by {choice.factor or 1:,.6g}",
        "set_aside": f"were set aside, for doubt of their {column or 'record'}",
        "keep": f"were kept with their {column or 'record'} as it stands",
    }
    years, detail = own["year"].unique(), f"That is {_counted(len(own))}."
    which = "all the rows" if len(own) == rows["year"].is_in(years.implode()).sum() else "some rows"
    tell(Kind.SUSPECT_CHOICE, years=years, done=done[choice.action], which=which, detail=detail)


def question(slips: list[Slip], rows: pl.DataFrame, compared: np.ndarray, choices: Sequence[Suspect]) -> str:
    lines, forms = [], {name: list(choices) for name in ("convert", "set aside", "keep")}
    for slip in slips:
        years = spans(rows["year"].filter(slip.rows).unique().sort())
        lines.append(f"In {years}, {evidence(slip)}. {_whereabouts(slip, rows, compared, compared)}")
        entries = entries_for(slip, rows, compared)
        forms["set aside"] += [entry.model_copy(update={"action": "set_aside"}) for entry in entries]
        forms["keep"] += entries
        if slip.cause is not Cause.UNIT:
            lines[-1] += " Since the model has censored catches, it may instead be the most that could be recorded."
            forms.pop("convert", None)
            continue
        forms["convert"] += _converting(entries, slip, rows)
        if np.log10(_factor(slip, rows)) % 1:
            lines[-1] += " The factor below is a guess that includes any real change, so put the true one in its place."
    verb = "Replace the fleet's `suspect` with one of these lines" if choices else "Add one of these lines to the fleet"
    advice = f"The data cannot show which rows are right, so nothing was fitted. Mend the files, or choose. {verb}:"
    return "\n".join([*lines, advice, *(f"{shown(entries)}  # {name}" for name, entries in forms.items())])


def shown(choices: Iterable[Suspect]) -> str:
    """Indented as a fleet's keys are."""
    return f"    suspect: [{as_entries(choices)}]"


def _converting(entries: list[Suspect], slip: Slip, rows: pl.DataFrame) -> list[Suspect]:
    return [entry.model_copy(update={"action": "convert", "factor": _factor(slip, rows)}) for entry in entries]


def _factor(slip: Slip, rows: pl.DataFrame) -> float:
    """What would mend the slip: a power of ten if it is near one, or if every catch is a multiple of one."""
    assert slip.column
    own, power = rows[slip.column].filter(slip.rows), 10.0 ** round(np.log10(slip.factor))
    is_multiple = is_a_catch(slip.column) and power > 1 and (own % power == 0).all()
    return 1 / power if is_multiple or 1 / 1.7 < slip.factor / power < 1.7 else float(f"{1 / slip.factor:.2g}")


def evidence(slip: Slip) -> str:
    ratio = float(f"{max(slip.factor, 1 / slip.factor):.1g}")
    size = f"{ratio:,.0f} times {'larger' if slip.factor > 1 else 'smaller'}"
    beside = ", while the catch does not follow it" if (slip.cause, slip.column) == (Cause.UNIT, "effort") else ""
    return _EVIDENCE[slip.cause].format(column=slip.column, size=size) + beside


def _whereabouts(slip: Slip, rows: pl.DataFrame, compared: np.ndarray, wanted: np.ndarray) -> str:
    own = rows.filter(slip.rows & wanted).sort(pl.col("file").cast(pl.String), "line")
    files = [
        f"{file}, line{'s' if len(part) > 1 else ''} {spans(part['line'].unique(maintain_order=True), _MOST_NAMED)}"
        for (file,), part in own.group_by("file", maintain_order=True)
    ]
    more = f"; and {len(files) - _MOST_NAMED:,} more files" if len(files) > _MOST_NAMED else ""
    sentences = [f"That is {_counted(len(own))}: {'; '.join(files[:_MOST_NAMED])}{more}."]
    for source in ("fleet", "vessel"):
        if source in rows and 0 < len(names := set(own[source].drop_nulls())) < rows[source].n_unique():
            sentences.append(f"The {source}{'s' if len(names) > 1 else ''}: {listing(sorted(names), 2 * _MOST_NAMED)}.")
    if (name := slip.column) and slip.cause is Cause.CODE:
        sentences.append(f"The code: {listing(f'{value:.10g}' for value in own[name].unique().sort())}.")
    elif name and slip.cause is Cause.UNIT:
        others = rows[name].filter(compared & ~slip.rows)
        theirs, usual = (np.median(values.filter(values > 0)) for values in (own[name], others))
        what = f"median {name}" if len(own) > 1 else name
        sentences.append(f"The {what} is {figure(theirs)}, where {figure(usual)} is usual.")
    return " ".join(sentences)


def _counted(rows: int) -> str:
    return "one row" if rows == 1 else f"{rows:,} rows"
