"""Where and when the fleets of a joint analysis fished together. Only there can their catchabilities be compared."""

import numpy as np
import polars as pl

from cpueflow.confidentiality.identities import identities
from cpueflow.core.findings import Kind, tell
from cpueflow.data.prepare.expected_catch import places_of

FEW_STRATA = 10


def with_company(rows: pl.DataFrame) -> pl.DataFrame:
    """With each row's `_time`, its `_place`, and `_shared`: whether another fleet fished there then."""
    time = pl.struct(column for column in ("year", "quarter") if column in rows)
    places = places_of(rows)
    rows = rows.with_columns(_time=time.rank("dense"), _place=places[-1] if places else 0)
    return rows.with_columns(_shared=pl.col("fleet").n_unique().over("_time", "_place") > 1)


def check_overlap(rows: pl.DataFrame) -> None:
    """Warn of fleets that no chain of shared strata links to the largest."""
    from scipy.sparse.csgraph import connected_components  # Slow to import, and only joint analyses need it.

    if "fleet" not in rows or rows["fleet"].drop_nulls().n_unique() < 2:
        return
    field = "secret" if identities(rows, ["fleet"]) else "levels"
    rows = with_company(rows.select(pl.col("^(fleet|year|quarter|lon|lat|area)$")).drop_nulls("fleet"))
    fleets = rows["fleet"].value_counts().sort("count", "fleet", descending=[True, False])["fleet"]
    rows = rows.with_columns(pl.col("fleet").replace_strict(fleets, range(len(fleets))))

    def apart(*by: str, least: int = 1) -> set[str]:
        present, shared = rows.select("fleet", *by).unique(), np.zeros((len(fleets),) * 2)
        np.add.at(shared, tuple(present.join(present, on=by).select("fleet", "fleet_right").to_numpy().T), 1)
        groups = connected_components(shared >= least)[1]
        return set(fleets.filter(groups != groups[0]))

    if in_time := apart("_time"):
        tell(Kind.FLEET_APART_IN_TIME, **{field: sorted(in_time)})
    if in_place := apart("_place") - in_time:
        tell(Kind.FLEET_APART_IN_PLACE, **{field: sorted(in_place)})
    least = min(FEW_STRATA, rows.n_unique(["_time", "_place"]))
    if thin := apart("_time", "_place", least=least) - in_time - in_place:
        tell(Kind.FLEET_SELDOM_MEETS, least=FEW_STRATA, **{field: sorted(thin)})
