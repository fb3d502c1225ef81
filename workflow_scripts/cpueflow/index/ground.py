"""The ground that the data can speak for, and how much of an index comes from beyond it.

Cells are judged in squares that are never smaller than the default cell, since a set says something about more than
its own spot.
"""

import math

import numpy as np
import polars as pl

from cpueflow.config.modelling import Index
from cpueflow.core.findings import Kind, tell
from cpueflow.core.folders import WHOLE
from cpueflow.core.frames import among, crossed
from cpueflow.data.calendar import shown_period
from cpueflow.data.geography.coordinates import cell_centres, default_cell_size
from cpueflow.data.geography.grid import REGION

WHOLE_AREA = "_whole_area"
"""In a grid that has been cut to the known ground, each cell's `area` before that."""
_SQUARE = ["_east", "_north"]
_MOST_ERROR = 0.6
"""The standard error of a square's log density, beyond which it is a guess."""
_RUN_OF_YEARS = 5
"""An error that comes and goes is noise, which the intervals allow for. One that lasts this long bends the trend."""
_MOST_LOST = 0.1
_LEAST_CATCH = 0.5
_BEYOND, _NEAR_YEARS, _MOST_BEYOND = 2, 2, 0.25
_CORE_YEARS = 2 / 3
_MOSTLY, _NEARLY_ALL = 0.75, 0.9
"""Shares of an index that come from unfished squares. Two thirds would flag surveys that cover half their ground."""


