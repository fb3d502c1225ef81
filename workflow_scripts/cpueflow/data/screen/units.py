"""Decides which shifts look like a change of unit, and which like a change in the fishing."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain

import numpy as np
import polars as pl

from cpueflow.data.screen import catch_digits
from cpueflow.data.screen.catch_blocks import widened
from cpueflow.data.screen.scale_shifts import RowStrata, Shift, gaps
from cpueflow.data.screen.slips import HOOKS_IN_A_SET, Cause, Slip, are_sets, is_a_catch, measures

_LEAST_GAP = np.log(5)
_LEAST_LEAP = np.log(6)
_MOST_PASSES = 6
_FEW = 10
_LUCK = 3.5
"""A shift in n rows must clear the least size by this over √n, since one lucky trip may catch twentyfold."""
_SHORT_LINE = 500
_ENDS = (0.02, 0.25, 0.9)


def changes_of_unit(rows: pl.DataFrame, kept: Mapping[str | None, np.ndarray]) -> Iterator[Slip]:
    """`kept` has, by column, the rows that the analyst vouches for. The others are not compared with them."""
    strata, none = RowStrata(rows), np.zeros(len(rows), dtype=bool)
    # Effort goes first, since a catch rate says nothing of the catch where the effort is wrong.
    trusted = ~kept.get("effort", none)
    for slip in _Effort(rows, "effort", strata).slips(trusted):
        trusted = trusted & ~slip.rows
        yield slip
    for name in filter(is_a_catch, rows.columns):
        yield from _Catch(rows, name, strata).slips(trusted & ~kept.get(name, none))
    for name in measures(rows):
        if rows[name].n_unique() >= _FEW and not (rows[name] < 0).any():  # Neither a class nor an anomaly.
            yield from _Column(rows, name, strata).slips(~kept.get(name, none))


class _Column:
    """The screen of one column of positive numbers. A zero is right in any unit."""

    clearance = 8
    least_factors = (20, 20)
    """The least factor reported among sets, and among sums. Hooks between floats can truly differ sevenfold."""

    def __init__(self, rows: pl.DataFrame, name: str, strata: RowStrata) -> None:
        self.rows, self.name, self.strata = rows, name, strata
        self.values = rows[name].cast(pl.Float64).to_numpy()
        self.are_sets = are_sets(rows)
        self.least = np.log(self.least_factors[0 if self.are_sets else 1])

    def slips(self, trusted: np.ndarray) -> list[Slip]:
        found: list[Slip] = []
        for _ in range(_MOST_PASSES):
            positive = trusted & (self.values > 0)
            if (shift := self._clearest(trusted, positive)) is None:
                break
            own, others = shift.rows & positive, shift.others & positive
            size, near = shift.size, self._where_they_meet(own, others)
            if self.name == "effort" and self.are_sets and near[1].sum() >= _FEW:
                size = np.log(np.median(self.values[near[0]]) / np.median(self.values[near[1]]))
            rows, size = (others, -size) if self._others_are_wrong(own, others, positive) else (own, size)
            trusted = trusted & ~rows
            _add(found, Slip(Cause.UNIT, rows, self.name, float(np.exp(size))))
        if is_a_catch(self.name):
            return [replace(slip, rows=widened(slip, self.rows, self.values, self.strata)) for slip in found]
        return found

    def _clearest(self, trusted: np.ndarray, positive: np.ndarray) -> Shift | None:
        logs = np.log(self.values, out=np.full(len(positive), np.nan), where=positive)
        if not positive.any() or np.nanmax(logs) - np.nanmin(logs) < self.least:
            return None
        grouped = (replace(each, rows=each.rows & trusted, others=each.others & trusted) for each in self.shifts(logs))
        compared = (shift for shift in grouped if (shift.others & positive).any())
        gap = next(chain(self.spelt_apart(positive), filter(self.confirms_gap, self.gaps(logs))), None)
        return gap or next(filter(self.confirms, compared), None)

    def _where_they_meet(self, own: np.ndarray, others: np.ndarray) -> list[np.ndarray]:
        """The rows of each side within a year of the other, since the stock and the gear change over longer times."""
        years = self.rows["year"].to_numpy()
        sides = ((own, others), (others, own))
        return [one & np.isin(years, np.unique(years[other])[:, None] + [-1, 0, 1]) for one, other in sides]

    def _others_are_wrong(self, own: np.ndarray, others: np.ndarray, positive: np.ndarray) -> bool:
        """The side less like the remaining rows is wrong. If few remain, it is the less plausible or the later one."""
        if 4 * (rest := positive & ~own & ~others).sum() > positive.sum():
            usual, *sides = (np.log(np.median(self.values[rows])) for rows in (rest, own, others))
            return bool(abs(sides[1] - usual) > 2 * abs(sides[0] - usual) and self.are_sets)
        own_is_right, others_are_right = (
            self.looks_right(self.values[one], self.values[other]) for one, other in ((own, others), (others, own))
        )
        if own_is_right != others_are_right:
            return own_is_right
        years = self.rows["year"].to_numpy()
        return bool(2 * own.sum() > others.sum() and years[own].mean() < years[others].mean() - 1)

    def spelt_apart(self, positive: np.ndarray) -> Iterator[Shift]:
        """Groups whose digits show another unit, such as decimals among whole numbers."""
        return iter([])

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
        if abs(shift.size) < min(self.least, shift.least) + _LUCK / np.sqrt(len(own)):
            return False
        # The very smallest weights are a matter of chance, unlike the smallest counts.
        ends = _ENDS if len(own) < 5 * _FEW or (others % 1 == 0).all() else _ENDS[1:]
        moved = np.log(np.quantile(own, ends) / np.quantile(others, ends)) / shift.size
        return bool(((moved > 0.6) & (moved < 1.6)).all())

    def looks_right(self, values: np.ndarray, others: np.ndarray) -> bool:
        """Whether these values, beside the others, look as this column's should."""
        return False


