"""Whether the rows are totals, such as a flag's catch in a cell and a month, and not sets or trips."""

import numpy as np
import polars as pl

_LEAST_SPREAD = 30
_LEAST_AMONG_STRATA = 10


def spread_of_effort(rows: pl.DataFrame) -> float | None:
    """The ratio of its 99th percentile to its 1st, if that is more than single sets or trips have."""
    low, high = np.quantile(rows["effort"].to_numpy(), [0.01, 0.99])
    if high < _LEAST_AMONG_STRATA * low:
        return None
    return float(high / low) if high >= _LEAST_SPREAD * low or _are_strata(rows) else None


def _are_strata(rows: pl.DataFrame) -> bool:
    """Whether the rows lie at a few positions, and each fleet has one row there in a month or quarter."""
    if not {"lon", "lat"} <= set(rows.columns) or {"date", "trip"} & set(rows.columns):
        return False
    keys = [name for name in ("lon", "lat", "year", "quarter", "month", "fleet", "vessel") if name in rows]
    return rows.n_unique(keys) == rows.height and 10 * rows.n_unique(["lon", "lat"]) <= rows.height
