"""The fixed mix of conditions at which years are compared, and the marginal means at that mix."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import polars as pl
from scipy import sparse

from cpueflow.config.modelling import STEP
from cpueflow.index.fitted import dispersion_terms, factors_of
from cpueflow.model.formula.parsing import Term
from cpueflow.model.formula.term_sets import Terms
from cpueflow.model.model import Model
from cpueflow.model.part import Part


def typical_row(rows: pl.DataFrame, factors: Sequence[str]) -> pl.DataFrame:
    """One row: median effort, the mean of other numbers, and the commonest mix of factors among rows with a catch."""
    caught = rows.filter(pl.col("catch") > 0) if (rows["catch"] > 0).any() else rows
    row = caught.slice(caught.select(pl.len().over(factors).arg_max()).item() if factors else 0, 1)
    numbers = [name for name, kind in rows.schema.items() if kind.is_numeric() and name not in (*factors, "year")]
    return row.with_columns(
        pl.lit(rows[name].median() if name == "effort" else rows[name].mean(), pl.Float64).alias(name)
        for name in numbers
    )


def at(row: pl.DataFrame, values: pl.DataFrame) -> pl.DataFrame:
    """The row, repeated with each of these values."""
    return values.join(row.drop(values.columns, strict=False), how="cross", maintain_order="left")


def dispersion_by_time(model: Model, rows: pl.DataFrame, times: pl.DataFrame, equal: bool) -> sparse.csr_array | None:
    """The dispersion formula's matrix at each time, averaged over its factors as the means are."""
    terms = dispersion_terms(model)
    if not terms:
        return None
    factors = list(dict.fromkeys(c for term in terms for c in factors_of(term, rows) if c not in times.columns))
    cells = rows.group_by(factors).len("_rows").sort(factors) if factors else pl.DataFrame({"_rows": [1]})
    weights = np.ones(cells.height) if equal else cells["_rows"].to_numpy()
    frame = at(typical_row(rows, factors), times.join(cells, how="cross", maintain_order="left_right"))
    averaging = sparse.kron(sparse.eye_array(times.height), (weights / weights.sum())[None, :])
    return sparse.csr_array(averaging @ model.parts[-1].component.dispersion.matrix(frame))


def positions(rows: pl.DataFrame, levels: pl.DataFrame) -> np.ndarray:
    """Where each row's level stands in `levels`."""
    numbered = levels.with_row_index("_position")
    joined = rows.select(levels.columns).join(numbered, on=levels.columns, how="left", maintain_order="left")
    return joined["_position"].to_numpy().astype(int)


def linked(groups: Sequence[tuple[str, ...]]) -> list[list[tuple[str, ...]]]:
    """The groups of factors, gathered into sets that share none."""
    blocks: list[list[tuple[str, ...]]] = []
    for group in groups:
        touching = [block for block in blocks if any(set(group) & set(other) for other in block)]
        blocks = [block for block in blocks if block not in touching]
        blocks.append([group, *(other for block in touching for other in block)])
    return blocks


def observed_cells(rows: pl.DataFrame, groups: Sequence[tuple[str, ...]]) -> pl.DataFrame:
    """Every mix of the factors in which each group's own cell occurs in the rows."""

    def join(left: pl.DataFrame, right: pl.DataFrame) -> pl.DataFrame:
        shared = [column for column in left.columns if column in right.columns]
        return left.join(right, on=shared) if shared else left.join(right, how="cross")

    cells = reduce(join, (rows.select(group).unique() for group in groups))
    return cells.sort(cells.columns)


def empty_cells(rows: pl.DataFrame, group: Sequence[str]) -> pl.DataFrame:
    """The mixes of these factors that no row has."""
    every = observed_cells(rows, [(column,) for column in group])
    return every.join(rows.select(group).unique(), on=list(group), how="anti").sort(group)


