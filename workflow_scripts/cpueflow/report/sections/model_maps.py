"""Maps of what a spatial model estimates, and of the mesh that it does so on."""

import numpy as np
import polars as pl

from cpueflow.data.geography.coordinates import XY, MapProjection, wrap
from cpueflow.report import charts, maps
from cpueflow.report.fleet import FleetRun
from cpueflow.report.sections.data import CPUE
from cpueflow.report.sections.final_model import shown_parameters
from cpueflow.report.wording import PARTS
from cpueflow.report.writer import Writer

_CELL = ["lon", "lat"]
_ONE_PATTERN = (
    ". The model gives each quarter its own level but not its own spatial pattern: its fields are the same all year, "
    "and no term joins quarter with place. So these maps have their highs and lows in the same places, and they are "
    "no evidence for or against seasonal movement"
)


def write(fleet: FleetRun, paper: Writer) -> None:
    if "domain" not in fleet.inputs:
        return
    paper.heading("Maps of the model", 3)
    main, paper = paper, paper.appendix
    _mesh(fleet, paper)
    name = f"Predicted catch per {fleet.effort_unit}"
    if (density := fleet.table("index", "density")) is not None:
        main.text(
            "The maps show the CPUE that the model predicts in each cell, and how well it is known.",
            see=["figures/map_density", "figures/map_cv", "figures/map_density_by_year"],
        )
        draw(fleet, main, "map_density", "Predicted CPUE, averaged over the years", density, "density", name, "log")
        subject = "Predicted CPUE in each year"
        draw(fleet, paper, "map_density_by_year", subject, density, "density", name, "log", "year")
    if (cv := fleet.table("tables", "cell_cv")) is not None and cv["cv"].is_not_null().any():
        subject = "The CV of each cell's predicted CPUE, as the mean over the years"
        draw(fleet, main, "map_cv", subject, cv, "cv", "CV", "log")
    if (quarters := fleet.table("index", "density_quarters")) is not None:
        subject = "Predicted CPUE in each quarter, averaged over the years"
        if not has_seasonal_pattern(fleet):
            subject += _ONE_PATTERN
        draw(fleet, paper, "map_density_by_quarter", subject, quarters, "density", name, "log", "quarter")
    if (fields := fleet.table("index", "fields")) is not None:
        _fields(fleet, paper, fields)


def has_seasonal_pattern(fleet: FleetRun) -> bool:
    """Whether the selected model lets the quarters differ in where the fish are."""
    places = {*_CELL, "x_km", "y_km", *fleet.settings.index.habitat}
    if (grid := fleet.table("domain", "grid")) is not None:
        places |= set(grid.columns) - {"year", "quarter", "area"}
    terms = [set(term.columns) for part in fleet.model.parts for term in part.fixed]
    seasonal_fields = "quarter" in str(fleet.selected["model"].get("spatial_varying"))
    return seasonal_fields or any("quarter" in columns and columns & places for columns in terms)


def draw(
    fleet: FleetRun,
    paper: Writer,
    name: str,
    subject: str,
    table: pl.DataFrame,
    value: str,
    axis: str,
    scale: maps.Scale,
    by: str | None = None,
) -> None:
    """Map the mean of model output in each cell. Where the rule applies, only cells that three vessels fished."""
    if not paper.draws:
        return
    keys = [*filter(None, [by]), *_CELL]
    cells = fleet.in_cells(table.drop_nulls(value)).group_by(keys).agg(pl.col(value).mean()).sort(keys)
    cells = fleet.rule.restrict(cells, fleet.in_cells(fleet.rows), [key for key in keys if key not in ("part", "term")])
    if paper.withholds(cells, f"The map “{subject}”"):
        return
    atlas = maps.cell_maps(cells, value, axis, fleet.cell_size, scale, by)
    blanks = " Cells fished by fewer than three vessels are blank." if fleet.rule.applies else ""
    paper.figure(name, f"{subject}.{blanks}", atlas.figure, cells)


