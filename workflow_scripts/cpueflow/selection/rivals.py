"""The indices of the candidates that were not selected, and the years in which they tell another story."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import polars as pl

from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, tell
from cpueflow.index import intervals
from cpueflow.index.estimator import Estimator
from cpueflow.index.index_table import LARGE_SE
from cpueflow.model.model import Model

Name = tuple[int, str]
"""A candidate's stage, and its name there."""
LEAST_RATIO = 1.5
_SCHEMA = pl.Schema(
    {"stage": pl.Int64(), "model": pl.String(), "year": pl.Int64(), "predicts": pl.Boolean()}
    | dict.fromkeys(["index", "se_log", "miss"], pl.Float64())
)


def bearing_on_verdict(rivals: Sequence[Mapping[str, bool]], family: str) -> set[Name]:
    """The rivals of each stage, and the winning family if it has any."""
    names = {(stage, name) for stage, own in enumerate(rivals, 1) for name in own}
    return names | {(1, family)} if rivals[0] else names


def candidate_indices(
    models: Iterable[tuple[Name, Model]], rivals: Sequence[Mapping[str, bool]], selected: Estimator
) -> pl.DataFrame:
    """The scaled index of each of these candidates. `rivals` has those of each stage."""
    frames = [_SCHEMA.to_frame()]
    for (stage, name), model in models:
        try:
            is_selected = (model.spec.formula, model.loglik) == (selected.model.spec.formula, selected.model.loglik)
            table = _scaled(selected if is_selected else Estimator(model, selected.settings, selected.grid))
        except UserError:
            tell(Kind.CANDIDATE_NOT_PLOTTED, model=name)
            continue
        table = table.with_columns(stage=stage, model=pl.lit(name), predicts=rivals[stage - 1].get(name))
        frames.append(table.select(_SCHEMA.names()).cast(_SCHEMA))
    return pl.concat(frames)


def check_rivals(candidates: pl.DataFrame, selected: Estimator) -> None:
    """Flag the years in which a rival's index is far from that of its stage's winner.

    A rival that predicts single rows worse is refuted, except in a year whose total catch only the winner misses: an
    index is a mean, and a family can fit most rows well by giving up on the largest.
    """
    disputes: dict[int, tuple[float, str]] = {}
    family = selected.model.spec.family
    for (stage, name), rival in candidates.drop_nulls("predicts").group_by("stage", "model", maintain_order=True):
        own = candidates.filter(stage=1, model=family) if stage == 1 else _scaled(selected)
        pair = own.select("year", "index", "se_log", "miss").join(rival, on="year", suffix="_rival")
        pair = pair.filter(pl.col("index") > 0, pl.col("index_rival") > 0)
        if (pair["se_log_rival"] <= LARGE_SE).sum() <= pair.height / 2:  # too vague an index to dispute another
            continue
        # Matched at the median, since one wild year would move the mean and so set every other year apart.
        ratio = (pl.col("index_rival") / pl.col("index")).log()
        pair = pair.with_columns(gap=(ratio - ratio.median()).abs())
        margin = pl.max_horizontal(intervals.Z * pl.col("se_log", "se_log_rival"), np.log(LEAST_RATIO))
        stands = pl.col("predicts") | (pl.col("miss") - pl.col("miss_rival") > np.log(LEAST_RATIO))
        for row in pair.filter(pl.col("gap") > margin, stands).iter_rows(named=True):
            winner = family if stage == 1 else "the selected structure"
            text = f"{row['year']} is {row['index']:.2f} under {winner} and {row['index_rival']:.2f} under {name}"
            disputes[row["year"]] = max(disputes.get(row["year"], (0, "")), (row["gap"], text))
    if disputes:
        years = sorted(disputes)
        tell(Kind.CANDIDATES_DISAGREE, years=years, disputes=[disputes[year][1] for year in years])


def _scaled(estimator: Estimator) -> pl.DataFrame:
    years, values = estimator.years.astype(np.int64), estimator.values()
    base = intervals.scaling_base(years, values, estimator.settings.scale_years)
    errors = intervals.standard_errors(intervals.scaled_covariance(values, estimator.log_covariance(), base))
    table = pl.DataFrame({"year": years, "index": intervals.scaled(values, base), "se_log": errors})
    return table.join(_misses(estimator.model), "year", "left", maintain_order="left").fill_nan(None)


def _misses(model: Model) -> pl.DataFrame:
    """By year, how far the fitted total is from the observed one, as the size of their log ratio."""
    rows = model.data.select(
        pl.col("year").cast(pl.Int64), observed=model.response, fitted=np.asarray(model.distribution().mean)
    )
    miss = (pl.sum("observed") / pl.sum("fitted")).log().abs()
    return rows.group_by("year").agg(miss=pl.lit(0.0) if model.family.identity_link else miss)
