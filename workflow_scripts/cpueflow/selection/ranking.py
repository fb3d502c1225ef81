"""Comparing fitted candidates, and choosing one. Nothing here fits a model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from cpueflow.core.errors import UserError, listing
from cpueflow.core.findings import Kind, tell
from cpueflow.core.folders import read_stored
from cpueflow.specify.model_spec import ModelSpec

Record = dict[str, Any]
"""A candidate's row of the selection table, as `fitter.describe` starts it."""

SCHEMA = {
    "stage": pl.Int64,
    "model": pl.String,
    "family": pl.String,
    "n_parameters": pl.Int64,
    **dict.fromkeys(["loglik", "aic", "bic"], pl.Float64),
    **dict.fromkeys(["converged", "selected"], pl.Boolean),
    **dict.fromkeys(["delta_aic", "delta_bic", "akaike_weight", "max_gradient"], pl.Float64),
    **dict.fromkeys(["rmse", "rmse_se", "mae", "mae_se", "log_score", "log_score_se"], pl.Float64),
    **dict.fromkeys(["scored_rows", "unseen_rows"], pl.Int64),
    "part": pl.String,
    "step": pl.Int64,
    "accepted": pl.Boolean,
    "df_residual": pl.Int64,
    **dict.fromkeys(["deviance", "reduction_percent", "p_value"], pl.Float64),
    **dict.fromkeys(["formula", "zero_formula", "fields", "note"], pl.String),
}
_PLAUSIBLE = 10
"""A candidate whose AIC and BIC are both this far above the lowest has been refuted."""
_SCORE_NAMES = {"rmse": "RMSE", "mae": "mean absolute error", "log_score": "log score"}


@dataclass(frozen=True)
class Choice:
    """The winner of a stage, the reason in a sentence, and the stage's rows of the selection table."""

    name: str
    why: str
    records: list[Record]


def table(records: Sequence[Record]) -> pl.DataFrame:
    """The selection table, with the same columns whatever the strategy."""
    rows = [{column: record.get(column) for column in SCHEMA} for record in records]
    return pl.DataFrame(rows, schema=SCHEMA).fill_nan(None)


def choose(
    stage: int, records: Sequence[Record], criterion: str, held_out: Mapping[str, pl.DataFrame], score: str
) -> Choice:
    """Pick among the candidates that converged and hold year. `held_out` has the row scores of some or all."""
    by_name = {record["model"]: {**record, "stage": stage} for record in _distinct(records)}
    fitted = [record for record in by_name.values() if record["converged"]]
    for record in by_name.values():
        if not record["converged"]:
            ended = "did not converge" if "aic" in record else "was not fitted"
            tell(Kind.CANDIDATE_FAILED, model=record["model"], ended=ended, cause=record["note"])
    eligible = [record for record in fitted if record["selectable"]]
    if not eligible:
        reasons = listing(f"{name} ({record['note']})" for name, record in by_name.items())
        raise UserError(
            f"No candidate of stage {stage} can be selected: {reasons}. Simplify the model (model.leave_out, "
            "mesh.knots), merge thin levels (merge), or try other families (selection.families)."
        )

    aic = np.array([record["aic"] for record in fitted])
    likelihoods = np.exp(-(aic - aic.min()) / 2)
    for record, weight in zip(fitted, likelihoods / likelihoods.sum(), strict=True):
        record["akaike_weight"] = float(weight)
        record |= {f"delta_{key}": record[key] - min(other[key] for other in fitted) for key in ("aic", "bic")}
    scored = common_rows({r["model"]: held_out[r["model"]] for r in fitted if r["model"] in held_out})
    for name, rows in scored.items():
        by_name[name] |= summarise(rows)
    winner, why = _decide(eligible, criterion, score, scored)
    for name, rows in scored.items():
        if winner in scored and name != winner:
            by_name[name] |= paired_errors(rows, scored[winner])
    return Choice(winner, why, [{**record, "selected": name == winner} for name, record in by_name.items()])


