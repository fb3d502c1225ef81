"""One way to ask any fitted model for its index."""

from functools import cached_property

import numpy as np
import polars as pl

from cpueflow.config.modelling import STEP, Index
from cpueflow.index.apart import ApartIndex
from cpueflow.index.area_index import AreaIndex
from cpueflow.index.grid_index import GridIndex
from cpueflow.index.means_index import MeansIndex
from cpueflow.index.seasons import Seasons
from cpueflow.index.series import Series
from cpueflow.model.model import Model


class Estimator:
    """A model's unscaled index, in catch per 1,000 units of effort: NaN where it cannot be estimated.

    `definition` gives the index at the model's own `times`, which may be quarters or months in each region; the
    methods here give it by year, for the whole area.
    """

    def __init__(
        self, model: Model, settings: Index, grid: pl.DataFrame | None = None, reference: pl.DataFrame | None = None
    ) -> None:
        self.model, self.settings, self.grid = model, settings, grid
        self.definition: GridIndex | MeansIndex
        has_own_steps = model.spec.time not in (None, "year", STEP if settings.step != "year" else None)
        self.sizes = None
        if model.spec.has_field or settings.method == "grid" or has_own_steps or settings.by:
            assert grid is not None, "the workflow builds a grid wherever the settings need one"
            kind = ApartIndex if settings.by and settings.apart else GridIndex
            self.definition = kind(model, settings, grid, reference)
            self.sizes = self.definition.sizes if settings.by else None
        elif settings.areas and settings.areas in model.data.columns and not model.data[settings.areas].has_nulls():
            self.definition = AreaIndex(model, settings, reference)
        else:
            self.definition = MeansIndex(model, settings, reference)
        self.times = self.definition.times.drop(STEP, strict=False)
        self.years = np.unique(self.times["year"].to_numpy())

    @cached_property
    def by_time(self) -> np.ndarray:
        return self.definition.values()

    @cached_property
    def seasons(self) -> Seasons | None:
        series = Series(self.times, self.by_time, sizes=self.sizes)
        return None if series.is_yearly else series.seasons()

    def yearly(self, by_time: np.ndarray) -> np.ndarray:
        return self.seasons.yearly(by_time) if self.seasons else by_time

    def values(self, model: Model | None = None) -> np.ndarray:
        """The estimate, from the model or from a refit of it."""
        return self.yearly(self.by_time if model is None else self.definition.values(model))

    def truth(self, model: Model) -> np.ndarray:
        """What `values` aims at when data are simulated from `model`."""
        return self.yearly(self.definition.truth(model))

    def first_part(self) -> pl.DataFrame:
        """By year, the `chance` that the second part decides the catch, under the conditions of the index."""
        with np.errstate(invalid="ignore"):
            by_time = self.definition.chances()
        # The adjustment for a missing season is a ratio, which knows no upper bound.
        return pl.DataFrame({"year": self.years, "chance": np.minimum(self.yearly(by_time), 1)}).fill_nan(None)

    def log_covariance(self) -> np.ndarray:
        covariance = self.definition.log_covariance()
        return self.seasons.log_covariance(self.by_time, covariance) if self.seasons else covariance

    def series(self) -> Series:
        """The estimate at the model's own times, with its covariance by the delta method."""
        return Series(self.times, self.by_time, self.definition.log_covariance(), sizes=self.sizes)
