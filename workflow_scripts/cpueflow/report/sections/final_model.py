"""The tables of the model that was chosen."""

import re
from typing import Any

import polars as pl

from cpueflow.model.formula.levels import level_name
from cpueflow.model.formula.term_sets import Term
from cpueflow.report.fleet import FleetRun
from cpueflow.report.sections import curves
from cpueflow.report.wording import PARTS, without_factor
from cpueflow.report.writer import Writer

_CAPTIONS = {
    "anova_overall": "Analysis of variance of the log catch rate",
    "anova_sequential": "Sequential deviance table, each term being added to those above it",
    "anova_type3": "Type III tests, of each term given all the others",
    "least_squares_means": "Least-squares means on the link scale",
    "mixture_sizes": "Finite mixtures of each size",
    "mixture_components": "The components of the finite mixture",
}
_SYMBOLS = {
    "phi": "phi is the family's dispersion parameter",
    "sigma_O": "sigma_O is the spatial field's standard deviation",
    "sigma_E": "sigma_E is that of the yearly fields",
    "rho": "rho is their correlation from one year to the next",
    "sigma_Z": "sigma_Z is the standard deviation of a spatially varying coefficient",
    "sigma_V": "sigma_V is that of a time-varying one, or of its steps if it is a random walk",
    "rho_time": "rho_time is its correlation from one step to the next",
    "dispersion": "the terms of the dispersion are on the log scale",
    "student_df": "student_df is the degrees of freedom",
    "gengamma_Q": "gengamma_Q is the shape, which is 0 for a lognormal",
    "range": "the range is in km",
    "range_E": "range_E is that of the yearly fields",
    "range_min": "the ranges, across and along the anisotropy, are in km",
    "anisotropy_angle": "anisotropy_angle is the direction of the longer range, in degrees anticlockwise from east",
}
_WALD = {"chi_square": "Wald χ²", "f": "Wald F", "p_value": "Wald p"}
_RATIOS = {"lr_chi_square": "Likelihood-ratio χ²", "lr_p_value": "Likelihood-ratio p"}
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
    main, paper = paper, paper.appendix
    main.heading("The final model", 3)
    tables = fleet.tables("tables") | fleet.tables("mixture")
    # With nothing to select, the tests of its terms are what a reader judges the model by.
    is_stated = fleet.selection.height == 1
    if tables and main is not paper:
        see = ["tables/anova_type3*", "tables/fit", "tables/parameters*"]
        main.text("The final model's terms were tested, and the appendix gives its fit and its parameters.", see=see)
    if "fit" in tables:
        caption = "The final model's fit. For a part with random effects, the deviance is −2 times the log-likelihood."
        paper.table("fit", caption, tables["fit"])
    for kind, caption in _CAPTIONS.items():
        for name, table in ((name, table) for name, table in tables.items() if name.startswith(kind)):
            part = name.removeprefix(kind).removesuffix("_mixed").replace("_", " ").strip()
            which = ["mixed model"] if name.endswith("_mixed") else []
            if part:
                which.append(f"{PARTS.get(part, part)} part")
            if "quarter" in table:
                table = fleet.rule.restrict(table, fleet.rows, ["year", "quarter"])
            if "term" in table:
                table = table.with_columns(pl.col("term").map_elements(without_factor, pl.String))
            title = f"{caption} ({', '.join(which)})." if which else f"{caption}."
            if "test" in table:
                _type3(main.main_if(is_stated), name, title, table)
            else:
                paper.table(name, title, table)
    if "parameters" in tables:
        _parameters(fleet, tables["parameters"], paper)
    if (drawn := tables.get("curves")) is not None:
        walks = pl.col("term").str.starts_with("time_varying(")
        curves.write(fleet, paper, drawn.filter(~walks), shown_parameters(fleet, drawn.filter(walks)))


def _type3(paper: Writer, name: str, title: str, table: pl.DataFrame) -> None:
    """Likelihood ratios come first wherever there are any, since they are the sounder test."""
    if (table["test"] == "F").all():
        paper.table(name, f"{title} They are F tests.", table.drop("test", *_RATIOS))
        return
    if table["lr_chi_square"].is_not_null().any():
        title += " They are likelihood-ratio tests, with Wald tests beside them."
    else:
        title += " They are Wald tests."
    if table["term"].str.contains(r"^(mgcv::)?(s|t2|te|ti)\(").any():
        title += " A smooth has no Wald test, and its DF counts its unpenalised terms and its variances."
    paper.table(name, title, table.select("term", "df", *_RATIOS, *_WALD), _RATIOS | _WALD)


def _parameters(fleet: FleetRun, parameters: pl.DataFrame, paper: Writer) -> None:
    """A table for each part, so that each ends with its own variances."""
    family, projection = fleet.model.distribution, fleet.record("prepare", "prepared").get("projection")
    for (number,), table in parameters.group_by("part", maintain_order=True):
        part = family.part_names[number - 1] if family.two_part else ""
        shown = shown_parameters(fleet, table)
        names = set(table["term"].str.extract(r"^(\w+)(?:$|\(|: )"))
        symbols = "; ".join(meaning for symbol, meaning in _SYMBOLS.items() if symbol in names)
        name, of_part = "parameters", ""
        if part:
            name, of_part = f"parameters_{part}".replace(" ", "_"), f" ({PARTS.get(part, part)} part)"
        caption = f"The parameters of the final model{of_part}. Coefficients are on the link scale"
        caption += f"; {symbols}." if symbols else "."
        if hidden := table.height - shown.height:
            caption += f" Left out are {hidden:,} that name a vessel or rest on fewer than three."
        paper.table(name, caption, shown.drop("part"))
        paper.text(anisotropy_in_words(table, PARTS.get(part, part), projection))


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
        + (" These ranges have no standard error, so the data do not settle that direction." if unsettled else "")
    )


def shown_parameters(fleet: FleetRun, table: pl.DataFrame) -> pl.DataFrame:
    """Less the rows whose `term` names a level, or a combination of levels, that may not be shown."""
    if not fleet.rule.confidential:
        return table
    terms = {term for each in fleet.model.formulas for term in each.fixed}
    terms |= {term for each in fleet.model.formulas for slopes in each.slopes for term in slopes.effects.fixed}
    terms |= {Term((each.by,)) for term in terms for each in term.variables if each.by}
    secret = [pieces for term in terms for pieces in _secret_levels(fleet, term)]

    def holds(name: str, piece: str) -> bool:
        return piece in name and bool(re.search(rf"(^|[:( ]){re.escape(piece)}($|[:)|,]|Fx\d)", name))

    hidden = [name for name in table["term"].unique() if any(all(holds(name, p) for p in each) for each in secret)]
    return table.filter(~pl.col("term").is_in(hidden))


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
        levels = levels.join(fleet.rule.nameable(rows, list(factors)), on=list(factors), how="anti")
    return [[f"{label[1:]}{level_name(level)}" for label, level in row.items()] for row in levels.iter_rows(named=True)]
