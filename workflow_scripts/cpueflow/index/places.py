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
from cpueflow.data.prepare.checks import unlinked_years
from cpueflow.data.read.text import as_written

AREA = "_area"
"""A cell's size. `area` is also a role."""
_MOSTLY = 0.5
_FOLDS = 5
_MOST_LEVELS = 30
"""A factor with more levels becomes a random effect, which is zero in the index."""


@dataclass(frozen=True)
class Places:
    table: pl.DataFrame
    """A row for each cell, or for each cell at each time at which it counts."""
    times: pl.DataFrame | None
    """Those that the grid has, if it changes through time."""
    borrowed: list[str]
    """The covariates that come from the sets."""
    found: dict[str, float]
    """Those of them that the data showed to be habitat, with the share of their variance that place explains."""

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
        lacking = sorted(set(used) - unwanted - set(table.columns))
        undecided = (name for name in lacking if name in set(settings.may_be_habitat) - set(settings.habitat))
        undecided = (name for name in undecided if not _is_tied(rows, name, lacking))
        found = {name: share for name in undecided if (share := share_of_place(rows, name)) > _MOSTLY}
        if borrowed := [name for name in lacking if name in (*settings.habitat, *found)]:
            table = _with_usual_values(table, rows, borrowed, settings.by)
        table = table.filter(pl.col(AREA) > 0)
        table = table.with_columns(as_written(table[c]) for c in table.columns if rows.schema.get(c) == pl.String)
        for name in (name for name in used if name in table):
            _require_values(table, name, rows.schema[name].is_numeric())
        return cls(table, times, borrowed, found)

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
        for column, share in self.found.items():
            tell(Kind.HABITAT_FOUND, column=column, share=share)
        if self.borrowed:
            tell(Kind.HABITAT_FROM_SETS, columns=self.borrowed)
        for column in (name for name in self.borrowed if rows.schema[name].is_float()):
            if (share := share_of_place(rows, column)) < _MOSTLY:
                tell(Kind.HABITAT_VARIES, column=column, share=share)
        for column in held:
            if (share := share_of_place(rows, column)) > _MOSTLY:
                tell(Kind.HABITAT_AT_MEAN, column=column, share=share)


def share_of_place(rows: pl.DataFrame, column: str) -> float:
    """How much of a covariate's variance recurs at the nearest position that was fished in other years.

    Sets of one trip are close and alike in anything, so a neighbour from the same year would prove nothing.
    """
    own = rows[column]
    if not own.dtype.is_numeric() and own.n_unique() > _MOST_LEVELS:
        return 0
    values = (own.to_frame() if own.dtype.is_numeric() else own.to_dummies()).to_numpy().astype(float)
    values, xy = values - values.mean(axis=0), rows.select(XY).to_numpy()
    places, place = np.unique(xy[:, 0] + 1j * xy[:, 1], return_inverse=True)
    points, fold = np.column_stack([places.real, places.imag]), (rows["year"].rank("dense") % _FOLDS).to_numpy()
    shared = 0.0
    for held in (fold == each for each in np.unique(fold)):
        counts = np.bincount(place[~held], minlength=len(places))
        if len(known := np.flatnonzero(counts)):
            sums = np.column_stack([np.bincount(place[~held], each, len(places)) for each in values[~held].T])
            nearest = known[KDTree(points[known]).query(points)[1]][place[held]]
            shared += np.sum(values[held] * sums[nearest] / counts[nearest, None])
    return float(np.clip(shared / (np.sum(values**2) or 1), 0, 1))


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


def _with_usual_values(table: pl.DataFrame, rows: pl.DataFrame, names: list[str], by: str | None) -> pl.DataFrame:
    """A cell's median or commonest value, in which a position counts once however often it was fished.

    A cell with no sets takes that of the nearest position. Neither looks beyond the cell's own region.
    """

    def points(frame: pl.DataFrame, column: str | None) -> np.ndarray:
        """With a third coordinate that sets the regions far apart, so that no nearest point is in another."""
        height = pl.col(column).cast(table.schema[REGION], strict=False).to_physical().fill_null(-1) if column else 0
        return frame.select(*XY, _height=pl.lit(1e6) * height).to_numpy()

    def usual(name: str) -> pl.Expr:
        values = pl.col(name).sort()
        return values.get((pl.len() - 1) // 2) if rows.schema[name].is_numeric() else values.mode().sort().first()

    keys = [*XY, *filter(None, [by])]
    fished = rows.group_by(keys, maintain_order=True).agg(usual(name) for name in names).sort(keys)
    centres, cell_of_row = np.unique(points(table, by and REGION), axis=0, return_inverse=True)
    cells, positions = KDTree(centres), points(fished, by)
    distance, cell = cells.query(positions)
    # A position beyond the grid's edge is nearest to a cell without being in it.
    is_inside = distance <= cells.query(centres, [2])[0][cell, 0]
    own = fished.with_columns(_cell=cell).filter(is_inside).group_by("_cell").agg(usual(name) for name in names)
    nearest = fished.select(names)[KDTree(positions).query(centres)[1]].with_columns(_cell=np.arange(len(centres)))
    return table.hstack(nearest.update(own, "_cell").sort("_cell").drop("_cell")[cell_of_row.ravel()])


def _is_tied(rows: pl.DataFrame, name: str, others: list[str]) -> bool:
    """Whether some levels of a factor come only with some of another's, as a flag does with a gear that only it uses.

    If one changed from cell to cell while the other was held, the model could say nothing of most cells.
    """
    factors = [other for other in others if rows.schema.get(other) == pl.String]
    return name in factors and any(len(unlinked_years(rows, other, name)) > 1 for other in factors if other != name)