def _fields(fleet: FleetRun, paper: Writer, fields: pl.DataFrame) -> None:
    axis = "Effect on the link scale"
    several = fleet.model.distribution.two_part
    varying = shown_parameters(fleet, fields.drop_nulls("term"))
    spatial, yearly = fields.filter(pl.col("year").is_null(), pl.col("term").is_null()), fields.drop_nulls("year")
    if spatial.height:
        subject = "The spatial field" + (" of each part that has one" if several else "")
        draw(fleet, paper, "map_spatial_field", subject, spatial, "value", axis, "signed", "part" if several else None)
    for (part,), rows in yearly.group_by("part", maintain_order=True):
        subject = "The spatio-temporal fields" + (f" of the {PARTS.get(part, part)} part" if several else "")
        name = f"map_yearly_fields_{part}".replace(" ", "_") if several else "map_yearly_fields"
        draw(fleet, paper, name, subject, rows, "value", axis, "signed", "year")
    for (part,), rows in varying.group_by("part", maintain_order=True):
        subject = "How far each spatially varying coefficient lies from its mean"
        subject += f" in the {PARTS.get(part, part)} part" if several else ""
        name = f"map_varying_coefficients_{part}".replace(" ", "_") if several else "map_varying_coefficients"
        rows = rows.with_columns(pl.col("term").str.replace(r"^spatial_varying\((.*)\)$", "$1"))
        draw(fleet, paper, name, subject, rows, "value", "Coefficient on the link scale", "signed", "term")


def _mesh(fleet: FleetRun, paper: Writer) -> None:
    vertices, triangles = fleet.table("domain", "vertices"), fleet.table("domain", "triangles")
    if not paper.draws or vertices is None or triangles is None or not fleet.model.has_fields:
        return
    rows = fleet.in_cells(fleet.rows)
    cells = fleet.rule.summarise(rows, _CELL, cpue=CPUE)
    if paper.withholds(cells, "The map of the mesh"):
        return
    # A knot among the data is the mean of a few positions, or one of them: it is shown only where they may be.
    thin = set(rows.select(_CELL).unique().rows()) - set(cells.select(_CELL).rows())
    hidden = np.array([cell in thin for cell in fleet.in_cells(vertices).select(_CELL).rows()])
    edges = np.unique(np.sort(triangles.to_numpy()[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
    edges = edges[~hidden[edges].any(axis=1)]
    projection = MapProjection(**fleet.record("prepare", "prepared")["projection"])
    pieces = on_the_globe(vertices.select(XY).to_numpy()[edges], projection)
    centres = np.column_stack([wrap(cells["lon"].to_numpy(), projection.lon - 180), cells["lat"]])
    shown = np.concatenate([pieces.reshape(-1, 2), centres - fleet.cell_size / 2, centres + fleet.cell_size / 2])
    (west, south), (east, north) = shown.min(axis=0).tolist(), shown.max(axis=0).tolist()
    atlas = maps.Atlas(maps.Extent(west, east, south, north), [""])
    values = cells["cpue"].to_numpy()
    squares = atlas.cells(cells, fleet.cell_size, array=values, alpha=0.7, **maps.colour_scale(values, "log"))
    atlas.colour_bar(squares, f"Catch per {fleet.effort_unit}")
    charts.segments(atlas.axes, pieces, color="black", linewidth=0.35, zorder=3.5)
    omission = " Vertices in cells fished by one or two vessels are left out." if hidden.any() else ""
    cut = ""
    if projection.kind == "merc" and east - west > 355:
        cut = f" It is cut at {maps.longitude_name(projection.lon + 180)}, and correlation does not cross that line."
    ends = vertices.select("lon", "lat").to_numpy()[edges].reshape(-1, 4)
    data = pl.DataFrame(ends, ["from_lon", "from_lat", "to_lon", "to_lat"], orient="row")
    paper.figure("map_mesh", f"The mesh, over nominal CPUE.{cut}{omission}", atlas.figure, data)


def on_the_globe(ends: np.ndarray, projection: MapProjection) -> np.ndarray:
    """Straight edges on the projection, as short pieces in degrees.

    A mesh round the globe has a margin beyond the projection's cut. It is left out, since it would
    be drawn over the other side.
    """
    xy = np.linspace(ends[:, 0], ends[:, 1], 17, axis=1)
    degrees = projection.inverse(xy.reshape(-1, 2))
    is_place = (np.abs(projection.forward(*degrees).reshape(xy.shape) - xy) < 1).all(axis=2)
    points = np.stack(degrees, axis=1).reshape(xy.shape)
    pieces = np.stack([points[:, :-1], points[:, 1:]], axis=2)[is_place[:, :-1] & is_place[:, 1:]]
    return pieces[np.ptp(pieces[:, :, 0], axis=1) < 180]
