"""A sparse matrix for a GPU. Its products gather and never scatter, so they add up in a fixed order."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import sparse

_NARROWEST, _WIDEST = 8, 128


class Gathered(NamedTuple):
    """Each row is cut into pieces of one width. The sums of a long row's pieces are the rows of the next round."""

    rounds: list[tuple[Any, Any]]
    """The values and the columns of each piece."""
    places: Any
    """Where each row's total stands among the sums of all the rounds."""

    @classmethod
    def of(cls, matrix: sparse.sparray) -> "Gathered":
        matrix = sparse.csr_array(matrix)
        values, columns, counts = matrix.data, matrix.indices, np.diff(matrix.indptr).astype(np.int64)
        rounds, places, rows, start = [], np.zeros(len(counts), dtype=np.int32), np.arange(len(counts)), 0
        while len(rows):
            short = counts.max() <= min(2 * counts.mean(), _WIDEST) or len(rows) * counts.max() < 2**16
            width = max(counts.max(), 1) if short else int(np.clip(counts.mean(), _NARROWEST, _WIDEST))
            pieces = np.maximum(-(-counts // width), 1)
            ends, lengths = np.cumsum(pieces), np.full(pieces.sum(), width)
            lengths[ends - 1] = counts - width * (pieces - 1)
            filled = np.arange(width) < lengths[:, None]
            rounds.append((np.zeros(filled.shape), np.zeros(filled.shape, dtype=np.int32)))
            rounds[-1][0][filled], rounds[-1][1][filled] = values, columns
            places[rows], start, long = start + ends - 1, start + ends[-1], pieces > 1
            values, columns, counts, rows = 1.0, np.flatnonzero(np.repeat(long, pieces)), pieces[long], rows[long]
        return cls(rounds, places)

    def __matmul__(self, vectors: Any) -> Any:
        sums = []
        for values, columns in self.rounds:
            # The barrier stops XLA from working out each value anew for every gather of it.
            places = lax.optimization_barrier(vectors).at[columns]
            taken = places.get(mode="promise_in_bounds", wrap_negative_indices=False)
            sums.append(vectors := (values.T * taken.T).T.sum(1))
        return sums[0] if len(sums) == 1 else jnp.concatenate(sums)[self.places]
