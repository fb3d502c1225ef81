"""Completes a grid: each cell's region, its covariates through time, and the times at which it counts."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import polars as pl
from scipy.spatial import KDTree

from cpueflow.config.root import Fleet
from cpueflow.core.errors import UserError, listing, suggest
from cpueflow.core.findings import Kind, tell
from cpueflow.core.frames import among, joined
from cpueflow.data.calendar import finest, refined
from cpueflow.data.geography.coordinates import XY, MapProjection, cell_centres
from cpueflow.data.geography.grid import CENTRE, REGION, TIMES, regions_of
from cpueflow.data.geography.regions import ELSEWHERE, Partition
from cpueflow.data.geography.surfaces import read_surface
from cpueflow.data.prepare.environment import values_at
from cpueflow.data.temperatures import require_same_scale
from cpueflow.index.domain import Domain
from cpueflow.model.formula.expression import Expression
from cpueflow.model.formula.syntax import COMPARISONS, Node

_MOST_GAPS = 0.01
"""The share of the area at any one time that may drop out of the index for want of a value."""


def completed(
    domain: Domain, rows: pl.DataFrame, projection: MapProjection, fleet: Fleet, files: Mapping[str, Path]
) -> pl.DataFrame:
    grid, start = domain.grid, fleet.index.year_start
    if by := fleet.index.by:
        partition = Partition(fleet.regions, files, by) if fleet.regions else None
        if fleet.grid.file or fleet.grid.over == "knots":
            grid = grid.with_columns(_regions(grid, rows, by, partition).alias(REGION))
        else:
            grid = _split(grid, rows, by, partition, domain.cell_size, projection)
        grid = _in_regions(grid, rows, by, list(partition.shapes) if partition else None)
    for name, settings in fleet.environment.items():
        if name not in grid and name not in fleet.index.catchability:
            surface = read_surface(name, settings, files, start)
            grid = _through_time(grid, rows, [column for column in surface.times.columns if column in rows], start)
            grid = _while_known(grid.with_columns(values_at(surface, _with_plain_times(grid)).alias(name)), name, rows)
    return _masked(grid, rows, Expression.parse(fleet.grid.mask), start) if fleet.grid.mask else grid


def _regions(grid: pl.DataFrame, rows: pl.DataFrame, by: str, partition: Partition | None) -> pl.Series:
    if partition:
        return partition.names_at(grid)
    if (own := regions_of(grid, by)) is not None:
        return own.fill_null(ELSEWHERE)
    tell(Kind.REGION_OF_NEAREST_SET, by=by)
    return rows[by].gather(KDTree(rows.select(XY).to_numpy()).query(grid.select(XY).to_numpy())[1])


def _split(
    grid: pl.DataFrame, rows: pl.DataFrame, by: str, partition: Partition | None, size: float, projection: MapProjection
) -> pl.DataFrame:
    """A square that a border crosses is a cell in each region. Where no border is drawn, the rows divide its area."""
    fished = rows.select("lon", "lat", pl.col(by).alias(REGION))
    centres = dict(zip(CENTRE, cell_centres(fished, size), strict=True))
    east = (pl.col("lon") - pl.col("cell_lon") + 180) % 360 - 180 + pl.col("cell_lon")
    parts = fished.with_columns(**centres).group_by(*CENTRE, REGION)
    cells = parts.agg(pl.len(), lon=east.sort().mean().round(9), lat=pl.col("lat").sort().mean().round(9))
    cells = cells.join(grid.select(*CENTRE, "area"), on=CENTRE).sort(*CENTRE, REGION)
    shares = partition.shares(cells, cells[REGION], size) if partition else pl.col("len") / pl.sum("len").over(CENTRE)
    x, y = projection.forward(cells["lon"].to_numpy(), cells["lat"].to_numpy()).T
    return cells.with_columns(pl.col("area") * shares, x_km=x, y_km=y).drop("len")


def _in_regions(grid: pl.DataFrame, rows: pl.DataFrame, by: str, drawn: list[str] | None) -> pl.DataFrame:
    """Less the cells in no region, or in one that nobody fished."""
    fished, gridded = set(rows[by]), set(grid.filter(pl.col("area") > 0)[REGION])
    names = drawn or sorted(
        (fished | gridded) - {ELSEWHERE}, key=lambda name: (len(name) if name.isdigit() else 1, name)
    )
    if not set(names) & fished & gridded:
        raise UserError(
            f"index.by: no region has both rows and cells of the grid. The rows have {listing(sorted(fished))}, and "
            f"the grid has {listing(sorted(gridded)) or 'none'}. Give the regions the same names in both."
        )
    for name in names:
        if name not in fished or name not in gridded:
            tell(Kind.EMPTY_REGION, name=name, lacking="cell of the grid" if name in fished else "rows")
    if outside := grid.filter(pl.col(REGION) == ELSEWHERE, pl.col("area") > 0).n_unique(["lon", "lat"]):
        tell(Kind.CELLS_OUTSIDE_REGIONS, outside=outside)
    return grid.filter(pl.col(REGION).is_in([name for name in names if name in fished])).cast({REGION: pl.Enum(names)})


def _with_plain_times(grid: pl.DataFrame) -> pl.DataFrame:
    own = {column: name for column, name in TIMES.items() if column in grid}
    return grid.drop(TIMES.values(), strict=False).rename(own)


def _through_time(grid: pl.DataFrame, rows: pl.DataFrame, columns: list[str], start: int) -> pl.DataFrame:
    """The grid, repeated for those of year, quarter and month that it lacks."""
    wanted = [column for column in ("year", "quarter", "month") if column in columns and f"_{column}" not in grid]
    if not wanted:
        return grid
    own = [name for column, name in TIMES.items() if column in grid]
    if "step" in own and "step" in rows:
        times = rows.select(*own, *wanted).unique().sort(pl.all())
    else:
        years = rows.select(year=pl.int_range(pl.min("year"), pl.max("year") + 1))
        times = refined(years, finest([*wanted, *own]), start)
        times = times if "year" in columns else times.drop("year").unique(maintain_order=True)
    return joined(grid, times.cast(pl.Int64).rename(lambda name: f"_{name}"))


def _while_known(grid: pl.DataFrame, name: str, rows: pl.DataFrame) -> pl.DataFrame:
    """Less the times that neither the covariate's file nor the rows have, such as the rest of the last year."""
    if not (times := {column: own for column, own in TIMES.items() if column in grid and own in rows}):
        return grid
    fished = rows.select(pl.col(own).cast(pl.Int64).alias(column) for column, own in times.items())
    return grid.filter(pl.col(name).is_not_null().any().over(list(times)) | pl.Series(among(grid, fished)))


