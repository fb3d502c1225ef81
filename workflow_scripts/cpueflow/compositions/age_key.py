"""From lengths to ages, where fish were chosen for ageing by their length."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cpueflow.compositions.weighting import Composition
from cpueflow.config.sizes import Sizes
from cpueflow.core.frames import positions
from cpueflow.data.sizes.binning import in_bins


@dataclass(frozen=True)
class AgeKey:
    fish: pl.DataFrame
    """The aged fish, each with the numbers of its length `bin`, its `age` bin and its `sex`; −1 for another sex."""
    sexes: int
    overall: np.ndarray
    """By lengths and ages, the fish of all steps. A length that was never aged has those of the nearest that was."""

    @classmethod
    def of(cls, aged: pl.DataFrame, sexes: pl.DataFrame, sizes: Sizes) -> "AgeKey":
        assert sizes.age_bins is not None
        fish = in_bins(aged, sizes.bins)
        fish = fish.with_columns(
            age=np.searchsorted(sizes.age_bins[1:], fish["age"], "right"), sex=positions(fish, sexes)
        )
        overall = np.zeros((len(sizes.bins), len(sizes.age_bins)))
        np.add.at(overall, tuple(fish.select("bin", "age").to_numpy().T), fish["fish"].to_numpy())
        known = np.flatnonzero(overall.any(axis=1))
        nearest = known[np.abs(np.subtract.outer(sizes.bins, np.array(sizes.bins)[known])).argmin(axis=1)]
        return cls(fish, sexes.height, overall[nearest])

    def apply(self, lengths: Composition, aged: pl.DataFrame, counts: np.ndarray) -> Composition:
        """The ages by the key of these `aged` fish.

        `counts` is by replicates and aged rows. Where a sex has no aged fish of some length, both sexes' serve, and
        failing that all steps'.
        """
        shape = (self.sexes + 1, *self.overall.shape)
        where = np.ravel_multi_index((aged["sex"].to_numpy() % shape[0], aged["bin"], aged["age"]), shape)
        proportions, lacking = [], []
        for at_length, numbers in zip(lengths.proportions, counts * aged["fish"].to_numpy(), strict=True):
            by_sex, at_length = (
                np.bincount(where, numbers, np.prod(shape)).reshape(shape),
                at_length.reshape(self.sexes, -1),
            )
            is_aged = by_sex.sum(axis=(0, 2)) > 0
            both = np.where(is_aged[:, None], by_sex.sum(axis=0), self.overall)
            key = np.where(by_sex[:-1].any(axis=2, keepdims=True), by_sex[:-1], both)
            proportions.append(np.einsum("sl,sla->sa", at_length, key / key.sum(axis=2, keepdims=True)).ravel())
            lacking.append(at_length[:, ~is_aged].sum())
        one_fish = min(max(lengths.one_fish, 1 / aged["fish"].to_numpy().sum()), 1)
        return replace(lengths, proportions=np.array(proportions), one_fish=one_fish, unaged=lacking[0])
