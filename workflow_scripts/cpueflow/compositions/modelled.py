"""Compositions from a model of the bins, in the place of those from weighted samples."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cpueflow.compositions.raising import categories_of
from cpueflow.compositions.replicates import Replicates
from cpueflow.compositions.weighting import Composition
from cpueflow.config.sizes import Sizes
from cpueflow.core.frames import positions
from cpueflow.data.sizes.binning import in_bins
from cpueflow.data.sizes.cells import GROUP, Group


@dataclass(frozen=True)
class Modelled:
    totals: dict[Group, pl.DataFrame]
    """Each modelled `category`'s `total`, with `DRAWS` of the `errors` of its logarithm."""
    of_classes: np.ndarray
    """By categories and size classes, what a fish adds to the class's catch."""
    amounts: np.ndarray
    """What a fish of each category adds to the whole catch."""

    @classmethod
    def of(cls, totals: pl.DataFrame, fish: pl.DataFrame, sizes: Sizes) -> "Modelled":
        categories = categories_of(fish, sizes)
        binned = in_bins(fish.with_columns(each=pl.col("amount") / pl.col("fish")), sizes.bins)
        category, numbers = positions(binned, categories), binned["fish"].to_numpy()
        summed, counted = (
            np.bincount(category, it, categories.height) for it in (numbers * binned["each"].to_numpy(), numbers)
        )
        amounts, edges = summed / np.where(counted > 0, counted, 1), np.array(sizes.bins)[categories["bin"].to_numpy()]
        within = [(edges >= (low or 0)) & (edges < (high or np.inf)) for low, high in sizes.classes.values()]
        of_classes = np.reshape(within, (-1, len(edges))).T * amounts[:, None]
        return cls(totals.partition_by(GROUP, as_dict=True), of_classes, amounts)

    def in_place_of(self, weighted: Composition, group: Group, replicates: Replicates) -> Composition:
        """The categories that were not modelled keep their weighted shares, and the model divides the rest."""
        if (own := self.totals.get(group)) is None or not own["total"].sum() > 0:
            return weighted
        category, shares = own["category"].to_numpy(), (own["total"] / own["total"].sum()).to_numpy()
        errors = own["errors"].to_numpy().T
        # The delta method, since a rare bin's logarithm is too vague to draw from.
        drawn = shares * (1 + errors - (errors @ shares)[:, None])
        proportions = weighted.proportions.copy()
        proportions[:, category] = replicates.spread(shares, drawn) * proportions[:, category].sum(
            axis=1, keepdims=True
        )
        classes = proportions @ self.of_classes / (proportions @ self.amounts)[:, None]
        return replace(weighted, proportions=proportions, classes=classes)
