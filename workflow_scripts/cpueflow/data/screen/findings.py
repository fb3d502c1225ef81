"""Decides which shifts look like a change of unit, and which like a change in the fishing."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
import polars as pl

from cpueflow.config.reading import Columns
from cpueflow.data.prepare.checks import HOOKS_IN_A_SET
from cpueflow.data.screen.shifts import Shift, Strata, gaps

_LEAST_GAP = np.log(5)
_MOST_PASSES = 4
_FEW = 10
_LUCK = 3.5
"""Added to the least shift, over the root of its rows: one lucky trip of six sets may catch twentyfold."""
_SHORT_LINE = 500
_ENDS = (0.02, 0.25, 0.9)


@dataclass(frozen=True)
class Finding:
    column: str
    rows: np.ndarray
    """A mask."""
    factor: float
    """How many times the other rows' values theirs are."""


def find(rows: pl.DataFrame) -> Iterator[Finding]:
    """Effort goes first, since a catch rate says nothing of the catch where the effort is wrong."""
    strata, trusted = Strata(rows), np.ones(len(rows), dtype=bool)
    for finding in _Effort(rows, "effort", strata).findings(trusted):
        trusted = trusted & ~finding.rows
        yield finding
    for column in rows:
        if column.name in ("catch", "swordfish", "tunas") or column.name.startswith("species_"):
            yield from _Catch(rows, column.name, strata).findings(trusted)
        elif _is_a_measure(column):
            yield from _Column(rows, column.name, strata).findings(np.ones(len(rows), dtype=bool))


def _is_a_measure(column: pl.Series) -> bool:
    """Hooks between floats, or a covariate that is neither a code nor an anomaly."""
    if column.name in {*Columns.model_fields, "line"} - {"hbf"} or not column.dtype.is_numeric():
        return False
    return column.n_unique() >= _FEW and not (column < 0).any()


class _Column:
    """The screen of one column of positive numbers. A zero is right in any unit."""

    clearance = 8
    least_factors = (20, 20)
    """The smallest that is reported among sets, and among rows that sum many. Deep gear is sevenfold shallow gear."""

    def __init__(self, rows: pl.DataFrame, name: str, strata: Strata) -> None:
        self.rows, self.name, self.strata = rows, name, strata
        self.values = rows[name].cast(pl.Float64).to_numpy()
        self.are_sets = bool(np.median(rows["effort"].to_numpy()) <= HOOKS_IN_A_SET[1])
        self.least = np.log(self.least_factors[not self.are_sets])

    def findings(self, trusted: np.ndarray) -> list[Finding]:
        found: list[Finding] = []
        for _ in range(_MOST_PASSES):
            positive = trusted & (self.values > 0)
            if (shift := self._clearest(trusted, positive)) is None:
                break
            own, others = shift.rows & positive, shift.others & positive
            rows, size = (others, -shift.size) if self._others_are_wrong(own, others) else (own, shift.size)
            trusted = trusted & ~rows
            _add(found, Finding(self.name, rows, float(np.exp(size))))
        return found

    def _clearest(self, trusted: np.ndarray, positive: np.ndarray) -> Shift | None:
        logs = np.log(self.values, out=np.full(len(positive), np.nan), where=positive)
        if not positive.any() or np.nanmax(logs) - np.nanmin(logs) < self.least:
            return None
        grouped = (Shift(each.rows & trusted, each.others & trusted, each.size) for each in self.shifts(logs))
        compared = (shift for shift in grouped if (shift.others & positive).any())
        return next(chain(filter(self.confirms_gap, self.gaps(logs)), filter(self.confirms, compared)), None)

    def _others_are_wrong(self, own: np.ndarray, others: np.ndarray) -> bool:
        """The fewer rows are taken to be wrong, unless their values say otherwise; of two halves, the later."""
        own_is_right, others_are_right = (
            self.looks_right(self.values[one], self.values[other]) for one, other in ((own, others), (others, own))
        )
        if own_is_right != others_are_right:
            return own_is_right
        years = self.rows["year"].to_numpy()
        return bool(2 * own.sum() > others.sum() and years[own].mean() < years[others].mean() - 1)

    def gaps(self, logs: np.ndarray) -> Iterator[Shift]:
        return gaps(logs, _LEAST_GAP)

    def shifts(self, logs: np.ndarray) -> Iterator[Shift]:
        return self.strata.shifts(logs, self.least, self.clearance)

    def confirms_gap(self, shift: Shift) -> bool:
        """A few values near zero are common, and harmless."""
        return abs(shift.size) >= self.least and (shift.size > 0 or shift.rows.sum() >= _FEW)

    def confirms(self, shift: Shift) -> bool:
        """A unit moves the smallest values as far as the largest. Abundance leaves some sets with one fish."""
        own, others = (self.values[mask & (self.values > 0)] for mask in (shift.rows, shift.others))
        if abs(shift.size) < self.least + _LUCK / np.sqrt(len(own)):
            return False
        moved = np.log(np.quantile(own, _ENDS) / np.quantile(others, _ENDS)) / shift.size
        return bool(((moved > 0.6) & (moved < 1.6)).all())

    def looks_right(self, values: np.ndarray, others: np.ndarray) -> bool:
        """Whether these values, beside the others, look as this column's should."""
        return False