class Ground:
    """A fleet's rows, in squares."""

    def __init__(self, rows: pl.DataFrame, cell_size: float) -> None:
        self._size = max(cell_size, default_cell_size(rows))
        self._rows = self._squared(rows.select(pl.col("^(lon|lat|year|quarter|month|catch|effort)$")))

    def known(self, grid: pl.DataFrame, parts: pl.DataFrame) -> pl.DataFrame:
        """The whole grid, unless much of the index is a guess about squares that went unfished for years on end.

        Then only the squares that are known throughout keep their area. An error in a year with sets is that of
        sampling, and counts as none. `parts` are those of an index over the whole grid, with their errors.
        """
        by = [REGION] if REGION in grid else []
        years, square = self._by_year(parts, by).sort("year", maintain_order=True), [*by, *_SQUARE]
        run = min(_RUN_OF_YEARS, math.ceil(years["year"].n_unique() / 2))
        guessed, is_beyond = pl.when("is_fished").then(0.0).otherwise("variance"), pl.col("is_beyond").any()
        is_guess = is_beyond | (guessed.rolling_min(run).max() > _MOST_ERROR**2)
        marked = years.with_columns(is_lost=is_guess.over(square) & ~pl.col("is_fished"))
        lost = marked.group_by("year").agg(share=pl.col("part").filter("is_lost").sum() / pl.sum("part"))
        if not (lost["share"].fill_nan(0) > _MOST_LOST).any():
            return grid
        error = pl.when(is_beyond).then(np.inf).otherwise(guessed.rolling_mean(run).max().sqrt().round(6))
        squares = years.group_by(square).agg(pl.sum("catch"), error=error.fill_null(0)).sort("error", *square)
        # Where little is well known, the best known squares must still hold half of the region's catch.
        is_needed = pl.col("catch").cum_sum() - pl.col("catch") < _LEAST_CATCH * pl.sum("catch")
        counted = squares.filter((pl.col("error") <= _MOST_ERROR) | is_needed.over(by or pl.lit(0)))
        return self._cut(grid, counted.select(square), years)

    def core(self, grid: pl.DataFrame) -> pl.DataFrame:
        """The grid, with no area in the squares that were fished in under two thirds of the years."""
        years = self._rows.group_by(_SQUARE).agg(pl.n_unique("year"))
        usual = years.filter(pl.col("year") >= _CORE_YEARS * self._rows["year"].n_unique())
        return self._within(grid, usual.select(_SQUARE))

    def share_of_catch(self, grid: pl.DataFrame) -> float:
        """The share of the catch that came from the squares which have an area."""
        counted = self._squared(grid.filter(pl.col("area") > 0))
        return float(self._rows.join(counted, _SQUARE, "semi")["catch"].sum()) / float(self._rows["catch"].sum())

    def check(self, parts: pl.DataFrame, settings: Index, withholds: bool) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Finds the years that rest on the model alone. Gives the share `unfished` for index.csv and indices.csv."""
        years = self._by_year(parts, [])
        beyond = years.group_by("year").agg(share=pl.col("part").filter("is_beyond").sum() / pl.sum("part"))
        if found := beyond.filter(pl.col("share").fill_nan(0) > _MOST_BEYOND)["year"].to_list():
            tell(Kind.BEYOND_CATCHES, years=found)
        within = shown_period(settings.step, settings.year_start)
        region = pl.col(REGION).cast(pl.String) if settings.by else pl.lit(WHOLE)
        cells = self._squared(parts).with_columns(region=region, period=within)

        def shares(times: list[str], *by: str) -> pl.DataFrame:
            fished = self._rows.with_columns(period=within).select(*times, *_SQUARE)
            part = pl.col("_part").fill_nan(0)
            share = (part.filter("_unfished").sum() / part.sum()).round(6).fill_nan(None)
            marked = cells.with_columns(_unfished=~among(cells, fished))
            return marked.group_by(*by, *times, maintain_order=True).agg(unfished=share)

        yearly = shares(["year"])
        is_unseen = (pl.col("unfished") >= _NEARLY_ALL) & withholds
        is_thin = (pl.col("unfished") >= _MOSTLY) & ~is_unseen
        for kind, where in {Kind.UNFISHED: is_unseen, Kind.MOSTLY_UNFISHED: is_thin}.items():
            if found := yearly.filter(where)["year"].to_list():
                tell(kind, years=found)
        return yearly, shares(["year", "period"], "region")

    def _squared(self, table: pl.DataFrame) -> pl.DataFrame:
        east, north = cell_centres(table, self._size)
        return table.with_columns(pl.col("^year$").cast(pl.Int64), _east=east, _north=north)

    def _within(self, grid: pl.DataFrame, squares: pl.DataFrame) -> pl.DataFrame:
        """The grid, with no area outside these squares."""
        return grid.with_columns(area=np.where(among(self._squared(grid), squares), grid["area"], 0))

    def _by_year(self, parts: pl.DataFrame, by: list[str]) -> pl.DataFrame:
        """Each square in each year. One that nobody fished `is_beyond` if it is put far above all that were."""
        weight, part = pl.col("_weight"), pl.col("_part").fill_nan(0)
        variance = pl.col("_variance").fill_nan(0).dot(weight) / weight.sum() if "_variance" in parts else pl.lit(0)
        keys = ["year", *_SQUARE]
        predicted = self._squared(parts).group_by(*by, *keys, maintain_order=True)
        years = predicted.agg(part=part.sum(), density=(part.sum() / weight.sum()).fill_nan(0), variance=variance)
        observed = self._rows.group_by(keys, maintain_order=True).agg(pl.col("catch", "effort").sum())
        years = years.join(observed, keys, "left", maintain_order="left")
        # The index stands at one catchability, so the catch rates are brought to its level.
        level = years.select((pl.col("density") * pl.col("effort")).sum() / pl.sum("catch")).item()
        rates = observed.select(fished="year", rate=pl.col("catch") / pl.col("effort"))
        is_near = (pl.col("year") - pl.col("fished")).abs() <= _NEAR_YEARS
        best = crossed(years.select("year").unique(), rates).filter(is_near).group_by("year").agg(best=pl.max("rate"))
        is_fished, is_high = pl.col("effort").is_not_null(), pl.col("density") > _BEYOND * level * pl.col("best")
        years = years.join(best, "year", "left", maintain_order="left")
        years = years.with_columns(is_fished=is_fished, is_beyond=~is_fished & is_high.fill_null(False))
        return years.with_columns(pl.col("catch").fill_null(0), pl.col("variance").fill_nan(0))

    def _cut(self, grid: pl.DataFrame, counted: pl.DataFrame, years: pl.DataFrame) -> pl.DataFrame:
        """A region keeps its share of the stock: a square that is dropped adds what it held while it was fished."""
        cut = self._within(grid.with_columns(pl.col("area").alias(WHOLE_AREA)), counted)
        if REGION not in grid:
            return cut
        kept = years.join(counted, counted.columns, "semi").group_by(REGION, "year").agg(kept=pl.sum("part"))
        dropped = years.join(counted, counted.columns, "anti").filter("is_fished").join(kept, [REGION, "year"])
        shares = dropped.group_by(counted.columns).agg(share=(pl.sum("part") / pl.sum("kept")).fill_nan(0))
        raised = shares.group_by(REGION).agg(_raised=(1 + pl.col("share").sort().sum()).round(6))
        cut = cut.join(raised, REGION, "left", maintain_order="left")
        return cut.with_columns(pl.col("area") * pl.col("_raised").fill_null(1)).drop("_raised")


def whole(grid: pl.DataFrame) -> pl.DataFrame:
    """The grid before any cut."""
    return grid.with_columns(area=WHOLE_AREA).drop(WHOLE_AREA) if WHOLE_AREA in grid else grid