class _Effort(_Column):
    clearance = 4
    least_factors = (6, 8)

    def shifts(self, logs: np.ndarray) -> Iterator[Shift]:
        groupings = [["year"], self.strata.times, *([source, "year"] for source in self.strata.sources)]
        for spell in (spell for keys in groupings for spell in self.strata.spells(logs, self.least, keys)):
            # A year's mean leaps too if only some of its rows are wrong.
            own, others = (np.nanquantile(logs[rows], [0.05, 0.95]) for rows in (spell.rows, spell.others))
            if ((own - others) / spell.size > 0.5).all():
                yield spell
        yield from super().shifts(logs)

    def spelt_apart(self, positive: np.ndarray) -> Iterator[Shift]:
        """Small efforts with decimals, among whole numbers of hooks."""
        whole = positive & (self.values % 1 == 0)
        if self.are_sets and 0.9 * positive.sum() < whole.sum() < positive.sum():
            usual, odd = np.median(self.values[whole]), positive & ~whole
            rows = positive & (self.values <= self.values[odd].max())
            shift = Shift(rows, positive & ~rows, np.log(np.median(self.values[odd]) / usual))
            if 2 * odd.sum() > rows.sum() and self.confirms_gap(shift):
                yield shift

    def gaps(self, logs: np.ndarray) -> Iterator[Shift]:
        return gaps(logs, np.log(3) if self.are_sets else _LEAST_GAP)

    def confirms(self, shift: Shift, odds: float = 8) -> bool:
        """Where effort is really a thousandth, as in a little-fished cell, so is the catch."""
        catch = self.rows["catch"].to_numpy()
        own, others = self._where_they_meet(shift.rows, shift.others)
        if self.are_sets and (catch[others] > 0).sum() >= 2 * _FEW:
            shift = replace(shift, rows=own, others=others)
        caught, usual = catch[shift.rows].sum(), catch[shift.others].sum()
        if not usual:  # Logbooks of effort alone can show a slip only where sets are much alike.
            low, high = np.quantile(self.values[shift.others], [0.1, 0.9]) if shift.others.any() else (0, 1)
            return bool(self.are_sets and not catch.any() and high < 4 * low)
        # Chance is judged against a typical catch, which serves for weights as for numbers.
        typical = np.median(catch[shift.others & (catch > 0)])
        caught, expected = (
            np.array([caught, usual * self.values[shift.rows].sum() / self.values[shift.others].sum()]) / typical
        )
        if self.are_sets:  # The Poisson log-odds that the catch is that of the usual effort, and not of the stated one.
            unfollowed = np.log(expected / max(caught, 1e-9)) / shift.size
            return bool(expected * (1 - np.exp(-shift.size)) - caught * shift.size > odds and unfollowed > 0.65)
        if shift.size > 0:
            return expected > _FEW and caught < expected * np.exp(-0.7 * shift.size)
        return caught > expected * np.exp(-0.7 * shift.size) and (caught > _FEW or expected < 1 / 100)

    def confirms_gap(self, shift: Shift) -> bool:
        return abs(shift.size) >= self.least - np.log(1.2) and self.confirms(shift, odds=0)

    def looks_right(self, values: np.ndarray, others: np.ndarray) -> bool:
        usual, other = np.median(values), np.median(others)
        like_a_set = _SHORT_LINE <= usual <= HOOKS_IN_A_SET[1] and (other < _SHORT_LINE or "date" in self.rows)
        return bool(like_a_set or (other < HOOKS_IN_A_SET[0] and usual >= _SHORT_LINE))