class _Effort(_Column):
    clearance = 4
    least_factors = (6, 8)

    def confirms(self, shift: Shift) -> bool:
        """Where effort is really a thousandth, as in a little-fished cell, so is the catch."""
        catch = self.rows["catch"].to_numpy()
        caught, usual = catch[shift.rows].sum(), catch[shift.others].sum()
        if not usual:
            return False
        expected = usual * self.values[shift.rows].sum() / self.values[shift.others].sum()
        # Chance is judged against a typical catch, which serves for weights as for numbers.
        typical = np.median(catch[shift.others & (catch > 0)])
        if shift.size > 0:
            return expected > _FEW * typical and caught < expected * np.exp(-0.7 * shift.size)
        return caught > expected * np.exp(-0.7 * shift.size) and (caught > _FEW * typical or expected < typical / 100)

    confirms_gap = confirms

    def looks_right(self, values: np.ndarray, others: np.ndarray) -> bool:
        usual, other = np.median(values), np.median(others)
        like_a_set = _SHORT_LINE <= usual <= HOOKS_IN_A_SET[1] and (other < _SHORT_LINE or "date" in self.rows)
        return bool(like_a_set or (other < HOOKS_IN_A_SET[0] and usual >= _SHORT_LINE))


class _Catch(_Column):
    clearance = 5
    least_factors = (6, 11)

    def gaps(self, logs: np.ndarray) -> Iterator[Shift]:
        """Where effort varies a thousandfold, an enormous catch may show only in its rate."""
        yield from super().gaps(logs)
        if not self.are_sets:
            rates = logs - np.log(self.rows["effort"].to_numpy())
            yield from (shift for shift in gaps(rates, self.least) if shift.size > 0)

    def shifts(self, logs: np.ndarray) -> Iterator[Shift]:
        rates = logs - np.log(self.rows["effort"].to_numpy())
        # A vessel may turn from one target species to another between trips.
        least = self.least if self.name == "catch" else np.log(15)
        # In summed data a source is a flag, and flags that seek different species differ a hundredfold.
        yield from self.strata.shifts(rates, least, self.clearance, across_sources=self.are_sets)

    def confirms(self, shift: Shift) -> bool:
        """Where fish are really many times as common, far fewer sets catch none."""
        high, low = (shift.rows, shift.others)[:: 1 if shift.size > 0 else -1]
        zeros, own_zeros = ((self.values[side] == 0).mean() for side in (low, high))
        return super().confirms(shift) and (zeros < max(0.05, 5 / high.sum()) or own_zeros > zeros / 8)

    def looks_right(self, values: np.ndarray, others: np.ndarray) -> bool:
        return bool((values % 1 == 0).all() and (values == 1).mean() > 0.02)


def _add(found: list[Finding], new: Finding) -> None:
    """One slip may come to light in several passes."""
    for at, old in enumerate(found):
        if 1 / 3 < new.factor / old.factor < 3:
            found[at] = Finding(old.column, old.rows | new.rows, old.factor)
            return
    found.append(new)
