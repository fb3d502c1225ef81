"""Looks for each kind of slip in turn, among the rows that the earlier searches have left."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from cpueflow.data.screen import entry_errors, false_zeros
from cpueflow.data.screen.dates import mistyped_dates
from cpueflow.data.screen.missing_codes import codes
from cpueflow.data.screen.positions import mistyped_positions
from cpueflow.data.screen.slips import Slip, mask_at
from cpueflow.data.screen.units import changes_of_unit


def search(rows: pl.DataFrame, compared: np.ndarray, kept: Mapping[str | None, np.ndarray]) -> list[Slip]:
    """The slips among the `compared` rows. `kept` has, by column, the rows that the analyst vouches for."""
    rows, left, slips = rows.filter(compared), np.flatnonzero(compared), []
    searches: list[Callable[[pl.DataFrame], Iterator[Slip]]] = [
        entry_errors.repeats,
        entry_errors.totals,
        mistyped_dates,
        mistyped_positions,
        entry_errors.swaps,
        codes,
        false_zeros.empty_years,
        lambda rest: changes_of_unit(rest, {column: vouched[left] for column, vouched in kept.items()}),
        false_zeros.empty_months,
        false_zeros.empty_vessels,
        false_zeros.years_without_zeros,
    ]
    for find in searches:
        sound = np.ones(len(rows), dtype=bool)
        for slip in find(rows) if len(rows) else []:
            wrong = slip.rows & sound & (~kept[slip.column][left] if slip.column in kept else True)
            if wrong.any():
                sound &= ~wrong
                slips.append(replace(slip, rows=mask_at(left[wrong], len(compared))))
        rows, left = rows.filter(sound), left[sound]
    return slips
