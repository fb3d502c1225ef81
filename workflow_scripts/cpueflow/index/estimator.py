"""One way to ask any fitted model for its index."""

from functools import cached_property

import numpy as np
import polars as pl

from cpueflow.config.modelling import STEP, Index
from cpueflow.core.findings import Kind, about, tell
from cpueflow.data.geography.grid import REGION
from cpueflow.index.grid_index import GridIndex
from cpueflow.index.means_index import MeansIndex
from cpueflow.index.separate_regions import fit_region, with_own_trends
from cpueflow.index.series import Series
from cpueflow.model.estimand import Estimand
from cpueflow.model.model import Model


class Estimator:
    """A model's unscaled index, in catch per 1,000 units of effort: NaN where it cannot be estimated.

    `definition` builds its estimand, at `times` that may be quarters or months in each region. `values`, `truth` and
    `log_covariance` are by year, for the whole area.
    """

    def __init__(
        self, model: Model, settings: Index, grid: pl.DataFrame | None = None, reference: pl.DataFrame | None = None
    ) -> None:
        self.model, self.settings, self.grid = model, settings, grid
        self.definition: GridIndex | MeansIndex
        has_own_steps = model.spec.time not in (None, "year", STEP if settings.step != "year" else None)
        self.sizes, self.corrects_bias = None, False
        if model.spec.has_field or settings.method == "grid" or has_own_steps or settings.by:
            assert grid is not None, "the workflow builds a grid wherever the settings need one"
            self.definition = GridIndex(model, settings, grid, reference)
            self.sizes, self.corrects_bias = self.definition.sizes if settings.by else None, settings.bias_correct
        else:
            self.definition = MeansIndex(model, settings, reference)
        self.estimand = self.definition.estimand(model)
        self.times = self.estimand.keys.drop(STEP, strict=False)
        self.years = np.unique(self.times["year"].to_numpy())
        self._has_separate_regions = bool(settings.by and settings.apart)

    @cached_property
    def by_time(self) -> np.ndarray:
        return self._separately.values if self._has_separate_regions else self._estimate(self.estimand)

    def series(self) -> Series:
        """The estimate at the model's own times, with its covariance."""
        return self._separately if self._has_separate_regions else self._series(self.by_time)

    def replicate(self, refit: Model) -> np.ndarray:
        """`by_time` under a refit of the model."""
        assert not self._has_separate_regions, "the settings refuse replicates of such an index"
        return self._estimate(self.definition.estimand(refit))

    @cached_property
    def exact(self) -> Estimand:
        """At a draw of the model, its values are what `by_time` aims at when data are simulated from that draw."""
        return self.definition.estimand(self.model, exact=True)

    def values(self) -> np.ndarray:
        return self._yearly(self.by_time)

    def truth(self, world: Model) -> np.ndarray:
        return self._yearly(self.exact.values(world))

    def log_covariance(self) -> np.ndarray:
        covariance = self.series().yearly().log_covariance
        assert covariance is not None
        return covariance

    def first_part(self) -> pl.DataFrame:
        """By year, the `chance` that the second part decides the catch, under the conditions of the index."""
        with np.errstate(invalid="ignore"):
            chances = self._yearly(self.definition.chances())
        # The adjustment for a missing season is a ratio, which knows no upper bound.
        return pl.DataFrame({"year": self.years, "chance": np.minimum(chances, 1)}).fill_nan(None)

    def explain(self) -> None:
        self.definition.explain()
        if self._has_separate_regions:
            tell(Kind.REGIONS_FITTED_APART)

    def _estimate(self, estimand: Estimand) -> np.ndarray:
        return estimand.corrected() if self.corrects_bias else estimand.values()

    def _series(self, values: np.ndarray) -> Series:
        return Series(self.times, values, self.estimand.log_covariance(), sizes=self.sizes)

    def _yearly(self, by_time: np.ndarray) -> np.ndarray:
        """With the estimate's own usual seasons."""
        if Series(self.times, by_time, sizes=self.sizes).is_yearly:
            return by_time
        return Series(self.times, self.by_time, sizes=self.sizes).seasons().yearly(by_time)

    @cached_property
    def _separately(self) -> Series:
        assert self.grid is not None
        whole, settings = self._series(self._estimate(self.estimand)), self.settings.model_copy(update={"apart": False})
        regions = []
        for name in whole.regions():
            with about(f"The region {name}"):
                fitted = fit_region(self.model, str(settings.by), name)
                regions.append(Estimator(fitted, settings, self.grid.filter(pl.col(REGION) == name)).series())
        return with_own_trends(whole, regions)
