"""How sizes change with distance, and so how far off a composition may be whose samples lie away from its weight.

Resampling cannot show this: if only the north was sampled, every replicate takes the south's sizes from the north.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cpueflow.compositions.raising import ENOUGH_FISH, Raised
from cpueflow.compositions.replicates import DRAWS
from cpueflow.core.frames import positions
from cpueflow.data.sizes.cells import CELL, Strata


@dataclass(frozen=True)
class Drift:
    root: np.ndarray
    """A square root of the slope of a linear variogram, between the categories' and the size classes' shares."""

    @classmethod
    def of(cls, groups: Iterable[Raised], strata: Strata) -> "Drift":
        """By least squares, from the pairs of sampled cells within each region and step."""
        products, squares = [], 0.0
        for raised in groups:
            cells = raised.samples.select(CELL).unique(maintain_order=True)
            in_cell = positions(raised.samples, cells) == np.arange(cells.height)[:, None]
            catch = in_cell * raised.samples["catch"].to_numpy()
            numbers, fish = catch @ raised.numbers, in_cell @ raised.samples["measured"].to_numpy()
            shares = np.hstack(
                [
                    numbers / numbers.sum(axis=1, keepdims=True),
                    catch @ raised.classes / catch.sum(axis=1, keepdims=True),
                ]
            )
            trust = fish / (fish + ENOUGH_FISH)
            pairs, distances = np.outer(trust, trust) * (1 - np.eye(cells.height)), strata.distances(cells, cells)
            beyond_mean = distances - (pairs * distances).sum() / (pairs.sum() or 1)
            # Half the sum over pairs of this weight times the square of their difference.
            weights = pairs * beyond_mean
            products.append(shares.T @ (np.diag(weights.sum(axis=1)) - weights) @ shares)
            squares += (weights * beyond_mean).sum()
        slopes, axes = np.linalg.eigh(np.sum(products, axis=0) / (squares if squares > 1e-9 else np.inf))
        return cls(axes * np.sqrt(np.maximum(slopes, 0)) @ axes.T)

    def draws(self, separation: float, rng: np.random.Generator) -> np.ndarray:
        """Of the error, where the weight and the samples have this `separation`."""
        return np.sqrt(separation) * rng.standard_normal((DRAWS, len(self.root))) @ self.root
