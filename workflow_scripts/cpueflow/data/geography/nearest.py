"""The cells of a table that lie nearest to given positions."""

import numpy as np

from cpueflow.data.geography.coordinates import unwrap

_REACH = 1.5
"""How many cells away to look. A set on the coast then finds a cell at sea."""


def nearest_cells(cells: tuple[np.ndarray, np.ndarray], at: tuple[np.ndarray, np.ndarray], count: int) -> np.ndarray:
    """For each position, the numbers of its `count` nearest cells in order, then −1 where no more are in reach.

    A position on a border is nearest to the cell north or east of it.
    """
    from scipy.spatial import KDTree  # Slow to import, and most fleets never come here.

    tree = KDTree(_on_cylinder(*cells), boxsize=[360, 0])
    lattice = [np.median(np.diff(axis)) for axis in map(np.unique, (unwrap(cells[0]), cells[1])) if len(axis) > 1]
    spacing = max(np.median(tree.query(tree.data[:: 1 + tree.n // 10_000], [2])[0]), *lattice, 0)
    points = _on_cylinder(at[0] + 1e-7, at[1] + 1e-7)
    placed, found = np.isfinite(points).all(axis=1), np.full((len(points), count), -1)
    distances, numbers = tree.query(points[placed], range(1, count + 1), distance_upper_bound=_REACH * spacing)
    found[placed] = np.where(np.isfinite(distances), numbers, -1)
    return found


def _on_cylinder(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    return np.column_stack([np.round(lon % 360, 9) % 360, lat])
