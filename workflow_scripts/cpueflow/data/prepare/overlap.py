"""Where and when the fleets of a joint analysis fished together. Only there can their catchabilities be compared."""

import numpy as np
import polars as pl

from cpueflow.confidentiality.identities import identities
from cpueflow.core.findings import Kind, tell
from cpueflow.data.geography.coordinates import cell_centres, default_cell_size

FEW_STRATA = 10


def with_company(rows: pl.DataFrame) -> pl.DataFrame:
    """With each row's `_time`, its `_place`, and `_shared`: whether another fleet fished there then."""
    time = pl.struct(column for column in ("year", "quarter") if column in rows)
    place = pl.lit(0)
    if "lon" in rows and "lat" in rows:
        lon, lat = rows["lon"].to_numpy(), rows["lat"].to_numpy()
        east, north = cell_centres(lon, lat, default_cell_size(lon, lat))
        place = pl.lit(np.unique(east + 1j * north, return_inverse=True)[1])
    elif "area" in rows:
        place = pl.col("area")
    rows = rows.with_columns(_time=time.rank("dense"), _place=place)
    return rows.with_columns(_shared=pl.col("fleet").n_unique().over("_time", "_place") > 1)


def check_overlap(rows: pl.DataFrame) -> None:
    """Warn of fleets that no chain of shared strata links to the largest."""
    from scipy.sparse.csgraph import connected_components  # Slow to import, and only joint analyses need it.

    if "fleet" not in rows or rows["fleet"].drop_nulls().n_unique() < 2:
        return
    secret = bool(identities(rows, ["fleet"]))
    rows = with_company(rows.select(pl.col("^(fleet|year|quarter|lon|lat|area)$")).drop_nulls("fleet"))
    fleets = rows["fleet"].value_counts().sort("count", "fleet", descending=[True, False])["fleet"]

    def apart(*by: str, least: int = 1) -> set[str]:
        present = (
            rows.select("fleet", *by).unique().with_columns(pl.col("fleet").replace_strict(fleets, range(len(fleets))))
        )
        pairs, shared = present.join(present, on=by).select("fleet", "fleet_right"), np.zeros((len(fleets),) * 2)
        np.add.at(shared, tuple(pairs.to_numpy().T), 1)
        groups = connected_components(shared >= least)[1]
        return set(fleets.filter(groups != groups[0]))

    def named(names: set[str]) -> dict[str, list[str]]:
        return {"secret" if secret else "levels": sorted(names)}

    in_time = apart("_time")
    in_place = apart("_place") - in_time
    thin = apart("_time", "_place", least=min(FEW_STRATA, rows.n_unique(["_time", "_place"]))) - in_time - in_place
    if in_time:
        tell(Kind.FLEET_APART_IN_TIME, **named(in_time))
    if in_place:
        tell(Kind.FLEET_APART_IN_PLACE, **named(in_place))
    if thin:
        tell(Kind.FLEET_SELDOM_MEETS, least=FEW_STRATA, **named(thin))
