"""Screens a fleet's rows: applies the analyst's choices, sets aside the slips that are left, or stops to ask."""

from dataclasses import replace
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import polars as pl

from cpueflow.config.preparing import Filters, Suspect
from cpueflow.config.root import Fleet
from cpueflow.core import findings
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, tell
from cpueflow.data.prepare.accounts import tally
from cpueflow.data.prepare.filters import apply_filters
from cpueflow.data.screen import messages
from cpueflow.data.screen.column_checks import check_conventions
from cpueflow.data.screen.depleted_years import check_soundness
from cpueflow.data.screen.search import search
from cpueflow.data.screen.slips import Cause, Slip, mask, mask_at, rows_of
from cpueflow.data.screen.suspect_entries import converted, named_by

Entries = list[tuple[Suspect, np.ndarray]]
"""The analyst's choices, each with the rows that it names."""

_SUSPECTS = pl.Schema(
    {"file": pl.String(), "line": pl.UInt32(), "column": pl.String(), "value": pl.Float64(), "reason": pl.String()}
)


class Screened(NamedTuple):
    rows: pl.DataFrame
    removed: list[pl.DataFrame]
    """The account of the rows set aside, by reason and year."""
    suspects: pl.DataFrame
    """The file, line, column, value and reason of each of them."""


def screen(rows: pl.DataFrame, fleet: Fleet, filters: Filters, unread: pl.DataFrame | None = None) -> Screened:
    """The rows have their `file` and `line`, and are yet to be filtered. `unread` are those that reading lost.

    Every year is searched, so that a peel or a period sees what the main run sees. Only their own years are acted on.
    """
    first, last = filters.years or (None, None)
    in_years = pl.col("year").is_between(first or 0, last or 9999)
    wanted = mask(rows, in_years)
    entries = [(choice, named_by(choice, rows)) for choice in fleet.suspect]
    rows, chosen, kept = _apply(entries, rows, wanted)
    selected = _selected(rows, filters, fleet.index.year_start)
    recorded = rows.drop(*fleet.environment)
    compared = selected & ~rows_of(chosen, len(rows))
    slips = search(recorded, compared, kept)
    if chosen:
        doubted = rows_of(search(recorded, selected, kept), len(rows))
        for slip in (slip for slip in chosen if (slip.rows & selected & wanted).any() and not doubted[slip.rows].any()):
            tell(Kind.CHOICE_NEEDLESS, years=rows["year"].filter(slip.rows & wanted))
    slips = [slip for slip in slips if (slip.rows & wanted).any()]
    _refuse_bad_conversions(entries, slips)
    if fleet.model.censored and (caps := [slip for slip in slips if _may_be_a_cap(slip, rows)]):
        raise UserError(messages.question(caps, rows, compared, fleet.suspect))
    undecided = [slip for slip in slips if _is_open(slip, rows["year"], compared)]
    # Years that are all in one unit give the same index in any.
    if asked := [slip for slip in undecided if (compared & wanted & ~slip.rows).any()]:
        raise UserError(messages.question(asked, rows, compared, fleet.suspect))
    slips = [slip for slip in slips if not any(slip is other for other in undecided)]
    for slip in slips:
        messages.tell_set_aside(slip, rows, compared, wanted)
    aside = [replace(slip, rows=slip.rows & wanted) for slip in (*chosen, *slips)]
    check_soundness(rows["year"], selected & wanted, aside, None if unread is None else unread.filter(in_years))
    check_conventions(rows.select(pl.col("^(effort|date|lat)$")).filter(compared & wanted))
    return _without(rows, aside)


def _apply(
    entries: Entries, rows: pl.DataFrame, wanted: np.ndarray
) -> tuple[pl.DataFrame, list[Slip], dict[str | None, np.ndarray]]:
    """The rows as converted, those to be set aside, and by column those to be kept. Entries name the rows as read."""
    for (one, own), (other, others) in combinations(entries, 2):
        is_idle = one.action == other.action != "convert"
        if one.column == other.column and not is_idle and (own & others).any():
            both = messages.shown([one, other])
            raise UserError(f"suspect: two entries name the same rows. Narrow one of them.\n{both}")
    aside, kept = [], dict[str | None, np.ndarray]()
    for choice, named in entries:
        messages.tell_choice(choice, rows, named, wanted)
        if choice.action == "convert":
            rows = converted(rows, choice, named)
        elif choice.action == "keep":
            kept[choice.column] = kept.get(choice.column, False) | named
        else:
            aside.append(Slip(Cause.CHOSEN, named, choice.column))
    return rows, aside, kept


def _selected(rows: pl.DataFrame, filters: Filters, year_start: int) -> np.ndarray:
    """The rows that pass the filters on places and values. Other gears and grounds are not comparable with them."""
    of_kind = filters.model_copy(update={"years": None, "activity": None, "reporting_rate": None})
    with findings.collecting():
        passed = apply_filters(rows.with_columns(line=pl.int_range(pl.len())), of_kind, year_start=year_start)
    return mask_at(passed.rows["line"].to_numpy(), len(rows))


def _refuse_bad_conversions(entries: Entries, slips: list[Slip]) -> None:
    """A file that has since been mended would be converted a second time."""
    for (choice, named), slip in product(entries, slips):
        is_same = choice.action == "convert" and (slip.cause, slip.column) == (Cause.UNIT, choice.column)
        if is_same and 2 * (named & slip.rows).sum() > named.sum():
            raise UserError(
                f"suspect: after this entry, {messages.evidence(slip)}. If the files have been mended, remove the "
                f"entry; if not, correct its factor.\n{messages.shown([choice])}"
            )


def _may_be_a_cap(slip: Slip, rows: pl.DataFrame) -> bool:
    """Where catches are censored, 99 may mean "99 or more". To set those rows aside would lose the largest catches."""
    return (slip.cause, slip.column) == (Cause.CODE, "catch") and (rows["catch"].filter(slip.rows) > 0).any()


def _is_open(slip: Slip, years: pl.Series, compared: np.ndarray) -> bool:
    """Whether the other rows could be the wrong ones: the slip's rows are many, or fill the first or last year."""
    if slip.cause is not Cause.UNIT:
        return False
    table = pl.DataFrame({"year": years, "own": slip.rows}).filter(compared)
    yearly = table.group_by("year").agg(pl.len(), pl.sum("own")).sort("year")
    ends = yearly.filter(4 * pl.col("len") >= pl.median("len"))[[0, -1]]
    return bool(3 * slip.rows.sum() > compared.sum() or (2 * ends["own"] > ends["len"]).any())


def _without(rows: pl.DataFrame, aside: list[Slip]) -> Screened:
    left, reasons, cells = np.ones(len(rows), dtype=bool), dict[str, np.ndarray](), [_SUSPECTS.to_frame()]
    for slip in aside:
        own = slip.rows & left
        left &= ~own
        reasons[slip.reason] = reasons.get(slip.reason, False) | own
        value = pl.col(slip.column) if slip.column else None
        cell = rows.filter(own).select("file", "line", column=pl.lit(slip.column), value=value)
        cells.append(cell.with_columns(reason=pl.lit(slip.reason)).cast(_SUSPECTS))
    if not left.any():
        raise UserError(f"Every row was set aside: {'; '.join(reasons)}. See the setting `suspect`.")
    removed = [tally(rows.filter(own), f"set aside: {reason}") for reason, own in sorted(reasons.items())]
    return Screened(rows.filter(left), removed, pl.concat(cells))
