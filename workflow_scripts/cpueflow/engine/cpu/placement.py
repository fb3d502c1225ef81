"""Moves the lower triangle of a front's tail into its parent, and back."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

Blocks = tuple[np.ndarray, np.ndarray]
"""A front's head and its tail."""
_STRIP = 128
"""Rows that are moved at once: few enough that their addresses stay in the processor's cache."""
_LONG_RUN = 30
"""Where the boundary lies in the parent in runs this long on average, slices move it faster than addresses do."""


class Placement:
    def __init__(self, rows: np.ndarray, pivots: int) -> None:
        """From the row of each of the boundary's effects in the parent, and the number of the parent's pivots."""
        self.rows, self.pivots, self.split = rows, pivots, int(np.searchsorted(rows, pivots))
        starts = np.flatnonzero((np.diff(rows, prepend=-2) > 1) | (rows == pivots))
        self.by_slices = (len(starts) - 2) * _LONG_RUN <= len(rows)
        cuts = {*(starts.tolist() if self.by_slices else [self.split]), *range(0, len(rows), _STRIP), len(rows)}
        self._strips = list(pairwise(sorted(cuts)))
        self._runs = list(pairwise([*starts.tolist(), len(rows)] if self.by_slices else [0, self.split, len(rows)]))

    def _moves(self, parent: Blocks) -> Iterator[tuple[tuple[slice, slice], np.ndarray, Any]]:
        """Parts that cover the triangle, each with the parent's block that it belongs in and its place there."""
        for left, right in self._runs:
            block, shift = (parent[0], 0) if left < self.split else (parent[1], self.pivots)
            for top, bottom in self._strips:
                if (end := min(right, bottom)) > left:
                    yield (
                        (slice(top, bottom), slice(left, end)),
                        block,
                        self._place(top, bottom, left, end, shift, block),
                    )

    def _place(self, top: int, bottom: int, left: int, right: int, shift: int, block: np.ndarray) -> Any:
        if self.by_slices:
            row, column = self.rows.item(top) - shift, self.rows.item(left) - shift
            return slice(row, row + bottom - top), slice(column, column + right - left)
        return block.shape[1] * (self.rows[top:bottom, None] - shift) + (self.rows[left:right] - shift)

    def add(self, tail: np.ndarray, parent: Blocks) -> None:
        for part, block, place in self._moves(parent):
            if self.by_slices:
                target = block[place]
                target += tail[part]
            else:
                np.add.at(block.ravel(), place.ravel(), tail[part].ravel())

    def take(self, parent: Blocks) -> np.ndarray:
        tail = np.empty((len(self.rows),) * 2)
        for part, block, place in self._moves(parent):
            tail[part] = block[place] if self.by_slices else block.take(place)
        return tail