def rivals(records: Sequence[Record]) -> dict[str, bool]:
    """The losers of one stage, and whether each predicts about as well as the winner.

    A family must have the winner's terms, so a fallback is no rival. A structure must fit nearly as well.
    """
    fitted = [record for record in records if record.get("converged") and record.get("selectable")]
    if not (winner := next((record for record in fitted if record["selected"]), None)):
        return {}

    def is_close(record: Record) -> bool:
        return any(record[key] < min(other[key] for other in fitted) + _PLAUSIBLE for key in ("aic", "bic"))

    def predicts(record: Record) -> bool:
        if record.get("log_score_se") is None:
            return is_close(record) or record["discrete"] != winner["discrete"]
        return winner["log_score"] - record["log_score"] <= 2 * record["log_score_se"]

    losers = (record for record in fitted if record is not winner)
    alike = (it for it in losers if (_terms(it) == _terms(winner) if it["stage"] == 1 else is_close(it)))
    return {record["model"]: bool(predicts(record)) for record in alike}


def _terms(record: Record) -> tuple[set[str], str | None]:
    """A candidate's terms and fields. Terms in effort do not count, since only some families need them."""
    terms = ModelSpec.of(record["settings"]).formula
    return {term.label for term in (*terms.fixed, *terms.groups) if "effort" not in term.columns}, record["fields"]


def best_held_out(records: Sequence[Record], score: str) -> Record | None:
    sign = -1 if score == "log_score" else 1
    return min((r for r in records if r.get(score) is not None), key=lambda r: sign * r[score], default=None)


def _simplest_like(best: Record, eligible: list[Record], scored: Mapping[str, pl.DataFrame]) -> Record:
    """A lead of under one standard error is chance, and does not pay for more parameters."""

    def is_tied(record: Record) -> bool:
        error = paired_errors(scored[record["model"]], scored[best["model"]])["log_score_se"]
        return best["log_score"] - record["log_score"] <= error

    tied = (record for record in eligible if record["model"] in scored and is_tied(record))
    return min(tied, key=lambda record: (record["n_parameters"], -record["log_score"]))


def _decide(eligible: list[Record], criterion: str, score: str, scored: Mapping[str, pl.DataFrame]) -> tuple[str, str]:
    if len(eligible) == 1:
        return eligible[0]["model"], "It is the only candidate that could be selected."
    by_aic, by_bic = (min(eligible, key=lambda record: record[key]) for key in ("aic", "bic"))
    if criterion in ("aic", "bic"):
        return (by_aic if criterion == "aic" else by_bic)["model"], f"It has the lowest {criterion.upper()}."
    if criterion in ("held_out", "simplest_held_out"):
        if best := best_held_out(eligible, score):
            if criterion == "simplest_held_out" and (simplest := _simplest_like(best, eligible, scored)) is not best:
                tie = f"Its log score on held-out rows is within one standard error of the best, {best['model']}'s"
                return simplest["model"], f"{tie}, and it has fewer parameters."
            return best["model"], f"It has the best {_SCORE_NAMES[score]} on held-out rows."
        raise UserError(
            "No candidate could be scored on held-out rows, because the refits failed. Select by aic instead, or "
            "hold out less (cross_validation.folds)."
        )
    if by_aic is by_bic:
        return by_aic["model"], "It has the lowest AIC and the lowest BIC."
    disagreement = f"AIC prefers {by_aic['model']} and BIC {by_bic['model']}"
    if by_aic.get(score) is not None and by_bic.get(score) is not None:
        best = best_held_out([by_bic, by_aic], score) or by_aic
        return best["model"], f"{disagreement}; its {_SCORE_NAMES[score]} on held-out rows is the better."
    tell(Kind.CRITERIA_DISAGREE, disagreement=disagreement)
    return by_aic["model"], f"{disagreement}; with no cross-validation of both, AIC decides."


def _distinct(records: Sequence[Record]) -> list[Record]:
    """Candidates that the data made the same model count once, or they would split its Akaike weight."""
    kept: list[Record] = []
    for record in records:
        if twin := next((other for other in kept if other["settings"] == record["settings"]), None):
            tell(Kind.SAME_FIT, model=record["model"], twin=twin["model"])
            if record["selectable"] and not twin["selectable"]:
                kept[kept.index(twin)] = record
        else:
            kept.append(record)
    return kept