def margin_weights(rows: pl.DataFrame, cells: pl.DataFrame) -> np.ndarray:
    """The product of each level's share of the rows."""
    weights = np.ones(cells.height)
    for column in cells.columns:
        counts = rows.group_by(column).len()
        weights *= cells[column].replace_strict(counts[column], counts["len"], default=0).to_numpy() / rows.height
    return weights


def one_sided(code: np.ndarray, rows: np.ndarray, outcome: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The levels in whose chosen rows the outcome is never true, and those in which it always is."""
    kinds = rows.view(np.int8) + (rows & outcome)  # not chosen, false or true
    _, false, true = np.bincount(3 * code + kinds, minlength=3 * (code.max() + 1)).reshape(-1, 3).T > 0
    return false & ~true, true & ~false


class Means:
    """One part's marginal means by time, as rows L with means L @ coefficients.

    Factors that share no term are averaged one set at a time, so the work grows with the sum of their levels and
    not the product. Cells with no information (`informative_rows`) get no weight, and the rest share it.
    """

    def __init__(
        self,
        part: Part,
        terms: Terms,
        rows: pl.DataFrame,
        weighing: pl.DataFrame | None,
        times: pl.DataFrame,
        reference: pl.DataFrame,
        timed: Sequence[Term] = (),
    ) -> None:
        """`weighing` holds the rows whose margins are the weights; without it, levels weigh the same.

        Numeric covariates are held at their typical values in `reference`. The terms `timed` vary through time.
        """
        self._part, self._rows, self._times = part, rows, times
        every = [*terms.fixed, *timed]
        by_term = [factors_of(term, rows) for term in every]
        others = [tuple(column for column in factors if column not in times.columns) for factors in by_term]
        self.groups = list(dict.fromkeys(filter(None, others)))
        self._factors = list(dict.fromkeys(column for group in self.groups for column in group))
        with_time = [*timed, *(term for term in terms.fixed if set(term.columns) & set(times.columns))]
        self._with_time = {column for term in with_time for column in factors_of(term, rows)}
        self.typical = typical_row(reference, self._factors).drop(times.columns).hstack(times.head(1))
        self.levels = {group: rows.select(group).unique().sort(group) for group in self.groups}
        self.time_of_row = positions(rows, times)
        self.level_of_row = {group: positions(rows, levels) for group, levels in self.levels.items()}

        fixed = zip(by_term[: len(terms.fixed)], others, strict=False)
        crossed = [factors for factors, rest in fixed if rest and {"year", STEP} & set(factors) & set(times.columns)]
        self._cell_of_row = [positions(rows, rows.select(factors).unique()) for factors in crossed]

        self._base = part.matrix(at(self.typical, times)).toarray()
        self._blocks, self._cells = [], []
        for groups in linked(self.groups):
            cells = observed_cells(rows, groups)
            weights = np.ones(cells.height) if weighing is None else margin_weights(weighing, cells)
            codes = {group: positions(cells, self.levels[group]) for group in groups}
            self._blocks.append((self._matrix(cells), weights, codes))
            self._cells.append(cells)

    def informative_rows(
        self, present: np.ndarray, outcome: np.ndarray, two_sided: bool, by_time: bool
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The rows left once levels whose outcome is never true (or, if two-sided, always) are set aside.

        Such a level's coefficient is infinite, and would carry the mean with it. Also returns, for each time,
        −inf or +inf if it is such a level itself, NaN if one of its cells in an interaction is, and otherwise 0;
        and the share of the weights at levels whose outcome is always true. `by_time` says whether times have
        coefficients.
        """
        live, limit, codes = present.copy(), np.zeros(self._times.height), self.time_of_row
        certain = {group: np.zeros(levels.height, dtype=bool) for group, levels in self.levels.items()}
        while True:
            before = live.sum()
            for group, code in [((), codes)] * by_time + list(self.level_of_row.items()):
                never, always = one_sided(code, live, outcome)
                always &= two_sided
                if group:
                    certain[group] |= always
                else:
                    limit[never], limit[always] = -np.inf, np.inf
                live &= ~(never | always)[code]
            if live.sum() == before:
                break
        for code in self._cell_of_row:
            never, always = one_sided(code, live, outcome)
            limit[codes[live & (never | (always & two_sided))[code]]] = np.nan
        return live, limit, self._share(certain, live)

    def _share(self, certain: dict[tuple[str, ...], np.ndarray], live: np.ndarray) -> float:
        """Of the mixes of levels that are certain or live, the weight of those with a certain level."""
        if not any(levels.any() for levels in certain.values()):
            return 0.0
        doubtful = 1.0
        for (_, weights, codes), of_live in zip(self._blocks, self._live_weights(live), strict=True):
            if sure := weights[np.any([certain[group][code] for group, code in codes.items()], axis=0)].sum():
                doubtful *= of_live.sum() / (of_live.sum() + sure)
        return 1 - doubtful

    def _live_weights(self, live: np.ndarray) -> list[np.ndarray]:
        """Each block's weights, with none for a cell that has a level with no live row."""
        alive = {
            g: np.bincount(code[live], minlength=self.levels[g].height) > 0 for g, code in self.level_of_row.items()
        }
        return [w * np.all([alive[g][code] for g, code in codes.items()], axis=0) for _, w, codes in self._blocks]

    def rows(self, part: Part, live: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """L, and which of its rows `part` can estimate from the live rows."""
        means = self._base.copy()
        for (matrix, _, _), weights in zip(self._blocks, self._live_weights(live), strict=True):
            means += self._shift(matrix, weights)
        estimable = np.asarray(part.estimable(means))
        if self._factors and live.any() and not estimable[self.time_of_row[live]].mean() > 0.5:
            joint = self._at_observed_mixes(part, live)
            if (found := np.asarray(part.estimable(joint))).sum() > estimable.sum():
                return joint, found
        return means, estimable

    def rows_by_level(self, live: np.ndarray, levels: pl.DataFrame) -> np.ndarray:
        """L for each of one factor's levels, with the other factors averaged as in `rows`."""
        means = np.repeat(self._base[None], levels.height, axis=0)
        for (matrix, _, _), cells, weights in zip(self._blocks, self._cells, self._live_weights(live), strict=True):
            if levels.columns[0] in cells.columns:
                level = positions(cells, levels)
                for number, own in enumerate(means):
                    own += self._shift(matrix, weights * (level == number))
            else:
                means += self._shift(matrix, weights)
        return means

    def _at_observed_mixes(self, part: Part, live: np.ndarray) -> np.ndarray:
        """For nested factors, or a level that no other time shares: average over the mixes of levels that were
        fished and can be compared with the best-sampled time, by their rows."""
        mixes = self._rows.filter(live).group_by(self._factors).len("_rows").sort(self._factors)
        cells = mixes.drop("_rows")
        anchor = self._times.slice(int(np.bincount(self.time_of_row[live]).argmax()), 1)
        comparable = part.estimable(self._part.matrix(at(at(self.typical, anchor), cells)).toarray())
        return self._base + self._shift(self._matrix(cells), mixes["_rows"].to_numpy() * comparable)

    def _matrix(self, cells: pl.DataFrame) -> sparse.csr_array:
        """The design at each cell: at each time if they interact with it, and otherwise at the first."""
        times = self._times if self._with_time & set(cells.columns) else self._times.head(1)
        frame = at(self.typical, times.join(cells, how="cross", maintain_order="left_right"))
        return sparse.csr_array(self._part.matrix(frame))

    def _shift(self, matrix: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
        """How averaging over the cells moves L from the typical row."""
        if not weights.any():
            return np.zeros_like(self._base)
        times = matrix.shape[0] // len(weights)
        weights = weights / weights.sum()
        if times == 1:
            return weights @ matrix - self._base[0]
        return (sparse.kron(sparse.eye_array(times), weights[None, :]) @ matrix).toarray() - self._base
