"""Where each effect sits among the Hessian's blocks and its border.

A block holds one year's field and the intercepts that occur in that year alone. With no yearly field, the blocks
share out the largest grouping's intercepts. The border holds ω, the other intercepts and then β. Sizes are rounded up,
so that similar models use the same compiled code.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cpueflow.model.formula.design import from_slots
from cpueflow.model.predictor import Predictor

_FEW_LEVELS = 200
_LEVELS_A_BLOCK = 32
_SMALL_WORK = 2e7


def round_up(size: int, step: int) -> int:
    return -(-size // step) * step


def padded_rows(n: int) -> int:
    return round_up(n, max(4096, 2 ** (n.bit_length() - 4)))


@dataclass(frozen=True, eq=False)
class Layout:
    blocks: int
    block_size: int
    field_size: int
    """The leading part of each block, and of the border, that is set aside for a field."""
    border_size: int
    positions: np.ndarray
    """Each effect's place in the blocks and the border laid end to end."""
    row_blocks: np.ndarray
    coupled: bool
    """Whether neighbouring blocks are tied, as under AR(1)."""
    rows: sparse.csr_array

    @classmethod
    def plan(cls, predictor: Predictor) -> "Layout":
        years = len(predictor.years)
        m = len(predictor.mesh.vertices) if years else 0
        row_blocks, effect_blocks = _share_out(predictor)
        inside = np.flatnonzero(effect_blocks >= 0)
        inside = inside[np.argsort(effect_blocks[inside], kind="stable")]
        counts = np.bincount(effect_blocks[inside], minlength=years)
        nested = int(counts.max(initial=0))
        small = len(counts) * (m + nested) ** 3 < _SMALL_WORK
        field_size = round_up(m, 16 if small else 4)
        blocks, block_size = round_up(len(counts), 4 if small else 1), field_size + round_up(nested, 8)

        positions = np.full(predictor.size, -1)
        ranks = np.arange(len(inside)) - np.repeat(np.cumsum(counts) - counts, counts)
        positions[inside] = block_size * effect_blocks[inside] + field_size + ranks
        end = blocks * block_size
        if years:
            positions[predictor.yearly] = (block_size * np.arange(years)[:, None] + np.arange(m)).ravel()
            positions[predictor.omega] = end + np.arange(m * predictor.spec.spatial)
        rest = np.roll(np.flatnonzero(positions < 0), -predictor.fixed.stop)
        positions[rest] = end + field_size + np.arange(len(rest))
        border_size = round_up(field_size + len(rest) + 1, 32)  # the spare last place takes all padding
        coupled = predictor.spec.spatiotemporal == "ar1"
        return cls(blocks, block_size, field_size, border_size, positions, row_blocks, coupled, predictor.rows)

    @property
    def border_start(self) -> int:
        return self.blocks * self.block_size

    @property
    def size(self) -> int:
        return self.border_start + self.border_size

    @cached_property
    def active(self) -> np.ndarray:
        """For each block, the border columns that its rows touch. Tied blocks pass theirs on, so each has all."""
        if self.coupled or not self.blocks:
            return np.tile(np.arange(self.field_size, self.border_size), (self.blocks, 1))
        touched = np.zeros((self.blocks, self.border_size + 1), dtype=bool)
        columns = np.maximum(self.positions - self.border_start, -1)[self.rows.indices]
        touched[np.repeat(self.row_blocks, np.diff(self.rows.indptr)), columns] = True
        touched[:, -2:] = True, False
        active = np.full((self.blocks, round_up(touched.sum(1).max(), 16)), self.border_size - 1)
        for block, own in zip(active, touched, strict=True):
            block[: own.sum()] = np.flatnonzero(own)
        return active

    @property
    def block_width(self) -> int:
        return self.block_size + self.active.shape[1]

    @property
    def entries(self) -> int:
        """The length of the Hessian's storage: each block beside its border columns, and then the border."""
        return self.border_start * self.block_width + self.border_size**2

    @property
    def slots(self) -> int:
        return int(np.diff(self.rows.indptr).max(initial=0))

    def pairs(self) -> sparse.csr_array:
        """M, with a row for each row of data: Mᵀw is one triangle of AᵀWA, its diagonal halved, in that storage."""
        starts = range(0, self.rows.shape[0], 8192)  # in slices that stay in the processor's cache
        return sparse.vstack([self._pairs(slice(start, start + 8192)) for start in starts], format="csr")

    def _pairs(self, some: slice) -> sparse.csr_array:
        rows, end = self.rows[some], self.border_start
        filled = np.arange(self.slots) < np.diff(rows.indptr)[:, None]
        places, values = np.full(filled.shape, self.size - 1), np.zeros(filled.shape)
        places[filled], values[filled] = self.positions[rows.indices], rows.data
        order = np.argsort(places, axis=1)
        places, values = (np.take_along_axis(each, order, axis=1) for each in (places, values))
        first, second = np.triu_indices(self.slots)
        border = places - end
        addresses = (end * self.block_width + border * self.border_size)[:, first] + border[:, second]
        if self.blocks:
            local = np.where(border < 0, places % self.block_size, 0)
            local += self._local[self.row_blocks[some, None], np.maximum(border, -1)]
            addresses = np.where(
                border[:, first] < 0, (places * self.block_width)[:, first] + local[:, second], addresses
            )
        products = values[:, first] * values[:, second] * np.where(first == second, 0.5, 1)
        return from_slots(addresses, products, self.entries)

    @cached_property
    def _local(self) -> np.ndarray:
        """For each block, a border column's place beside it; 0 in an extra last column."""
        local = np.zeros((self.blocks, self.border_size + 1), dtype=int)
        local[np.arange(self.blocks)[:, None], self.active] = np.arange(self.block_size, self.block_width)
        return local


def _share_out(predictor: Predictor) -> tuple[np.ndarray, np.ndarray]:
    """The block of each row, and of each random intercept; −1 for any other effect."""
    row_blocks, effect_blocks = np.maximum(predictor.year_codes(predictor.data), 0), np.full(predictor.size, -1)
    groups = zip(predictor.groups, predictor.intercepts, strict=True)
    large = [(group, own) for group, own in groups if len(group.combinations) > _FEW_LEVELS]
    if large and not predictor.years:
        group, own = max(large, key=lambda pair: len(pair[0].combinations))
        effect_blocks[own] = np.arange(len(group.combinations)) // _LEVELS_A_BLOCK
        return group.codes(predictor.data) // _LEVELS_A_BLOCK, effect_blocks
    for group, own in large:
        codes, blocks = group.codes(predictor.data), effect_blocks[own].copy()
        blocks[codes] = row_blocks
        blocks[codes[blocks[codes] != row_blocks]] = -1
        if (blocks >= 0).mean() > 0.5:
            effect_blocks[own] = blocks
    return row_blocks, effect_blocks
