"""The indices of the candidates that were not selected, and the years in which they tell another story."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, tell
from cpueflow.index import intervals
from cpueflow.index.estimator import Estimator
from cpueflow.index.index_table import LARGE_SE
from cpueflow.selection.stages import Candidate

LEAST_RATIO = 1.5
_PLAUSIBLE = 10
"""A structure whose AIC and BIC are both this far above the lowest has been refuted, and may differ."""
_SCHEMA = pl.Schema(
    {"stage": pl.Int64(), "model": pl.String(), "year": pl.Int64(), "index": pl.Float64(), "se_log": pl.Float64()}
)


def candidate_indices(stages: Iterable[Iterable[Candidate]], selected: Estimator) -> pl.DataFrame:
    """The scaled index of each family and each structure that converged, and whether it is a `rival` of its stage's
    winner: any family, since AIC cannot rank them all, and a structure that fits nearly as well."""
    frames = [_SCHEMA.to_frame().with_columns(rival=pl.lit(False))]
    for stage, candidates in enumerate(stages, 1):
        fitted = [(each.record, each.model) for each in candidates if each.model and each.record["converged"]]
        for record, model in fitted:
            try:
                table = _scaled(Estimator(model, selected.settings, selected.grid))
            except UserError:
                tell(Kind.CANDIDATE_NOT_PLOTTED, model=record["model"])
                continue
            close = any(record[key] < min(other[key] for other, _ in fitted) + _PLAUSIBLE for key in ("aic", "bic"))
            rival = record["selectable"] and (stage == 1 or close)
            table = table.with_columns(stage=stage, model=pl.lit(record["model"]), rival=rival)
            frames.append(table.select(frames[0].columns).cast(_SCHEMA))
    return pl.concat(frames)


def check_rivals(candidates: pl.DataFrame, selected: Estimator) -> None:
    """Flag the years in which a rival's index is far from that of its stage's winner."""
    disputes: dict[int, tuple[float, str]] = {}
    family = selected.model.spec.family
    for (stage, name), rival in candidates.filter("rival").group_by("stage", "model", maintain_order=True):
        own = candidates.filter(stage=1, model=family) if stage == 1 else _scaled(selected)
        pair = own.join(rival, on="year", suffix="_rival").filter(pl.col("index") > 0, pl.col("index_rival") > 0)
        if (pair["se_log_rival"] <= LARGE_SE).sum() <= pair.height / 2:  # too vague an index to dispute another
            continue
        # Matched at the median, since one wild year would move the mean and so set every other year apart.
        ratio = (pl.col("index_rival") / pl.col("index")).log()
        pair = pair.with_columns(gap=(ratio - ratio.median()).abs())
        margin = pl.max_horizontal(intervals.Z * pl.col("se_log", "se_log_rival"), np.log(LEAST_RATIO))
        for row in pair.filter(pl.col("gap") > margin).iter_rows(named=True):
            winner = family if stage == 1 else "the selected structure"
            text = f"{row['year']} is {row['index']:.2f} under {winner} and {row['index_rival']:.2f} under {name}"
            disputes[row["year"]] = max(disputes.get(row["year"], (0, "")), (row["gap"], text))
    if disputes:
        tell(
            Kind.CANDIDATES_DISAGREE, years=sorted(disputes), disputes=[disputes[year][1] for year in sorted(disputes)]
        )


def _scaled(estimator: Estimator) -> pl.DataFrame:
    years, values = estimator.years.astype(np.int64), estimator.values()
    base = intervals.scaling_base(years, values, estimator.settings.scale_years)
    errors = intervals.standard_errors(intervals.scaled_covariance(values, estimator.log_covariance(), base))
    return pl.DataFrame({"year": years, "index": intervals.scaled(values, base), "se_log": errors}).fill_nan(None)