def _masked(grid: pl.DataFrame, rows: pl.DataFrame, mask: Expression, start: int) -> pl.DataFrame:
    """A cell that does not count has no area."""
    grid = _through_time(grid, rows, list(mask.columns), start)
    plain = _with_plain_times(grid)
    for name in (name for name in mask.columns if name not in plain):
        names = [column for column in plain.columns if not column.startswith("_")]
        raise UserError(
            f"grid.mask: the grid has no column {name!r}. {suggest(name, names)} Add it to grid.file, or join it "
            "under `environment`."
        )
    for name, limit in _limits(mask.tree):
        require_same_scale(plain[name], [limit], "grid.mask")
    known = plain.with_row_index("_row").drop_nulls(list(mask.columns))
    counts = pl.repeat(None, plain.height, dtype=pl.Boolean, eager=True)
    if (found := mask.evaluate(known)).dtype != pl.Boolean:
        raise UserError(f"grid.mask: it must be true or false in each cell, as `sst > 16` is. {mask.text} is not.")
    counts.scatter(known["_row"], found)
    masked = grid.with_columns(area=pl.when(counts).then("area").otherwise(0.0))
    if not (share := float(masked["area"].sum()) / float(grid["area"].sum())):
        raise UserError(f"grid.mask: {mask.text} holds in no cell at any time. Check its units.")
    tell(Kind.MASK_KEEPS, mask=mask.text, share=share)
    if counts.has_nulls():
        _require_steady(masked.with_columns(_whole=grid["area"], _blank=counts.is_null()), mask)
        tell(Kind.MASK_HAS_GAPS, count=counts.null_count(), total=grid.height)
    return masked


def _limits(node: Node) -> Iterator[tuple[str, float]]:
    """Each column that is compared with a number as it stands, and that number."""
    if node.is_operator(*COMPARISONS):
        for column, other in (node.arguments, node.arguments[::-1]):
            if column.kind == "name" and not other.names and other.kind not in ("text", "logical"):
                yield column.value, Expression(other).numbers(pl.DataFrame({"one_row": [0]}))[0]
    for argument in node.arguments:
        yield from _limits(argument)


def _require_steady(masked: pl.DataFrame, mask: Expression) -> None:
    """A cell that never has a value is land. One that counts at other times is under cloud, and still has fish."""
    times = [column for column in TIMES if column in masked]
    is_gap = pl.col("_blank") & (pl.col("area") > 0).any().over("lon", "lat")
    gaps = masked.with_columns(_gap=pl.when(is_gap).then("_whole"))
    areas = gaps.group_by(times or pl.lit(0)).agg(pl.sum("_gap", "area"))
    shares = areas.select(*times, share=(pl.col("_gap") / (pl.col("_gap") + pl.col("area"))).fill_nan(0))
    worst = shares.sort("share", *times).row(-1, named=True)
    if times and worst["share"] > _MOST_GAPS:
        when = ", ".join(f"{TIMES[column]} {worst[column]}" for column in times)
        raise UserError(
            f"grid.mask: in {when}, {mask.text} has no value in {worst['share']:.0%} of the ground, which counts at "
            "other times. Left out, it would lower the index then. Fill the gaps, with a value that fails the mask "
            "where there is ice; or use a product that has none; or leave those years out with filters.years."
        )