class _Catch(_Column):
    clearance = 5
    least_factors = (6, 11)

    def spelt_apart(self, positive: np.ndarray) -> Iterator[Shift]:
        return catch_digits.spelt_apart(self.rows, self.values, self.strata, positive, self.are_sets)

    def gaps(self, logs: np.ndarray) -> Iterator[Shift]:
        """Where effort varies a thousandfold, an enormous catch may show only in its rate."""
        yield from super().gaps(logs)
        if self.are_sets:
            yield from catch_digits.extra_digits(self.rows, self.values, logs)
        else:
            rates = logs - np.log(self.rows["effort"].to_numpy())
            yield from (shift for shift in gaps(rates, self.least) if shift.size > 0)

    def shifts(self, logs: np.ndarray) -> Iterator[Shift]:
        rates = logs - np.log(self.rows["effort"].to_numpy())
        # A vessel may turn from one target species to another between trips.
        least = self.least if self.name == "catch" else np.log(15)
        # In summed data a source is a flag, and flags that seek different species differ a hundredfold.
        yield from self.strata.shifts(rates, least, self.clearance, across_sources=self.are_sets)
        if self.name == "catch":
            yield from self.strata.spells(rates, _LEAST_LEAP, ["year"])

    def confirms(self, shift: Shift) -> bool:
        """Where fish are really many times as common, far fewer sets catch none."""
        high, low = (shift.rows, shift.others) if shift.size > 0 else (shift.others, shift.rows)
        zeros, own_zeros = ((self.values[side] == 0).mean() for side in (low, high))
        if not super().confirms(shift):
            return False
        if zeros < max(0.05, 5 / high.sum()):
            return True
        real = np.log(np.log(own_zeros) / np.log(zeros)) if own_zeros > zeros / 8 else np.inf
        return bool(abs(shift.size) - real >= 0.9 * min(self.least, shift.least))

    def looks_right(self, values: np.ndarray, others: np.ndarray) -> bool:
        return bool((values % 1 == 0).all() and (values == 1).mean() > 0.02)


def _add(found: list[Slip], new: Slip) -> None:
    """One slip may come to light in several passes."""
    for at, old in enumerate(found):
        if 1 / 3 < new.factor / old.factor < 3:
            found[at] = replace(old, rows=old.rows | new.rows)
            return
    found.append(new)
