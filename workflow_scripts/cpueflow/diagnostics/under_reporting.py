"""The index at face value against the one that takes doubtful records for under-reporting."""

from collections.abc import Collection

import numpy as np
import polars as pl

from cpueflow.core.findings import Kind, tell
from cpueflow.diagnostics import trends

_MATTERS = np.log(1.1)
_SUBJECTS = {"silent_trips": "the empty trips", "lapses": "the steps in some vessels' catch rates"}


def check_reporting(index: pl.DataFrame, corrected: pl.DataFrame | None, unsettled: Collection[str]) -> None:
    """It matters if the trend lines end a tenth apart, or a year moves by a tenth and by more than its interval."""
    facts = {
        "what": " and ".join(_SUBJECTS[key] for key in unsettled),
        "if_true": ", ".join(f"{key}: false" for key in unsettled),
        "if_false": ", ".join(f"{key}: true" for key in unsettled),
    }
    if corrected is None or len(years := trends.common_years([index, corrected])) < 2:
        tell(Kind.REPORTING_UNCOMPARED, **facts)
        return
    run = trends.rank_runs(index, {"corrected": corrected}).row(0, named=True)
    pair = trends.rescaled(index, years).select("year", own="index").join(trends.rescaled(corrected, years), "year")
    is_apart = ((pl.col("index") / pl.col("own")).log().abs() > _MATTERS) & ~pl.col("own").is_between("lower", "upper")
    matters = abs(np.log1p(run["shift"])) > _MATTERS or pair.filter(is_apart).height
    kind = Kind.REPORTING_UNSETTLED if matters else Kind.REPORTING_IMMATERIAL
    tell(kind, trend=run["main_trend"], other=run["trend"], gap=abs(run["largest_gap"]), **facts)
