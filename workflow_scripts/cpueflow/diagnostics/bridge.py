"""Splitting the change from last year's index into revised data, new years and changed settings."""

from collections.abc import Mapping

import polars as pl

from cpueflow.diagnostics.trends import common_years, estimated, side_by_side

STEPS = ("old", "revised", "new_years", "new")
PARTS = ("revised_data", "added_years", "changed_settings")


def bridge(earlier: Mapping[str, pl.DataFrame], new: pl.DataFrame) -> pl.DataFrame | None:
    """The four indices with a mean of 1 over the years that they share, and the differences between neighbours.

    In `earlier`, `old` has the old data and settings, `revised` the new data up to the old last year, and `new_years`
    all the new data; `new` has the new settings too. The parts add up to `total`. None if a step is missing or the
    runs share no year.
    """
    runs = {step: earlier[step] for step in STEPS if step in earlier} | {"new": new}
    years = common_years(runs.values()) if len(runs) == len(STEPS) else []
    if not years:
        return None
    steps = [pl.col(step) for step in STEPS]
    return side_by_side({step: estimated(run) for step, run in runs.items()}, years).with_columns(
        *((after - before).alias(part) for part, before, after in zip(PARTS, steps, steps[1:], strict=False)),
        total=steps[-1] - steps[0],
    )
