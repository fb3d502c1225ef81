"""Products with the predictors' matrices: from effects to rows, and from the rows' weights to the Hessian's entries.

Repeating columns enter through their points, each of which stands as one more sparse column after the effects.
"""

import itertools
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cpueflow.engine.arrangement import runs
from cpueflow.engine.crossing import Crossing
from cpueflow.engine.factored import Factored, only
from cpueflow.engine.loss import part_pairs
from cpueflow.engine.pattern import Pattern, Places
from cpueflow.engine.tensor import choose_crossing


class Meeting(NamedTuple):
    """What one set of repeating columns shares rows with."""

    crossing: Crossing
    plain: np.ndarray
    """The effects that are its first partners."""
    others: tuple[int, ...]
    """The earlier sets, whose points are the rest."""
    sums: np.ndarray
    """Where its links, and then its points' own sums, stand in the pattern of the sparse columns."""


class SplitColumns:
    """Each predictor's matrix as sparse columns: the plain ones, and the points of the repeating ones.

    Several effects may have one *twin*, whose column is the sum of theirs. Its products follow from theirs, so it is
    left out of the table.
    """

    def __init__(self, matrices: list[Factored], twins: np.ndarray | None = None) -> None:
        (self.rows, self.effects), matrices = matrices[0].shape, [each.condensed() for each in matrices]
        owned = [(k, each) for k, matrix in enumerate(matrices) for each in matrix.repeats]
        # A set with many points comes late, so that it is never the partner of one with few.
        owned.sort(key=lambda each: len(each[1].values))
        self.repeats = [each for _, each in owned]
        self.points = runs([self.effects, *(len(each.values) for each in self.repeats)])[1:]
        self.matrices = []
        for k, matrix in enumerate(matrices):
            picks = [each.picks if part == k else sparse.csr_array(each.picks.shape) for part, each in owned]
            self.matrices.append(sparse.hstack([matrix.plain, *picks], format="csr") if picks else matrix.plain)
        self.width = self.matrices[0].shape[1]
        self.twins = np.full(self.effects, -1) if twins is None else twins.copy()
        for each in self.repeats:
            self.twins[np.isin(self.twins, each.columns)] = -1
        left_out = np.isin(np.arange(self.width), self.twins)
        self.sparse = [only(each, ~left_out) for each in self.matrices] if left_out.any() else self.matrices

    @cached_property
    def tabled(self) -> Pattern:
        """The sparse columns that share a row."""
        marks = [sparse.csr_array((np.ones(m.nnz, bool), m.indices.copy(), m.indptr), m.shape) for m in self.sparse]
        touched = sum(marks[1:], marks[0])
        return Pattern(self.width, [sparse.tril(touched.T @ touched).coords])

    @cached_property
    def meetings(self) -> list[Meeting]:
        found, (later, earlier) = [], self.tabled.pairs
        for number, (repeats, points) in enumerate(zip(self.repeats, self.points, strict=True)):
            own = np.arange(*np.searchsorted(later, [points.start, points.stop]))
            is_link = earlier[own] < points.start
            links, met = own[is_link], np.zeros(points.start, dtype=bool)
            met[earlier[links]] = True
            others = tuple(k for k in range(number) if met[self.points[k]].any())
            for k in others:
                met[self.points[k]] = True
            starts = np.searchsorted(later[links], np.arange(points.start, points.stop + 1))
            arrays = np.ones(len(links), dtype=bool), (np.cumsum(met) - 1)[earlier[links]], starts
            matrix = sparse.csr_array(arrays, shape=(len(repeats.values), met.sum()))
            matrix.indices, matrix.indptr = sparse.safely_cast_index_arrays(matrix)
            plain = np.flatnonzero(met[: self.effects])
            found.append(
                Meeting(
                    choose_crossing(repeats.values, matrix, repeats.tensor), plain, others, np.r_[links, own[~is_link]]
                )
            )
        return found

    @cached_property
    def products(self) -> tuple[np.ndarray, Places]:
        """The two effects of each product that the rows give, after its number. It recurs where they have twins."""
        plain = np.searchsorted(self.tabled.pairs[0], self.effects)
        sides = [np.array([side[:plain] for side in self.tabled.pairs])]
        for repeats, meeting in zip(self.repeats, self.meetings, strict=True):
            partners = np.concatenate([meeting.plain, *(self.repeats[k].columns for k in meeting.others)])
            sides.append(_crossed(np.r_[partners, repeats.columns], repeats.columns))
        pairs = np.concatenate(sides, axis=1)
        first, second = np.concatenate(list(itertools.product(*((side, self.twins[side]) for side in pairs))), axis=1)
        real = np.flatnonzero((first >= 0) & (second >= 0))
        return real % max(pairs.shape[1], 1), (first[real], second[real])

    @property
    def pairs(self) -> list[Any]:
        """The effects that share a row. Columns that most rows touch are taken to meet every effect."""
        common = (each.columns for each in self.repeats if each.picks.nnz > self.rows / 2)
        return [self.products[1], *(_crossed(np.arange(self.effects), columns) for columns in common)]

    @property
    def counts(self) -> list[np.ndarray]:
        """For each pair of predictors, the number of products in each row."""
        slots = [np.diff(each.indptr).astype(np.int64) for each in self.sparse]
        return [slots[k] * (slots[k] + 1) // 2 if k == m else slots[k] * slots[m] for k, m in part_pairs(len(slots))]


def _crossed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.array([np.repeat(first, len(second)), np.tile(second, len(first))])


class Linear(NamedTuple):
    """A sparse matrix beside its transpose: SciPy's, or their forms on a device."""

    forwards: Any
    backwards: Any

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Linear":
        return cls(matrix, matrix.T)


@dataclass(frozen=True, eq=False)
class Pairs:
    """The linear map from the rows' weights W, and a prior's values P, to the entries of AᵀWA + P.

    A table holds the product of each pair of a row's sparse columns, and the crossings take its sums by point on to
    the repeating columns. Read backwards from H⁻¹, the same map gives each row's covariances, with the variances
    halved.
    """

    rows: Linear
    table: Linear
    placing: Linear
    """Takes the products, and then the prior's values, to the entries."""
    crossings: list[Any]
    columns: list[Any]
    """The effects of each crossing."""
    origins: Any
    """Where each effect stands among the plain columns and then the crossings' own."""
    parts: int = field(metadata={"static": True})
    partners: tuple[tuple[int, tuple[int, ...]], ...] = field(metadata={"static": True})
    """For each crossing, the number of its plain partners and the crossings that give the rest."""
    sum_ends: tuple[int, ...] = field(metadata={"static": True})
    """Where the table's sums end: those of the plain pairs, and then of each crossing's links and of its points."""
    product_ends: tuple[int, ...] = field(metadata={"static": True})
    """Where the products end: the plain ones, each crossing's, and the prior's values."""

    @classmethod
    def of(cls, pattern: Pattern, columns: SplitColumns, prior: Places) -> "Pairs":
        meetings, own, (numbers, pairs) = columns.meetings, [each.columns for each in columns.repeats], columns.products
        plain = columns.tabled.count - sum(len(each.sums) for each in meetings)
        sums, products = [plain], [plain]
        for meeting, effects in zip(meetings, own, strict=True):
            sums += [meeting.crossing.links.nnz, len(meeting.crossing.values)]
            products.append(
                len(effects) * (len(meeting.plain) + sum(len(own[k]) for k in meeting.others) + len(effects))
            )
        sources = np.r_[numbers, sum(products) + np.arange(len(prior[0]))].astype(np.int32)
        shares, entries = np.repeat([1, 0.5], [len(numbers), len(prior[0])]), [pattern.find(*x) for x in (pairs, prior)]
        ends = np.cumsum([*products, len(prior[0])]).tolist()
        placing = sparse.csr_array((shares, (sources, np.concatenate(entries))), (ends[-1], pattern.count))
        order = np.empty(columns.tabled.count, dtype=np.int32)
        order[np.r_[:plain, *(each.sums for each in meetings)]] = np.arange(len(order))
        origins, repeating = np.arange(columns.effects), np.concatenate([np.zeros(0, dtype=int), *own])
        origins[repeating] = columns.effects + np.arange(len(repeating))
        stacked = sparse.vstack(columns.matrices, format="csr") if len(columns.matrices) > 1 else columns.matrices[0]
        return cls(
            rows=Linear.of(stacked),
            table=Linear.of(_table(columns, order)),
            placing=Linear.of(placing),
            crossings=[each.crossing for each in meetings],
            columns=own,
            origins=origins,
            parts=len(columns.matrices),
            partners=tuple((len(each.plain), each.others) for each in meetings),
            sum_ends=tuple(np.cumsum(sums).tolist()),
            product_ends=tuple(ends),
        )

    def predictors(self, effects: Any) -> Any:
        """A x, with the predictors end to end."""
        at_points = (each.times(effects[own]) for each, own in zip(self.crossings, self.columns, strict=True))
        return self.rows.forwards @ effects.__array_namespace__().concatenate([effects, *at_points])

    def gather(self, per_row: Any) -> Any:
        """The transpose of `predictors`."""
        xp, sizes = per_row.__array_namespace__(), [len(self.origins), *(len(each.values) for each in self.crossings)]
        plain, *by_point = _split(self.rows.backwards @ per_row, np.cumsum(sizes).tolist())
        sums = (each.summed(own) for own, each in zip(by_point, self.crossings, strict=True))
        return xp.concatenate([plain, *sums])[self.origins]

    def entries(self, weights: Any, prior: Any = None) -> Any:
        """`weights` has a row for each pair of predictors."""
        xp = weights.__array_namespace__()
        plain, *sums = _split(self.table.backwards @ weights.ravel(), self.sum_ends)
        products = [plain]
        for k, (crossing, (count, others)) in enumerate(zip(self.crossings, self.partners, strict=True)):
            bases = [self.crossings[other].values for other in others]
            own, *by_point = _split(crossing.with_partners(sums[2 * k]), np.cumsum([count, *map(len, bases)]).tolist())
            crossed = ((each.T @ basis).T for basis, each in zip(bases, by_point, strict=True))
            products += [each.ravel() for each in (own, *crossed, crossing.with_itself(sums[2 * k + 1]))]
        prior = xp.zeros(self.product_ends[-1] - self.product_ends[-2]) if prior is None else prior
        return self.placing.backwards @ xp.concatenate([*products, prior])

    def covariances(self, inverse: Any) -> tuple[Any, Any]:
        """Of the predictors in each row, by pair, with the variances halved; and half of H⁻¹ on the prior's pattern."""
        xp = inverse.__array_namespace__()
        plain, *products, on_pattern = _split(self.placing.forwards @ inverse, self.product_ends)
        sums = [plain]
        for crossing, (count, others), product in zip(self.crossings, self.partners, products, strict=True):
            bases, width = [self.crossings[other].values for other in others], crossing.values.shape[1]
            ends = np.cumsum([count, *(basis.shape[1] for basis in bases), width]).tolist()
            own, *crossed, inner = _split(product.reshape(-1, width), ends)
            by_point = (basis @ each for basis, each in zip(bases, crossed, strict=True))
            sums += [crossing.along_links(xp.concatenate([own, *by_point])), crossing.at_points(inner)]
        return (self.table.forwards @ xp.concatenate(sums)).reshape(len(part_pairs(self.parts)), -1), on_pattern


def _split(array: Any, ends: Any) -> list[Any]:
    return [array[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def _table(columns: SplitColumns, order: np.ndarray) -> sparse.csr_array:
    """`order` gives the place of each pair's sum. It is a fit's largest array, so it is filled in place."""
    counts, pattern = columns.counts, columns.tabled
    starts = np.cumsum(np.concatenate([[0], *counts]))
    index = np.int32 if starts[-1] < 2**31 else np.int64
    entries, values = np.empty(starts[-1], dtype=index), np.empty(starts[-1])
    for place, (k, m) in enumerate(part_pairs(len(columns.sparse))):
        # SciPy searches by bisection only when it is asked for many entries at once.
        at_once = max(pattern.count // 4, 2**18) * columns.rows // max(counts[place].sum(), 1) + 1
        for top in range(0, columns.rows, at_once):
            left, right = (_slots(columns.sparse[part][top : top + at_once]) for part in (k, m))
            every = np.ones((left[0].shape[1], right[0].shape[1]), dtype=bool)
            first, second = np.nonzero(np.triu(every) if k == m else every)
            filled = left[2][:, first] & right[2][:, second]
            products = left[1][:, first] * right[1][:, second] * np.where((first == second) & (k == m), 0.5, 1)
            own = slice(start := starts[place * columns.rows + top], start + filled.sum())
            entries[own] = order[pattern.find(left[0][:, first][filled], right[0][:, second][filled])]
            values[own] = products[filled]
    return sparse.csr_array((values, entries, starts.astype(index)), shape=(len(starts) - 1, pattern.count))


def _slots(rows: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's columns and values, padded to one width, and which of them are real."""
    counts = np.diff(rows.indptr)
    filled = np.arange(counts.max(initial=0)) < counts[:, None]
    places, values = np.zeros(filled.shape, dtype=np.int32), np.zeros(filled.shape)
    places[filled], values[filled] = rows.indices, rows.data
    return places, values, filled
