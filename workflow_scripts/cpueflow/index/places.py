"""The cells that count in an index, with the covariates that describe the place."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from cpueflow.config.modelling import Index
from cpueflow.core.errors import UserError, listing
from cpueflow.core.findings import Kind, tell
from cpueflow.data.geography.coordinates import XY
from cpueflow.data.geography.grid import REGION, TIMES
from cpueflow.data.read.text import as_written

AREA = "_area"
"""A cell's size. `area` is also a role."""
_MOSTLY = 0.5


@dataclass(frozen=True)
class Places:
    table: pl.DataFrame
    """A row for each cell, or for each cell at each time at which it counts."""
    times: pl.DataFrame | None
    """Those that the grid has, if it changes through time."""
    borrowed: list[str]
    """The covariates that come from the nearest set."""

    @classmethod
    def of(cls, grid: pl.DataFrame, rows: pl.DataFrame, settings: Index, used: Collection[str]) -> "Places":
        """`used` are the columns of the model's terms."""
        timed = {column: name for column, name in TIMES.items() if column in grid}
        grid = grid.rename({"area": AREA})
        if settings.by:
            grid = grid.with_columns(pl.col(REGION).cast(pl.String).alias(settings.by))
        unwanted = {"year", "effort", *timed.values(), *settings.catchability}
        kept = {AREA, REGION, "lon", "lat", "cell_lon", "cell_lat", *XY, *timed, *(set(used) - unwanted)}
        table = grid.select(column for column in grid.columns if column in kept).rename(timed)
        times = table.select(timed.values()).unique() if timed else None
        table = table.filter(pl.col(AREA) > 0)
        table = table.with_columns(as_written(table[c]) for c in table.columns if rows.schema.get(c) == pl.String)
        for name in (name for name in used if name in table):
            _require_values(table, name, rows.schema[name].is_numeric())
        borrowed = [name for name in settings.habitat if name in set(used) - unwanted and name not in table]
        if borrowed:
            table = table.hstack(rows.select(borrowed)[_nearest_sets(table, rows, settings.by)])
        return cls(table, times, borrowed)

    @property
    def time_columns(self) -> list[str]:
        return [] if self.times is None else self.times.columns

    def require_times(self, rows: pl.DataFrame) -> None:
        if self.times is None:
            return
        if "step" in self.times and "step" not in rows:
            raise UserError(
                "grid.file: it changes by step, and the rows have no step. Set index.step, or give it by year."
            )
        if shared := [column for column in self.times.columns if column in rows]:
            fished = rows.select(shared).drop_nulls().unique().cast(pl.Int64)
            if (absent := fished.join(self.times, on=shared, how="anti").sort(shared)).height:
                named = (" ".join(f"{key} {value}" for key, value in row.items()) for row in absent.to_dicts())
                raise UserError(
                    f"grid.file: it has no cells for {listing(named)}, when there was fishing. Add them, or leave "
                    "those rows out with filters.years."
                )

    def explain(self, rows: pl.DataFrame, held: Collection[str]) -> None:
        """`held` are the numbers that stand at their means though nothing says that they describe the fishing."""
        if self.borrowed:
            tell(Kind.VALUE_OF_NEAREST_SET, columns=self.borrowed)
        for column in (name for name in self.borrowed if rows.schema[name].is_float()):
            if (share := self._share_between_cells(rows, column)) < _MOSTLY:
                tell(Kind.HABITAT_VARIES, column=column, share=max(share, 0))
        for column in held:
            if (share := self._share_between_cells(rows, column)) > _MOSTLY:
                tell(Kind.HABITAT_AT_MEAN, column=column, share=share)

    def _share_between_cells(self, rows: pl.DataFrame, column: str) -> float:
        """The adjusted R² of a covariate on the nearest cell."""
        nearest = KDTree(self.table.select(XY).unique().sort(XY).to_numpy()).query(rows.select(XY).to_numpy())[1]
        values = rows[column].to_numpy()
        _, cell, counts = np.unique(nearest, return_inverse=True, return_counts=True)
        within = np.sum((values - (np.bincount(cell, values) / counts)[cell]) ** 2) / max(len(values) - len(counts), 1)
        return float(1 - within / np.var(values, ddof=1))


def _require_values(table: pl.DataFrame, name: str, is_number: bool) -> None:
    if (blank := table.filter(pl.col(name).is_null())).height:
        first = blank.select(pl.col("^(cell_lon|cell_lat|year|quarter|month|step)$")).row(0, named=True)
        where = ", ".join(f"{key.removeprefix('cell_')} {value:g}" for key, value in first.items())
        raise UserError(
            f"The grid has no value of {name} in {blank.height:,} of its {table.height:,} rows, the first at {where}. "
            f"Fill them in, or leave those cells out with a grid.mask that uses {name}."
        )
    if is_number and not table.schema[name].is_numeric():
        raise UserError(f"grid.file: {name} holds text, where the rows have numbers. Give numbers.")


def _nearest_sets(cells: pl.DataFrame, rows: pl.DataFrame, by: str | None) -> np.ndarray:
    """Within the cell's own region: each region is lifted far above the last."""

    def points(table: pl.DataFrame, column: str | None) -> np.ndarray:
        height = pl.col(column).cast(cells.schema[REGION], strict=False).to_physical().fill_null(-1) if column else 0
        return table.select(*XY, _height=pl.lit(1e6) * height).to_numpy()

    return KDTree(points(rows, by)).query(points(cells, by and REGION))[1]
