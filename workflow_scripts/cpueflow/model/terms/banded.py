"""Factors a mesh's sparse matrices, real or complex, as band matrices."""

import numpy as np
from scipy import sparse


class Band:
    """An order of the vertices that keeps these symmetric links near the diagonal."""

    def __init__(self, links: sparse.csr_array) -> None:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        self.order = reverse_cuthill_mckee(links, symmetric_mode=True)
        self.places = np.argsort(self.order)
        rows, columns = self.places[np.array(links.tocoo().coords)]
        self.width = int((rows - columns).max())
        self.stored = 2 * self.width + rows - columns, columns


class BandFactor:
    """Of the positive definite matrix that has these values at the band's links."""

    def __init__(self, band: Band, values: np.ndarray) -> None:
        from scipy.linalg import get_lapack_funcs

        factor, self._solve = get_lapack_funcs(("gbtrf", "gbtrs"), (values,))
        stored = np.zeros((3 * band.width + 1, len(band.order)), dtype=values.dtype, order="F")
        stored[band.stored] = values
        self._band, (self._factors, self._swaps, _) = band, factor(stored, band.width, band.width, overwrite_ab=True)

    @property
    def log_determinant(self) -> np.inexact:
        pivots = self._factors[2 * self._band.width]
        return np.log(pivots * np.sign(pivots.real)).sum()  # swapping rows changes signs

    def solve(self, right: np.ndarray) -> np.ndarray:
        band = self._band
        return self._solve(self._factors, band.width, band.width, right[band.order], self._swaps)[0][band.places]
