"""Total catches as the catch rows of Stock Synthesis 3.30."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from cpueflow.core.findings import Kind, tell
from cpueflow.report.assessment import Exported, Timing
from cpueflow.report.document import printable

_UNITS = {"numbers": ("thousands of fish", 2), "biomass": ("tonnes", 1)}
_LEAST_ERROR = 0.01


@dataclass(frozen=True)
class CatchHistory:
    series: Exported
    """The index that it goes with."""
    number: int | None
    totals: pl.DataFrame
    multiplier: float | None
    """What turns the catch into thousands of fish or into tonnes, if that is known."""


def catch_rows(histories: list[CatchHistory], timing: Timing) -> str:
    lines = ["#_Each row is a whole year's catch, in season 1. Its error is that of the log catch."]
    lines.append("#_year seas fleet catch catch_se")
    for history in histories:
        one, years = history.series, history.totals["year"]
        # A year that the logbooks lack needs its comment as much as one that is withheld.
        totals = pl.select(year=pl.int_range(years[0], years[-1] + 1))
        totals = totals.join(history.totals, "year", "left", maintain_order="left")
        name = " ".join(printable(one.name).split())
        if history.number is None:
            tell(Kind.CATCH_WITHOUT_FLEET, name=one.name)
        elif timing.quarters or one.year_start != timing.start:
            tell(Kind.CATCH_YEARS_DIFFER, name=one.name)
        elif history.multiplier is None:
            tell(Kind.CATCH_UNIT_UNKNOWN, name=one.name)
        else:
            units, code = _UNITS[one.settings.units or "numbers"]
            lines.append(f"#_{name}, in {units}: the fleet's catch_units must be {code}.")
            for year, total, cv in totals.select("year", "total", "cv").rows():
                if total is None:
                    lines.append(f"#_{year} has no total. Stock Synthesis takes a year with no row for no catch.")
                    continue
                error = max(np.sqrt(np.log1p((cv or 0) ** 2)), _LEAST_ERROR)
                lines.append(f"{year} 1 {history.number} {total * history.multiplier:.6g} {error:.4g} #_ {name}")
            if missing := totals.filter(pl.col("total").is_null())["year"].to_list():
                tell(Kind.CATCH_YEARS_MISSING, name=one.name, years=missing)
    return "\n".join([*lines, "-9999 0 0 0 0 # terminator for the catch", ""])
