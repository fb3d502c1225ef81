"""The candidates that were compared, and why one was chosen."""

import polars as pl

from cpueflow.report import charts, style
from cpueflow.report.fleet import FleetRun
from cpueflow.report.wording import FAMILIES
from cpueflow.report.writer import Writer

_CRITERIA = (
    "n_parameters",
    "df_residual",
    "aic",
    "delta_aic",
    "bic",
    "delta_bic",
    "akaike_weight",
    "max_gradient",
    "selected",
    "note",
)
_SCORES = ("rmse", "rmse_se", "mae", "mae_se", "log_score", "log_score_se", "scored_rows", "unseen_rows")
_STEPS = ("part", "step", "model", "df_residual", "deviance", "reduction_percent", "p_value", "loglik", "aic", "note")
_HEADERS = {
    **dict.fromkeys(("rmse_se", "mae_se", "log_score_se"), "SE"),
    "reduction_percent": "Cut in deviance per DF (%)",
    "zero_formula": "Terms of the first part",
    "fields": "Fields and other structure",
}


def write(fleet: FleetRun, paper: Writer) -> None:
    paper.heading("Model selection", 3)
    residual = pl.col("df_residual").cast(pl.Int64).fill_null(fleet.rows.height - pl.col("n_parameters").cast(pl.Int64))
    table = fleet.selection.with_columns(residual)
    families = table.filter(stage=1) if fleet.settings.selection.compared_families else table.clear()
    rest = table.filter(pl.col("stage") != 1) if families.height else table
    if families.height:
        chosen = families.filter("selected")["model"].to_list()
        paper.text(
            *(f"The selected family is {FAMILIES.get(name, name)}." for name in chosen),
            fleet.selected.get("family_why") or "",
            see=["tables/selection_families", "tables/validation_families"],
        )
        _candidates(fleet, paper, "families", "The families, each with all terms.", families)
    structures, steps = rest.filter(pl.col("step").is_null()), rest.filter("accepted")
    if structures.height > 1:
        see = ["tables/selection_structures", "tables/validation_structures", "figures/candidates"]
        paper.text(f"The selected structure is {fleet.selected['name']}.", fleet.selected["why"], see=see)
        terms = structures.select("model", "formula", "zero_formula", pl.col("fields").fill_null("none"))
        paper.table("structures", "The structures that were compared.", terms, _HEADERS)
    if steps.height:
        paper.text("The terms were chosen one at a time.", see=["tables/selection_steps"])
    caption = (
        "The steps that the search took. The deviance is that of the part, and the log-likelihood and AIC those of the "
        "whole model."
    )
    paper.table("selection_steps", caption, steps.select(_STEPS), {**_HEADERS, "model": "Change"})
    caption = "The structures." if structures.height > 1 else "The final model."
    _candidates(fleet, paper.main_if(structures.height > 1), "structures", caption, structures)
    _indices_of_candidates(fleet, paper.appendix, families.height > 0)


def _candidates(fleet: FleetRun, paper: Writer, name: str, caption: str, table: pl.DataFrame) -> None:
    criteria = table.select("model", *_CRITERIA)
    if table.height == 1:
        criteria = criteria.drop("df_residual", "delta_aic", "delta_bic", "akaike_weight", "selected")
    caption += " k counts coefficients and variance parameters."
    paper.table(f"selection_{name}", caption, criteria, omit=("max_gradient", "df_residual"))
    selection = fleet.settings.selection
    criterion = selection.family_criterion if name == "families" else selection.criterion
    paper.main_if(criterion not in ("aic", "bic")).table(
        f"validation_{name}",
        "Cross-validation: the root mean square error (RMSE), mean absolute error (MAE) and log score on held-out "
        "records. Each SE is that of the paired difference from the selected model. An unseen record has a level that "
        "its fit had not met.",
        table.select("model", *_SCORES).drop_nulls("scored_rows"),
        _HEADERS,
    )


def _indices_of_candidates(fleet: FleetRun, paper: Writer, has_families: bool) -> None:
    table = fleet.table("tables", "candidates")
    if not paper.draws or table is None or table.n_unique(["stage", "model"]) < 2:
        return
    stages = table.partition_by("stage", as_dict=True)
    figure, axes = style.panels(len(stages), 1, 2.4)
    for panel, ((stage,), rows) in zip(axes, stages.items(), strict=True):
        charts.legend(panel, charts.lines(panel, rows, "index", "model"))
        charts.index_axis(panel)
        panel.set_title("Families" if stage == 1 and has_families else "Structures")
    paper.figure("candidates", "The index under each candidate that converged, each with a mean of 1.", figure, table)
