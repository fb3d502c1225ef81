"""An unscaled index with its uncertainty, and the sums that are made of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from cpueflow.config.modelling import PER_YEAR
from cpueflow.core.frames import positions
from cpueflow.data.calendar import finest, running
from cpueflow.data.geography.grid import REGION
from cpueflow.index import intervals
from cpueflow.index.seasons import Seasons


@dataclass(frozen=True)
class Series:
    """By `times`: year, and perhaps region, quarter and month. It has either a log covariance or replicates."""

    times: pl.DataFrame
    values: np.ndarray
    log_covariance: np.ndarray | None = None
    replicates: np.ndarray | None = None
    sizes: np.ndarray | None = None
    """For each time, its region's share of the area."""

    def save(self, path: Path) -> None:
        """With its covariance."""
        table = self.times.with_columns(value=self.values, log_covariance=self.log_covariance)
        (table if self.sizes is None else table.with_columns(size=self.sizes)).write_parquet(path)

    @classmethod
    def load(cls, path: Path) -> "Series":
        table = pl.read_parquet(path, glob=False)
        sizes = table["size"].to_numpy() if "size" in table else None
        times = table.drop("value", "log_covariance", "size", strict=False)
        return cls(times, table["value"].to_numpy(), table["log_covariance"].to_numpy(), sizes=sizes)

    @property
    def is_yearly(self) -> bool:
        """Whether it has one value a year."""
        return self.times.columns == ["year"]

    def seasons(self) -> Seasons:
        times, step = self.times, finest(self.times.columns)
        periods = np.ones(times.height, dtype=int) if step == "year" else times[step].to_numpy()
        regions = times[REGION].to_physical().to_numpy() if REGION in times else 0
        return Seasons(times["year"].to_numpy(), periods, self.values, regions, 1 if self.sizes is None else self.sizes)

    def through(
        self, function: Callable[[np.ndarray], np.ndarray], times: pl.DataFrame, sizes: np.ndarray | None = None
    ) -> "Series":
        """A function of the values, with the uncertainty that follows from theirs."""
        values, covariance, replicates = self.values, self.log_covariance, self.replicates
        return Series(
            times,
            function(values),
            None if covariance is None else intervals.log_covariance_of(function, values, covariance),
            None if replicates is None else np.array([function(row) for row in replicates]),
            sizes,
        )

    def yearly(self) -> "Series":
        """For the whole area."""
        if self.is_yearly:
            return self
        return self.through(self.seasons().yearly, self.times.select("year").unique().sort("year"))

    def scaled(self, base: np.ndarray) -> "Series":
        """With a mean of 1 over the times in `base`."""
        values, covariance, replicates = self.values, self.log_covariance, self.replicates
        return Series(
            self.times,
            intervals.scaled(values, base),
            None if covariance is None else intervals.scaled_covariance(values, covariance, base),
            None if replicates is None else intervals.scaled_replicates(values, replicates, base),
        )

    def limits(self) -> intervals.Limits:
        if self.replicates is not None:
            return intervals.percentile_limits(self.values, self.replicates)
        assert self.log_covariance is not None
        return intervals.delta_limits(self.values, intervals.standard_errors(self.log_covariance))

    def covariance_of_logs(self) -> np.ndarray:
        """Of replicates, it is that of a lognormal with their moments, to match the standard errors."""
        if self.replicates is None:
            assert self.log_covariance is not None
            return self.log_covariance
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.ma.masked_invalid(self.replicates)
            return np.log1p(np.ma.atleast_2d(np.ma.cov(ratios / ratios.mean(axis=0), rowvar=False)).filled(np.nan))

    def less_creep(self, percent: float, year_start: int, since: int | None = None) -> "Series":
        """With catchability rising by this much a year, by default from its own first year on."""
        times, step = self.times, finest(self.times.columns)
        elapsed = running(step, year_start) / PER_YEAR[step] - (since or pl.min("year"))
        years = times.select(elapsed).to_series().to_numpy()
        factors = (1 + percent / 100) ** -years.astype(float)
        replicates = None if self.replicates is None else self.replicates * factors
        return replace(self, values=self.values * factors, replicates=replicates)

    def with_doubt(self, years: np.ndarray, covariance: np.ndarray, rng: np.random.Generator) -> "Series":
        """With a further error on the log scale, which has this covariance between these years."""
        # A year with no rows has an error between those of its neighbours.
        of_year = np.transpose([np.interp(self.times["year"].to_numpy(), years, own) for own in np.eye(len(years))])
        if self.replicates is None:
            return replace(self, log_covariance=self.log_covariance + of_year @ covariance @ of_year.T)
        errors = rng.multivariate_normal(np.zeros(len(years)), covariance, len(self.replicates), method="eigh")
        return replace(self, replicates=self.replicates * np.exp(errors @ of_year.T))

    def regions(self) -> dict[str, np.ndarray]:
        """Which of the times are each region's."""
        names = self.times[REGION].unique(maintain_order=True)
        return {name: (self.times[REGION] == name).to_numpy() for name in names}

    def at(self, times: pl.DataFrame) -> "Series":
        """At other times, or some of its own. It is NaN at any that it lacks."""
        places = positions(times, self.times)
        is_absent, covariance = places < 0, self.log_covariance

        def taken(values: np.ndarray) -> np.ndarray:
            return np.where(is_absent, np.nan, values[..., places])

        return Series(
            times,
            taken(self.values),
            None if covariance is None else taken(taken(covariance).T),
            None if self.replicates is None else taken(self.replicates),
            None if self.sizes is None else taken(self.sizes),
        )

    def region(self, name: str) -> "Series":
        """That region's own, with no column for the region."""
        own = self.at(self.times.filter(pl.col(REGION) == name))
        return replace(own, times=own.times.drop(REGION), sizes=None)
