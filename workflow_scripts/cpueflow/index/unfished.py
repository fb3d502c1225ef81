"""How much of an index comes from cells in which nobody fished at the time, and so rests on the model alone."""

import polars as pl

from cpueflow.config.modelling import Index
from cpueflow.core.findings import Kind, tell
from cpueflow.core.folders import WHOLE
from cpueflow.data.calendar import shown_period
from cpueflow.data.geography.coordinates import cell_centres
from cpueflow.data.geography.grid import REGION, cell_size_for

_MOSTLY = 0.5


def unfished_shares(
    cells: pl.DataFrame, rows: pl.DataFrame, settings: Index, size: float
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """For the rows of index.csv and of indices.csv. `cells` has each cell's `_part` of the index at each time.

    Squares are never smaller than the default cell, since a set says something about more than its own spot.
    """
    size = max(size, cell_size_for(rows))
    within = shown_period(settings.step, settings.year_start)

    def squared(table: pl.DataFrame) -> pl.DataFrame:
        lon, lat = cell_centres(table["lon"].to_numpy(), table["lat"].to_numpy(), size)
        return table.with_columns(pl.col("year").cast(pl.Int64), lon=lon, lat=lat, period=within)

    cells = squared(cells).with_columns(region=pl.col(REGION).cast(pl.String) if settings.by else pl.lit(WHOLE))
    fished = squared(rows)

    def shares(times: list[str], *by: str) -> pl.DataFrame:
        keys = [*times, "lon", "lat"]
        marked = cells.join(
            fished.select(*keys, _fished=True).unique(), keys, "left", nulls_equal=True, maintain_order="left"
        )
        part = pl.col("_part").fill_nan(0)
        share = (part.filter(pl.col("_fished").is_null()).sum() / part.sum()).round(6).fill_nan(None)
        return marked.group_by(*by, *times, maintain_order=True).agg(unfished=share)

    yearly = shares(["year"])
    if years := yearly.filter(pl.col("unfished") > _MOSTLY)["year"].sort().to_list():
        tell(Kind.MOSTLY_UNFISHED, years=years)
    return yearly, shares(["year", "period"], "region")