def read_candidates(folders: Iterable[Path]) -> tuple[list[Record], dict[str, Path]]:
    """The rows of the table that jobs wrote, and each candidate's folder by its name."""
    records = {folder: read_stored(folder / "candidate.json") for folder in folders}
    return list(records.values()), {record["model"]: folder for folder, record in records.items()}


def read_scores(folders: Iterable[Path]) -> dict[str, pl.DataFrame]:
    """The held-out scores that jobs wrote, by model. A candidate that did not converge has none."""
    tables = [pl.read_parquet(path) for folder in folders if (path := folder / "scores.parquet").exists()]
    by_model = pl.concat(tables).partition_by("model") if tables else []
    return {rows["model"][0]: rows.sort("row") for rows in by_model}


def common_rows(held_out: Mapping[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
    """Each model's scores on the rows that all of them could predict.

    A model that predicts under half as many rows as the best is left unscored, so that it cannot cost the rest theirs.
    """
    usable = {
        name: (rows["error"].is_finite() & rows["log_score"].is_finite()).fill_null(False).to_numpy()
        for name, rows in held_out.items()
    }
    most = max((mask.sum() for mask in usable.values()), default=0)
    kept = {name: mask for name, mask in usable.items() if mask.sum() > most / 2}
    if unscored := [name for name in usable if name not in kept]:
        tell(Kind.UNSCORED_CANDIDATES, models=unscored)
    shared = np.logical_and.reduce(list(kept.values())) if kept else np.zeros(0, dtype=bool)
    if lost := int((~shared).sum()):
        tell(Kind.UNSCORED_ROWS, lost=lost, total=len(shared))
    return {name: held_out[name].filter(shared) for name in kept} if shared.any() else {}


def summarise(rows: pl.DataFrame) -> Record:
    error = rows["error"].to_numpy()
    return {
        "rmse": float(np.sqrt(np.mean(error**2))),
        "mae": float(np.abs(error).mean()),
        "log_score": float(rows["log_score"].to_numpy().mean()),
        "scored_rows": rows.height,
        "unseen_rows": int(rows["unseen"].sum()),
    }


def paired_errors(rows: pl.DataFrame, winner: pl.DataFrame) -> Record:
    """The standard error of each score's difference from the winner's, with the folds' units as clusters."""
    unit = np.unique(rows["unit"].to_numpy(), return_inverse=True)[1]

    def of_mean(differences: np.ndarray) -> float:
        totals = np.bincount(unit, differences - differences.mean())
        return float(np.sqrt(np.sum(totals**2) * len(totals) / max(len(totals) - 1, 1)) / len(differences))

    own, other = rows["error"].to_numpy(), winner["error"].to_numpy()
    return {
        # √a − √b = (a − b) / (√a + √b)
        "rmse_se": of_mean(own**2 - other**2) / (summarise(rows)["rmse"] + summarise(winner)["rmse"]),
        "mae_se": of_mean(np.abs(own) - np.abs(other)),
        "log_score_se": of_mean((rows["log_score"] - winner["log_score"]).to_numpy()),
    }


def choose_family(records: Sequence[Record], criterion: str, held_out: Mapping[str, pl.DataFrame]) -> Choice:
    """The first stage, with a warning where its criterion sets a density against a probability."""
    choice = choose(1, records, criterion, held_out, "log_score")
    fitted = [record for record in choice.records if record["converged"]]
    continuous = [record["model"] for record in fitted if not record["discrete"]]
    if not 0 < len(continuous) < len(fitted):
        return choice
    by_aic, comparable = min(fitted, key=lambda record: record["aic"]), best_held_out(fitted, "log_score")
    if criterion in ("held_out", "simplest_held_out"):
        tell(Kind.FAMILY_BY_HELD_OUT, continuous=continuous, chosen=choice.name, other=by_aic["model"])
    elif comparable is None:
        tell(Kind.FAMILY_UNCHECKED, continuous=continuous)
    elif comparable["model"] != choice.name:
        tell(Kind.FAMILY_MISCHOSEN, continuous=continuous, chosen=choice.name, other=comparable["model"])
    else:
        tell(Kind.FAMILY_CONFIRMED, continuous=continuous, chosen=choice.name)
    return choice
