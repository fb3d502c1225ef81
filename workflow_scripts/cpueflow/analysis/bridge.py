"""Splitting the change from last year's index into revised data, new years and changed settings."""

import polars as pl

from cpueflow.analysis.trends import common_years, estimated, rescaled

STEPS = ("old", "revised", "new_years", "new")
PARTS = ("revised_data", "added_years", "changed_settings")


def bridge(old: pl.DataFrame, revised: pl.DataFrame, new_years: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame | None:
    """The four indices with a mean of 1 over the years that they share, and the differences between neighbours.

    `old` has the old data and settings, `revised` the new data up to the old last year, `new_years` all the new data,
    and `new` the new settings too. The parts add up to `total`. None if the runs share no year.
    """
    runs = dict(zip(STEPS, (old, revised, new_years, new), strict=True))
    years = common_years(runs.values())
    if not years:
        return None
    columns = [
        rescaled(estimated(run), years).select("year", pl.col("index").alias(step)) for step, run in runs.items()
    ]
    steps = [pl.col(step) for step in STEPS]
    return pl.concat(columns, how="align").with_columns(
        *((after - before).alias(part) for part, before, after in zip(PARTS, steps, steps[1:], strict=False)),
        total=steps[-1] - steps[0],
    )
