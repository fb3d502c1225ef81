"""The tables of the model that was chosen."""

from typing import Any

import polars as pl

from cpueflow.model.families import FAMILIES, part_names
from cpueflow.model.formula.levels import level_name
from cpueflow.model.formula.parsing import Term, parse
from cpueflow.report.fleet import FleetRun
from cpueflow.report.wording import series_of, without_factor
from cpueflow.report.writer import Writer

_CAPTIONS = {
    "anova_sequential": "Sequential deviance table, each term being added to those above it",
    "anova_type3": "Type III tests, of each term given all the others",
    "least_squares_means": "Least-squares means on the link scale",
    "mixture_sizes": "Finite mixtures of each size",
    "mixture_components": "The components of the finite mixture",
}
_LINEAR = (
    "df_model",
    "df_error",
    "sum_of_squares_model",
    "sum_of_squares_error",
    "r_squared",
    "root_mse",
    "f",
    "p_value",
)
_SYMBOLS = {
    "phi": "phi is the family's dispersion parameter",
    "sigma_O": "sigma_O is the spatial field's standard deviation",
    "sigma_E": "sigma_E is that of the yearly fields",
    "rho": "rho is their correlation from one year to the next",
    "range": "the range is in km",
    "range_min": "the ranges, across and along the anisotropy, are in km",
    "anisotropy_angle": "anisotropy_angle is the direction of the longer range, in degrees anticlockwise from east",
}
_AXES = (
    "west to east",
    "west-south-west to east-north-east",
    "south-west to north-east",
    "south-south-west to north-north-east",
    "south to north",
    "south-south-east to north-north-west",
    "south-east to north-west",
    "east-south-east to west-north-west",
)


def write(fleet: FleetRun, paper: Writer) -> None:
    paper.heading("The final model", 3)
    tables = fleet.tables("tables") | fleet.tables("mixture")
    if "fit" in tables:
        _fit(tables["fit"], paper)
    for kind, caption in _CAPTIONS.items():
        for name, table in ((name, table) for name, table in tables.items() if name.startswith(kind)):
            part = name.removeprefix(kind).removesuffix("_mixed").replace("_", " ").strip()
            which = ["mixed model"] * name.endswith("_mixed") + [f"{part} part"] * bool(part)
            if "quarter" in table:
                table = fleet.rule.restrict(table, fleet.rows, ["year", "quarter"])
            if "term" in table:
                table = table.with_columns(pl.col("term").map_elements(without_factor, pl.String))
            title = f"{caption} ({', '.join(which)})." if which else f"{caption}."
            paper.table(name, title + _kinds_of_test(table), table)
    if "parameters" in tables:
        _parameters(fleet, tables["parameters"], paper)


def _kinds_of_test(table: pl.DataFrame) -> str:
    if "test" not in table or table["test"].is_null().all():
        return ""
    kinds = table["test"].drop_nulls().unique(maintain_order=True).str.replace(" ", "-")
    return f" They are {series_of(kinds)} tests."


def _fit(table: pl.DataFrame, paper: Writer) -> None:
    caption = "The final model's fit. For a part with random effects, the deviance is −2 times the log-likelihood."
    paper.table("fit", caption, table.drop(_LINEAR, strict=False))
    if "r_squared" in table:
        linear = table.drop_nulls("r_squared").select("model", "part", *_LINEAR)
        paper.table("anova_overall", "Analysis of variance of the log catch rate.", linear)


def _parameters(fleet: FleetRun, parameters: pl.DataFrame, paper: Writer) -> None:
    """A table for each part, so that each ends with its own variances."""
    family = fleet.model.family
    for (number,), table in parameters.group_by("part", maintain_order=True):
        part = part_names(family)[number - 1] if FAMILIES[family].two_part else ""
        shown = shown_parameters(fleet, table, [fleet.model.formula, fleet.model.zero_formula])
        symbols = "; ".join(meaning for symbol, meaning in _SYMBOLS.items() if symbol in table["term"])
        hidden = table.height - shown.height
        caption = (
            f"The parameters of the final model{f' ({part} part)' * bool(part)}."
            f" Coefficients are on the link scale{f'; {symbols}' * bool(symbols)}."
            + f" Left out are {hidden:,} that name a vessel or rest on fewer than three."
            * bool(hidden)
        )
        paper.table("parameters" + f"_{part}".replace(" ", "_") * bool(part), caption, shown.drop("part"))
        paper.text(anisotropy_in_words(table, part, fleet.record("prepare", "prepared").get("projection")))


def anisotropy_in_words(parameters: pl.DataFrame, part: str, projection: dict[str, Any] | None) -> str:
    """Which way one part's fields are stretched, if they are."""
    values = dict(parameters.select("term", "estimate").drop_nulls().iter_rows())
    if not {"anisotropy_angle", "range_min", "range_max"} <= values.keys():
        return ""
    unsettled = parameters.filter(term="range_max")["se"].is_null().all()
    angle = values["anisotropy_angle"] % 180
    if projection and abs(projection["lat"]) == 90:
        axis = f"at {angle:.0f}° anticlockwise from the x axis of the polar projection"
    else:
        axis = f"from {_AXES[round(angle / 22.5) % len(_AXES)]} ({angle:.0f}° anticlockwise from east)"
    return (
        f"{f'In the {part} part, spatial' if part else 'Spatial'} correlation reaches furthest along a line {axis}. "
        f"Its range is {values['range_max']:,.0f} km along that line and {values['range_min']:,.0f} km across it."
        + " These ranges have no standard error, so the data do not settle that direction."
        * unsettled
    )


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
    if not fleet.rule.hides(term.columns):
        levels = levels.join(fleet.rule.summarise(rows, list(factors)), on=list(factors), how="anti")
    return [[f"{label}{level_name(level)}:" for label, level in row.items()] for row in levels.iter_rows(named=True)]
