"""The composition of one region and step, from its samples and the weights of its cells."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cpueflow.compositions.cell_weights import CellWeights
from cpueflow.compositions.raising import ENOUGH_FISH, Raised
from cpueflow.compositions.replicates import Replicates
from cpueflow.core import limits
from cpueflow.core.frames import positions
from cpueflow.data.sizes.cells import CELL, Strata


@dataclass(frozen=True)
class Composition:
    """In each array, the first row is the estimate and the others are replicates."""

    proportions: np.ndarray
    """By categories."""
    classes: np.ndarray
    """The size classes' shares of the catch."""
    borrowed: float
    """The share of the weight that lies in cells with no sample."""
    one_fish: float
    """The share that a typical measured fish stands for."""
    separation: float
    """The energy distance between where the weight lies and where the samples that stand for it were taken."""
    unaged: float = 0
    """Of ages by a key, the share of the fish at whose lengths none was aged."""

    def with_errors(self, errors: np.ndarray) -> "Composition":
        """`errors` has a column for each category and then for each class."""
        of_categories, of_classes = np.split(errors, [self.proportions.shape[1]], axis=1)
        return replace(self, proportions=self.proportions + of_categories, classes=self.classes + of_classes)


def weighted(raised: Raised, replicates: Replicates, units: np.ndarray, by: CellWeights, strata: Strata) -> Composition:
    """`units` has the number of each sample's trip or set among those of the replicates.

    A cell whose samples a replicate lacks borrows like any other, so the errors include those of borrowing.
    """
    samples, cells = raised.samples, by.cells
    limits.require(cells.height, limits.CELLS_OF_SAMPLES, "cells in a step", "sizes", "Raise sizes.cell_size.")
    counts, weights = replicates.counts[:, units], replicates.spread(by.values, by.draws)
    lenders = samples.select(CELL).unique(maintain_order=True)
    lender, own = positions(samples, lenders), positions(cells, lenders)
    catch, fish = (counts * samples[name].to_numpy() for name in ("catch", "measured"))
    cell_catch, cell_fish = (np.array([np.bincount(lender, row) for row in each]) for each in (catch, fish))
    with np.errstate(divide="ignore", invalid="ignore"):
        weights = weights / weights.sum(axis=1, keepdims=True)
        kept = np.where(own >= 0, weights * np.minimum(cell_fish[:, own] / ENOUGH_FISH, 1), 0)
        nearness = strata.nearness(cells, lenders)
        # What a unit of each lender's catch stands for, in the cells that borrow and then in its own.
        per_catch = (weights - kept) / (cell_catch @ nearness.T) @ nearness
        per_catch[:, own[own >= 0]] += np.nan_to_num(kept / cell_catch[:, own])[:, own >= 0]
        shares = per_catch[:, lender] * catch
        numbers = shares @ raised.numbers
        of_samples = shares[0] * raised.numbers.sum(axis=1) / numbers[0].sum()
        one_fish = np.sum(of_samples**2 / samples["measured"].to_numpy())
        proportions = numbers / numbers.sum(axis=1, keepdims=True)
    places, excess = pl.concat([cells.select(CELL), lenders]), np.append(weights[0], -np.bincount(lender, shares[0]))
    separation = max(-excess @ strata.distances(places, places) @ excess, 0)
    return Composition(proportions, shares @ raised.classes, weights[0, own < 0].sum(), min(one_fish, 1), separation)
