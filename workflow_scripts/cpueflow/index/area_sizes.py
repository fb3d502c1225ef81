"""The sizes of a fleet's areas, and whether an index that weights them by their sets is misled."""

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from cpueflow.config.modelling import Index
from cpueflow.core.errors import UserError, suggest
from cpueflow.core.findings import Kind, tell
from cpueflow.core.frames import positions
from cpueflow.data.geography.coast import sea_area
from cpueflow.data.geography.coordinates import cell_centres, default_cell_size
from cpueflow.index.seasons import column_multipliers
from cpueflow.model.formula.levels import level_name

SIZE = "_size"
_POINTS_A_SIDE = 5
_GROUPS = 20
_LEAST_GAP = 0.15
_LEAST_Z = 3.5


def area_sizes(rows: pl.DataFrame, column: str, stated: dict[str, float]) -> tuple[pl.DataFrame, str | None]:
    """Each level with its share of the ground, and where the shares come from; None if they are merely equal."""
    levels = rows.select(column).unique().sort(column)
    if stated:
        names = [level_name(level) for level in levels[column]]
        if absent := [name for name in names if name not in stated]:
            raise UserError(
                f"index.area_sizes: {len(absent)} of the {len(names)} levels of {column} have no size, such as "
                f"{absent[0]!r}. {suggest(absent[0], stated)} Give a size for each level that is left after any merge."
            )
        sizes, origin = np.array([stated[name] for name in names]), "as index.area_sizes gives it"
    elif (sea := _sea_fished(rows, positions(rows, levels))) is not None:
        sizes, origin = sea, "the sea in the squares that were ever fished"
    else:
        sizes, origin = np.ones(levels.height), None
    return levels.with_columns(pl.Series(SIZE, sizes / sizes.sum())), origin


def _sea_fished(rows: pl.DataFrame, area_of_row: np.ndarray) -> np.ndarray | None:
    """A square that several areas share is divided among them, each spot going to that of the nearest set."""
    if not {"lon", "lat"} <= set(rows.columns):
        return None
    sets = rows.select("lon", "lat").with_columns(area=area_of_row).drop_nulls().unique().sort(pl.all())
    if sets["area"].n_unique() <= area_of_row.max():
        return None
    lon, lat = sets["lon"].to_numpy(), sets["lat"].to_numpy()
    size = default_cell_size(sets)
    centres, square = np.unique(np.column_stack(cell_centres(sets, size)), axis=0, return_inverse=True)
    steps = size * ((np.arange(_POINTS_A_SIDE) + 0.5) / _POINTS_A_SIDE - 0.5)
    spots = np.reshape(np.meshgrid(steps, steps), (2, -1)).T
    # Each square's sets lie on a plane of their own, so that no spot looks to another square.
    offsets = np.column_stack([(lon - centres[square, 0] + 180) % 360 - 180, lat - centres[square, 1]])
    tree = KDTree(np.column_stack([offsets, 2 * size * square]))
    planes = np.repeat(2 * size * np.arange(len(centres)), len(spots))
    nearest = tree.query(np.column_stack([np.tile(spots, (len(centres), 1)), planes]))[1]
    sea = np.repeat(sea_area(centres[:, 0], centres[:, 1], size), len(spots))
    sizes = np.bincount(sets["area"].to_numpy()[nearest], sea, area_of_row.max() + 1)
    return sizes if sizes.any() else None


def warn_of_weights(rows: pl.DataFrame, settings: Index) -> None:
    """Say so if the areas have trends of their own, and weighting them by size would change the index's shape."""
    column = next((name for name in (settings.areas, *settings.habitat) if name in rows.columns), None)
    if column is None or (column != settings.areas and rows.schema[column].is_float()):
        return
    rows = rows.drop_nulls(column)
    if rows[column].n_unique() < 2:
        return
    sizes, origin = area_sizes(rows, column, settings.area_sizes)
    years, year = np.unique(rows["year"].to_numpy(), return_inverse=True)
    group = rows["trip"].rank("dense").fill_null(0).to_numpy() if "trip" in rows.columns else np.arange(rows.height)
    shape = (_GROUPS, len(years), sizes.height)
    cell = np.ravel_multi_index((group % _GROUPS, year, positions(rows, sizes.select(column))), shape)
    catch, effort = (np.bincount(cell, rows[c].to_numpy(), np.prod(shape)).reshape(shape) for c in ("catch", "effort"))
    share = sizes[SIZE].to_numpy()
    gap = _log_gap(catch.sum(0), effort.sum(0), share)
    # A jackknife over groups of trips.
    rest = [_log_gap(catch.sum(0) - catch[k], effort.sum(0) - effort[k], share) for k in range(_GROUPS)]
    se = np.std(rest, axis=0) * np.sqrt(_GROUPS - 1)
    if not (np.abs(gap) > np.maximum(_LEAST_GAP, _LEAST_Z * se)).any():
        return
    tell(
        Kind.AREAS_MISWEIGHTED,
        column=column,
        weighted="by its size" if origin else "equally",
        higher=np.expm1(gap.max()),
        highest=years[gap.argmax()],
        lower=-np.expm1(gap.min()),
        lowest=years[gap.argmin()],
        sizes="" if origin else ", and give index.area_sizes",
    )


def _log_gap(catch: np.ndarray, effort: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """By year, the sum of the areas' own catch rates over that of year × area multipliers, centred on the log scale."""
    level = column_multipliers(catch, effort)
    with np.errstate(divide="ignore", invalid="ignore"):
        additive = np.outer(catch.sum(axis=1) / (effort @ level), level)
        gap = np.log(np.where(effort > 0, catch / effort, additive) @ sizes / (additive @ sizes))
    known = np.isfinite(gap)
    return np.where(known, gap - gap[known].mean(), 0) if known.any() else np.zeros(len(gap))
