"""Whether an index has stopped moving as its mesh is refined."""

import polars as pl

from cpueflow.core.findings import Kind, tell

_LEAST_MOVE = 0.02
_LEAST_IN_ERRORS = 1 / 3
"""A move of this many standard errors adds a tenth to the variance."""


def check_mesh(main: pl.DataFrame, knots: int, others: dict[int, pl.DataFrame]) -> None:
    """The tables are those of indices.csv. `others` are the same model's, by their knots, and the finest decides."""
    if not others:
        return
    both = main.join(others[max(others)], ["region", "year", "period"], nulls_equal=True, suffix="_other")
    move = (pl.col("index").cast(pl.Float64) / pl.col("index_other").cast(pl.Float64)).log()
    moves = both.select(move=move, in_errors=move / pl.col("se_log").cast(pl.Float64))
    typical, in_errors = moves.filter(pl.col("in_errors").is_finite()).select((pl.all() ** 2).mean().sqrt()).row(0)
    if typical is None:
        return
    if typical < _LEAST_MOVE or in_errors < _LEAST_IN_ERRORS:
        tell(Kind.MESH_SETTLED, other=max(others), knots=knots, move=typical)
    else:
        tell(Kind.MESH_UNSETTLED, other=max(others), knots=knots, move=typical, errors=in_errors)
