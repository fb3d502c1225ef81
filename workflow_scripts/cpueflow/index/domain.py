"""The mesh on which a fleet's fields are estimated and the grid over which its index is summed."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.spatial import Delaunay, QhullError

from cpueflow.config.preparing import Grid, MeshSettings
from cpueflow.core import limits
from cpueflow.core.errors import UserError
from cpueflow.core.files import FORMAT, write_json
from cpueflow.core.findings import Kind, tell
from cpueflow.core.folders import read_stored
from cpueflow.data.geography.coast import on_land
from cpueflow.data.geography.coordinates import XY, MapProjection, default_cell_size, wrap
from cpueflow.data.geography.grid import fished_cells, positions, users_grid
from cpueflow.model.meshes.mesh import Mesh

DOMAIN = "domain.json"
_GREAT_DISTORTION = 0.5
_MOST_ASHORE = 0.05


@dataclass(frozen=True)
class Domain:
    mesh: Mesh
    grid: pl.DataFrame
    """One row a cell: lon, lat, x_km, y_km, area, cell_lon, cell_lat, and any columns of the user's.

    It may have a region, and a row for each cell at each time: see `REGION` and `TIMES`.
    """
    cell_size: float

    def save(self, folder: Path, projection: MapProjection) -> None:
        (x, y), (lon, lat) = self.mesh.vertices.T, projection.inverse(self.mesh.vertices)
        pl.DataFrame({"lon": lon, "lat": lat, XY[0]: x, XY[1]: y}).write_parquet(folder / "vertices.parquet")
        pl.DataFrame(self.mesh.triangles, schema=list("abc"), orient="row").write_parquet(folder / "triangles.parquet")
        self.grid.write_parquet(folder / "grid.parquet")
        record: dict[str, Any] = {
            "cell_size": self.cell_size,
            "cells": self.grid.n_unique(["lon", "lat"]),
            "knots": self.mesh.knots,
            "vertices": len(x),
        }
        if self.mesh.barrier is not None:
            record |= {"barrier": self.mesh.barrier.tolist(), "range_fraction": self.mesh.range_fraction}
        write_json(folder / DOMAIN, {"format": FORMAT, **record})


def load_domain(folder: Path) -> Domain:
    vertices = pl.read_parquet(folder / "vertices.parquet", columns=list(XY)).to_numpy()
    record = read_stored(folder / DOMAIN)
    land = {key: record[key] for key in ("barrier", "range_fraction") if key in record}
    mesh = Mesh(vertices, pl.read_parquet(folder / "triangles.parquet").to_numpy(), record["knots"], **land)
    return Domain(mesh, pl.read_parquet(folder / "grid.parquet"), record["cell_size"])


def build_domain(
    rows: pl.DataFrame,
    projection: MapProjection,
    mesh_settings: MeshSettings,
    grid_settings: Grid,
    read: Callable[[str], pl.DataFrame] = pl.read_csv,
    year_start: int = 1,
) -> Domain:
    """`read` gives the table of a file that the settings name."""
    distortion = projection.distortion(rows["lon"].to_numpy(), rows["lat"].to_numpy())
    name = "Mercator" if projection.kind == "merc" else "azimuthal equidistant"
    tell(Kind.GREAT_DISTORTION if distortion > _GREAT_DISTORTION else Kind.PROJECTION, name=name, distortion=distortion)
    size = grid_settings.cell_size or default_cell_size(rows)
    if grid_settings.file:
        grid, size = users_grid(read(grid_settings.file), rows, grid_settings.cell_size, grid_settings.file, year_start)
    else:
        grid = fished_cells(rows, size)
    cover = projection.forward(grid["lon"].to_numpy(), grid["lat"].to_numpy())
    if mesh_settings.vertices:
        mesh = _users_mesh(mesh_settings.vertices, mesh_settings.triangles, projection, read)
        try:
            mesh.locate(np.concatenate([rows.select(XY).to_numpy(), cover]))
        except UserError:
            raise UserError(
                f"{mesh_settings.vertices}: some sets or grid cells lie outside the mesh. Extend it, or keep the sets "
                "inside it with filters.regions."
            ) from None
        if mesh_settings.barrier:
            mesh = _with_coast(mesh, projection, mesh_settings.range_fraction, rows)
    else:
        mesh = mesh_over(rows, projection, mesh_settings, cover)
    if grid_settings.over == "knots":
        cover = mesh.vertices[: mesh.knots]
        lon, lat = projection.inverse(cover)
        grid = pl.DataFrame({"lon": wrap(lon), "lat": lat}).with_columns(area=1.0, cell_lon="lon", cell_lat="lat")
        tell(Kind.SUMMED_OVER_KNOTS)
    return Domain(mesh, grid.with_columns(x_km=cover[:, 0], y_km=cover[:, 1]), size)


def mesh_over(rows: pl.DataFrame, projection: MapProjection, settings: MeshSettings, cover: np.ndarray) -> Mesh:
    """Among the rows' positions, and wide enough to `cover` a grid's."""
    xy = rows.select(XY).to_numpy()
    if (distinct := rows.n_unique(XY)) < 3:
        raise UserError(
            f"mesh: the rows have only {distinct} distinct position(s), too few for a spatial field. Check the columns "
            "mapped as lon and lat, or choose a recipe with no fields."
        )
    mesh = Mesh.from_points(xy, settings.knots, buffer=settings.buffer, cover=cover)
    return _with_coast(mesh, projection, settings.range_fraction, rows) if settings.barrier else mesh


def _with_coast(mesh: Mesh, projection: MapProjection, range_fraction: float, rows: pl.DataFrame) -> Mesh:
    """A triangle is land if its centre is. The centres go back to degrees, since a whole coast does not project."""
    land = on_land(*projection.inverse(mesh.vertices[mesh.triangles].mean(axis=1)))
    if land.all() or not land.any():
        raise UserError(
            f"mesh.barrier: {'every' if land.any() else 'no'} triangle of the mesh has its centre on land. Check the "
            "positions, raise mesh.knots so that the mesh follows the coast, or set mesh.barrier: false."
        )
    corners = mesh.locate(rows.select(XY).unique().to_numpy())[0]
    dry = set(map(frozenset, mesh.triangles[land].tolist()))
    if (share := np.mean([frozenset(each) in dry for each in corners.tolist()])) > _MOST_ASHORE:
        tell(Kind.POSITIONS_IN_BARRIER, share=share)
    return Mesh(mesh.vertices, mesh.triangles, mesh.knots, barrier=land, range_fraction=range_fraction)


def _users_mesh(
    vertices: str, triangles: str | None, projection: MapProjection, read: Callable[[str], pl.DataFrame]
) -> Mesh:
    table = positions(read(vertices), vertices)
    limits.require(len(table), limits.KNOTS, "vertices", vertices, "Use a coarser mesh.")
    xy = projection.forward(table["lon"].to_numpy(), table["lat"].to_numpy())
    if triangles is None:
        try:
            return Mesh(xy, Delaunay(xy).simplices)
        except QhullError:
            raise UserError(f"{vertices}: the vertices enclose no area. Give three or more, not in a line.") from None
    corners = read(triangles).cast(pl.Float64, strict=False).to_numpy()
    if corners.shape[1] != 3 or not np.isin(corners, np.arange(len(xy))).all():
        raise UserError(f"{triangles}: each row must be three vertex numbers from 0 to {len(xy) - 1}, under a header.")
    return Mesh(xy, corners.astype(int))
