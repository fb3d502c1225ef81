"""Each sample as the fish that a unit of its catch holds."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from cpueflow.config.sizes import Sizes
from cpueflow.core.frames import crossed, positions
from cpueflow.data.sizes.binning import in_bins, share_below
from cpueflow.data.sizes.cells import CELL, GROUP

ENOUGH_FISH = 10
"""A cell with fewer makes up the rest from its neighbours."""


def categories_of(fish: pl.DataFrame, sizes: Sizes) -> pl.DataFrame:
    """Each `sex` with each `bin`, which is a number from 0."""
    return crossed(fish.select("sex").unique().sort("sex"), pl.DataFrame({"bin": np.arange(len(sizes.bins))}))


@dataclass(frozen=True)
class Raised:
    samples: pl.DataFrame
    """With its `measured` fish, and its `catch`: that of its set, or else that which its own fish make."""
    categories: pl.DataFrame
    numbers: np.ndarray
    """By samples and categories, the fish in a unit of catch."""
    classes: np.ndarray
    """By samples and size classes, the share of the catch."""

    @classmethod
    def of(cls, fish: pl.DataFrame, sizes: Sizes) -> "Raised":
        samples = fish.group_by("sample", maintain_order=True).agg(
            pl.first("unit", "vessel", *GROUP, *CELL, "catch"), measured=pl.sum("fish"), amount=pl.sum("amount")
        )
        samples, amounts = (
            samples.with_columns(pl.col("catch").fill_null(pl.col("amount"))),
            samples["amount"].to_numpy(),
        )
        categories = categories_of(fish, sizes)
        binned, numbers = in_bins(fish, sizes.bins), np.zeros((samples.height, categories.height))
        where = positions(binned, samples.select("sample")), positions(binned, categories)
        np.add.at(numbers, where, binned["fish"].to_numpy())
        sample, classes = positions(fish, samples.select("sample")), np.zeros((samples.height, len(sizes.classes)))
        for column, (low, high) in zip(classes.T, sizes.classes.values(), strict=True):
            within = share_below(fish, high, 1) - share_below(fish, low, 0)
            column[:] = np.bincount(sample, within * fish["amount"].to_numpy())
        return cls(samples, categories, numbers / amounts[:, None], classes / amounts[:, None])

    def of_rows(self, rows: np.ndarray) -> "Raised":
        return Raised(self.samples[rows], self.categories, self.numbers[rows], self.classes[rows])
