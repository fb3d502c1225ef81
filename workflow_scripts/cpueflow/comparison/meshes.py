"""Whether an index has stopped moving as its mesh is refined."""

import polars as pl

from cpueflow.core import notices

TOPIC = "mesh"
_LEAST_MOVE = 0.02
_LEAST_IN_ERRORS = 1 / 3
"""A move of this many standard errors adds a tenth to the variance."""


def check_mesh(main: pl.DataFrame, knots: int, others: dict[int, pl.DataFrame]) -> None:
    """The tables are those of indices.csv, and `others` are by their knots. The finest of those decides."""
    if not others:
        return
    both = main.join(others[max(others)], ["region", "year", "period"], nulls_equal=True, suffix="_other")
    move = (pl.col("index").cast(pl.Float64) / pl.col("index_other").cast(pl.Float64)).log()
    moves = both.select(move=move, in_errors=move / pl.col("se_log").cast(pl.Float64))
    moves = moves.filter(pl.col("move").is_finite())
    typical, in_errors = moves.select((pl.all() ** 2).mean().sqrt().fill_null(0)).row(0)
    found = f"With {max(others):,} knots in place of {knots:,}, the index moves by {typical:.1%} in a typical step"
    if typical < _LEAST_MOVE or in_errors < _LEAST_IN_ERRORS:
        notices.note(TOPIC, f"{found}, which is little beside its error, so the mesh is fine enough.")
    else:
        notices.warn(
            TOPIC,
            f"{found}, or {in_errors:.1f} standard errors, so it still depends on the mesh. Set mesh.knots to "
            f"{2 * knots:,} and run again, until this warning goes.",
        )
