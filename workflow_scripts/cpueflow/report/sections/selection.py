"""The candidates that were compared, and the tables of the model that was chosen."""

import polars as pl

from cpueflow.model.formula import Term, parse
from cpueflow.model.levels import level_name
from cpueflow.report import charts, style
from cpueflow.report.confidentiality import IDENTITIES
from cpueflow.report.fleet import FleetRun
from cpueflow.report.writer import Writer

_CRITERIA = (
    "n_parameters",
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
}
_CAPTIONS = {
    "fit": "Summary of the final model's fit",
    "anova_sequential": "Sequential deviance table, each term being added to those above it",
    "anova_type3": "Type III tests, of each term given all the others",
    "least_squares_means": "Least-squares means on the link scale",
    "mixture_sizes": "Finite mixtures of each size",
    "mixture_components": "The components of the finite mixture",
}


def write(fleet: FleetRun, paper: Writer) -> None:
    paper.heading("Model selection")
    table = fleet.selection
    families = table.filter(stage=1) if fleet.settings.selection.compared_families else table.clear()
    rest = table.filter(pl.col("stage") != 1) if families.height else table
    if families.height:
        chosen = families.filter("selected")["model"].to_list()
        paper.text(*(f"The family is {name}." for name in chosen), fleet.selected.get("family_why") or "")
        _candidates(paper, "families", "The families, each with all terms.", families)
    structures, steps = rest.filter(pl.col("step").is_null()), rest.filter("accepted")
    if structures.height > 1:
        paper.text(f"The selected structure is {fleet.selected['name']}.", fleet.selected["why"])
        terms = structures.select("model", "formula", "zero_formula", "fields")
        paper.table("structures", "The structures that were compared.", terms, _HEADERS)
    caption = "The steps that the search took. selection.csv also has the ones that it tried and passed over."
    paper.table("selection_steps", caption, steps.select(_STEPS), {**_HEADERS, "model": "Change"})
    _candidates(paper, "structures", "The structures." if structures.height > 1 else "The final model.", structures)
    _indices_of_candidates(fleet, paper, families.height > 0)
    _final_model(fleet, paper)


def _candidates(paper: Writer, name: str, caption: str, table: pl.DataFrame) -> None:
    criteria = table.select("model", *_CRITERIA)
    if table.height == 1:
        criteria = criteria.drop("delta_aic", "delta_bic", "akaike_weight", "selected")
    paper.table(f"selection_{name}", f"{caption} k counts coefficients and variance parameters.", criteria)
    paper.table(
        f"validation_{name}",
        "Scores on held-out rows. Lower errors and a higher log score are better. Each SE is that of the paired "
        "difference from the selected model. Unseen rows have a level that their training rows lacked.",
        table.select("model", *_SCORES).drop_nulls("scored_rows"),
        _HEADERS,
    )


def _indices_of_candidates(fleet: FleetRun, paper: Writer, has_families: bool) -> None:
    table = fleet.table("tables", "candidates")
    if table is None or table.n_unique(["stage", "model"]) < 2:
        return
    stages = table.partition_by("stage", as_dict=True)
    figure, axes = style.panels(len(stages), 1, 2.4)
    for panel, ((stage,), rows) in zip(axes, stages.items(), strict=True):
        charts.legend(panel, charts.lines(panel, rows, "index", "model"))
        charts.index_axis(panel)
        panel.set_title("Families" if stage == 1 and has_families else "Structures")
    paper.figure("candidates", "The index under each candidate that converged, each with a mean of 1.", figure, table)


def _final_model(fleet: FleetRun, paper: Writer) -> None:
    paper.heading("The final model", 3)
    tables = fleet.tables("tables") | fleet.tables("mixture")
    for kind, caption in _CAPTIONS.items():
        for name, table in ((name, table) for name, table in tables.items() if name.startswith(kind)):
            part = name.removeprefix(kind).removesuffix("_mixed").replace("_", " ").strip()
            which = ["mixed model"] * name.endswith("_mixed") + [f"{part} part"] * bool(part)
            if "quarter" in table:
                table = fleet.rule.restrict(table, fleet.rows, ["year", "quarter"])
            paper.table(name, f"{caption} ({', '.join(which)})." if which else f"{caption}.", table)
    parameters = tables.get("parameters")
    if parameters is not None:
        shown = shown_parameters(fleet, parameters, [fleet.model.formula, fleet.model.zero_formula])
        hidden = parameters.height - shown.height
        omission = f" {hidden:,} that name a vessel or rest on fewer than three are left out." * bool(hidden)
        paper.table("parameters", f"The parameters of the final model.{omission}", shown)


def shown_parameters(fleet: FleetRun, parameters: pl.DataFrame, formulas: list[str | None]) -> pl.DataFrame:
    """Less the coefficient of every level, or combination of levels, that may not be shown."""
    terms = {term for formula in formulas if formula for term in parse(formula).terms}
    secret = [names for term in terms for names in _secret_levels(fleet, term)] if fleet.rule.confidential else []
    shown = [not any(all(name in f":{term}:" for name in names) for names in secret) for term in parameters["term"]]
    return parameters.filter(pl.Series(shown, dtype=pl.Boolean))


def _secret_levels(fleet: FleetRun, term: Term) -> list[list[str]]:
    """For each such combination in a term, the pieces that its coefficients' names hold."""
    values = {variable: variable.expression.evaluate(fleet.rows) for variable in term.variables}
    factors = {
        f":{v.label}": column for v, column in values.items() if v.kind == "factor" or not column.dtype.is_numeric()
    }
    if not factors or term.columns == ("year",):
        return []
    rows = fleet.rows.with_columns(**factors)
    levels = rows.select(list(factors)).unique()
    if not set(term.columns) & set(IDENTITIES):
        levels = levels.join(fleet.rule.summarise(rows, list(factors)), on=list(factors), how="anti")
    return [[f"{label}{level_name(level)}:" for label, level in row.items()] for row in levels.iter_rows(named=True)]
