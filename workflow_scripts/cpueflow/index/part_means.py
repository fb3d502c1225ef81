"""One part's marginal means by time, with the levels that have no finite coefficient set aside."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cpueflow.config.modelling import STEP, Index
from cpueflow.core.frames import at, positions
from cpueflow.index.fitted import factors_of
from cpueflow.index.reference_conditions import linked, margin_weights, observed_cells, typical_row
from cpueflow.model.families.negative_binomial import Truncated
from cpueflow.model.families.zeros import Hurdle, PoissonLink
from cpueflow.model.inference.means import Averaging
from cpueflow.model.model import Model
from cpueflow.model.part import Part


@dataclass(frozen=True)
class Links:
    """The means on the link scale are `rows` @ coefficients + `limits`."""

    rows: np.ndarray
    limits: np.ndarray
    """NaN where a mean cannot be estimated, infinite where its rows have only one outcome, and otherwise 0."""
    live: np.ndarray
    """The fitted rows that inform the means."""
    certain: float
    """The weight of the levels at which every row has a catch. The means are over the others."""


class PartMeans:
    """Factors that share no term are averaged one block at a time, so the work grows with the sum of their levels and
    not the product. A cell with no live row gets no weight, and the rest share it."""

    def __init__(
        self, model: Model, number: int, settings: Index, reference: pl.DataFrame, times: pl.DataFrame
    ) -> None:
        """`reference` holds the rows that set the weights and the typical values."""
        family, rows, timed = model.family, model.data, model.spec.parts[number].time_varying
        self.terms, self._number, self._rows, self._times = model.spec.formulas[number], number, rows, times
        self._is_positive = number == 1 and isinstance(family.zeros, Hurdle)
        is_first_of_two = number == 0 and family.two_part and not isinstance(family.zeros, PoissonLink)
        self._is_binary = is_first_of_two or family.is_presence
        self._is_truncated = isinstance(family.likelihood, Truncated) and not self._is_binary
        # The link of an extra zero falls as catches become certain.
        self._always = -np.inf if self._is_binary and family.inflated else np.inf

        fixed = [factors_of(term, rows) for term in self.terms.fixed]
        every = fixed + [factors_of(term, rows) for term in (timed.fixed if timed else ())]
        groups = list(dict.fromkeys(filter(None, (tuple(c for c in own if c not in times) for own in every))))
        finest = {"year", times.drop(STEP, strict=False).columns[-1]}
        self.has_time_factor = any(set(own) >= finest or (STEP in own and STEP in times) for own in fixed)
        self.factors = list(dict.fromkeys(column for group in groups for column in group))
        self.typical = typical_row(reference, self.factors).drop(times.columns).hstack(times.head(1))
        self.levels = {group: rows.select(group).unique().sort(group) for group in groups}
        self.level_of_row = {group: positions(rows, levels) for group, levels in self.levels.items()}
        self._time_of_row = positions(rows, times)
        steps = {"year", STEP} & set(times.columns)
        with_time = [own for own in fixed if set(own) & steps and set(own) - set(times.columns)]
        self._cell_of_row = [positions(rows, rows.select(own).unique()) for own in with_time]

        self._averaging, self._blocks = Averaging(model.parts[number], self.typical, times), []
        weighing = reference.filter(pl.col("catch") > 0) if self._is_positive else reference
        for block in linked(groups):
            cells = observed_cells(rows, block)
            weights = margin_weights(weighing, cells) if settings.weights == "observed" else np.ones(cells.height)
            codes = {group: positions(cells, self.levels[group]) for group in block}
            self._blocks.append((cells, self._averaging.matrix(cells), weights, codes))

    def by_time(self, model: Model) -> Links:
        """Of the model or a refit of it."""
        part, (present, outcome) = model.parts[self._number], self._outcomes(model)
        live, limit, certain = self._informative(present, outcome)
        rows = self._averaged(live)[0]
        estimable = part.estimable(rows)
        if self.factors and live.any() and estimable[self._time_of_row[live]].mean() <= 0.5:
            nested = self._at_observed_mixes(part, live)
            if part.estimable(nested).sum() > estimable.sum():
                rows, estimable = nested, part.estimable(nested)
        limits = np.where(estimable & ~np.isnan(limit), 0, np.nan)
        if self.has_time_factor:
            never, always = _one_sided(self._time_of_row, present, outcome)
            limits[np.bincount(self._time_of_row, live, self._times.height) == 0] = np.nan
            if self._is_binary:
                limits[(limit > 0) | always] = self._always
            # A time that has a catch must not read as zero because its other levels explain that catch.
            limits[never | (limit < 0) if self._is_truncated else never] = -self._always
        return Links(rows, limits, live, certain)

    def by_area(self, model: Model, overall: Links, areas: pl.DataFrame) -> Links:
        """A row for each area at each time. Where an area's mean cannot be estimated, the `overall` one serves."""
        part, (present, outcome) = model.parts[self._number], self._outcomes(model)
        rows = np.vstack(self._averaged(overall.live, areas))
        rows = np.where(part.estimable(rows)[:, None], rows, np.tile(overall.rows, (areas.height, 1)))
        area_of_row = positions(self._rows, areas)
        seen, caught, live = (
            np.bincount(area_of_row, w, areas.height) for w in (present, present & outcome, overall.live)
        )
        is_fixed = any(areas.columns[0] in factors_of(term, self._rows) for term in self.terms.fixed)
        one_sided = is_fixed & (seen > 0) & (live == 0)
        limit = np.where(self._is_binary & (caught > seen / 2), self._always, -self._always)
        limits = np.where(one_sided[:, None] & np.isfinite(overall.limits), limit[:, None], overall.limits)
        # Areas that always have a catch now count by their size, so not among the other certain levels.
        certain = self._informative(present & ~one_sided[area_of_row], outcome)[2]
        return replace(overall, rows=rows, limits=limits.ravel(), certain=certain)

    def _outcomes(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """The part's rows, and those whose outcome is above the least. A truncated count's least is one."""
        present = model.sample.weights > 0
        caught = present if model.family.identity_link else present & (model.response > 0)
        return caught if self._is_positive else present, model.response > 1 if self._is_truncated else caught

    def _informative(self, present: np.ndarray, outcome: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Sets aside the levels whose outcome is never true or, in a binary part, always is. Such a level's
        coefficient is infinite, and would carry the mean with it.

        Gives the rows that are left; for each time, −inf or +inf if it is such a level itself, NaN if one of its cells
        in an interaction is, and otherwise 0; and the share of the weights at levels whose outcome is always true.
        """
        live, limit, before = present.copy(), np.zeros(self._times.height), -1
        certain = {group: np.zeros(levels.height, dtype=bool) for group, levels in self.levels.items()}

        def extremes(code: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            never, always = _one_sided(code, live, outcome)
            always &= self._is_binary
            return never, always, (never | always)[code]

        while live.sum() != before:
            before = live.sum()
            if self.has_time_factor:
                never, always, idle = extremes(self._time_of_row)
                limit[never], limit[always], live = -np.inf, np.inf, live & ~idle
            for group, code in self.level_of_row.items():
                _, always, idle = extremes(code)
                certain[group], live = certain[group] | always, live & ~idle
        for code in self._cell_of_row:
            limit[self._time_of_row[live & extremes(code)[2]]] = np.nan
        uncertain = 1.0
        for _, _, weights, codes in self._blocks:
            if sure := weights[np.any([certain[group][code] for group, code in codes.items()], axis=0)].sum():
                uncertain *= 1 - sure / (sure + weights[self._is_alive(codes, live)].sum())
        return live, limit, 1 - uncertain

    def _is_alive(self, codes: dict[tuple[str, ...], np.ndarray], live: np.ndarray) -> np.ndarray:
        """Of a block's cells, those whose levels all have a live row."""
        return np.all([np.bincount(self.level_of_row[group], live)[code] > 0 for group, code in codes.items()], axis=0)

    def _averaged(self, live: np.ndarray, levels: pl.DataFrame | None = None) -> list[np.ndarray]:
        """The design rows, averaged over all the factors; or one set of them for each of one factor's `levels`."""
        rows = np.repeat(self._averaging.base[None], 1 if levels is None else levels.height, axis=0)
        for cells, matrix, weights, codes in self._blocks:
            weights = np.where(self._is_alive(codes, live), weights, 0)
            if levels is not None and levels.columns[0] in cells:
                level = positions(cells, levels)
                for number, own in enumerate(rows):
                    own += self._averaging.shift(matrix, np.where(level == number, weights, 0))
            else:
                rows += self._averaging.shift(matrix, weights)
        return list(rows)

    def _at_observed_mixes(self, part: Part, live: np.ndarray) -> np.ndarray:
        """For nested factors, or a level that no other time shares: the average over the mixes of levels that were
        fished and can be compared with the best-sampled time, by their rows."""
        mixes = self._rows.filter(live).group_by(self.factors).len("_rows").sort(self.factors)
        cells, anchor = mixes.drop("_rows"), self._times.slice(int(np.bincount(self._time_of_row[live]).argmax()), 1)
        comparable = part.estimable(part.matrix(at(at(self.typical, anchor), cells)).toarray())
        weights = np.where(comparable, mixes["_rows"], 0)
        return self._averaging.base + self._averaging.shift(self._averaging.matrix(cells), weights)


def _one_sided(code: np.ndarray, rows: np.ndarray, outcome: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The levels in whose chosen rows the outcome is never true, and those in which it always is."""
    kinds = rows.view(np.int8) + (rows & outcome)  # not chosen, false or true
    _, false, true = np.bincount(3 * code + kinds, minlength=3 * (code.max() + 1)).reshape(-1, 3).T > 0
    return false & ~true, true & ~false
