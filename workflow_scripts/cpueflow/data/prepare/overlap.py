"""Where and when the fleets of a joint analysis fished together. Only there can their catchabilities be compared."""

import numpy as np
import polars as pl

from cpueflow.confidentiality.identities import identities
from cpueflow.core import notices
from cpueflow.core.errors import listing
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

    def named(names: set[str]) -> str:
        return f"{len(names)} of the fleets" if secret else listing(sorted(names))

    in_time = apart("_time")
    in_place = apart("_place") - in_time
    thin = apart("_time", "_place", least=min(FEW_STRATA, rows.n_unique(["_time", "_place"]))) - in_time - in_place
    if in_time:
        notices.alarm(
            f"The catchability of {named(in_time)} cannot be told from time: it never fished in the same step as the "
            "other fleets. Any change in the index from one to the other may be a change of fleet. Give each an "
            "index of its own, or add a fleet that spans both."
        )
    if in_place:
        notices.warn(
            "fleets",
            f"The catchability of {named(in_place)} cannot be told from place: it never fished in the same cell as the "
            "other fleets. The relative abundance of their grounds, and so each one's weight in the index, rests on "
            "the model's assumptions.",
        )
    if thin:
        notices.warn(
            "fleets",
            f"The catchability of {named(thin)} can hardly be told from time and place: fewer than {FEW_STRATA} times "
            "did it fish in the same cell and step as any one of the other fleets. Compare a run without it.",
        )
