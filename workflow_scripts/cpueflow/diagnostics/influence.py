"""Why the index differs from the nominal one: the influence of each variable (Bentley et al. 2012).

An effect is how far a row's own value of a variable moves its log catch rate from that of the fleet's overall mix of
values. A year's influence is the exponential of its rows' mean effect. Effects are found by prediction, so one
definition serves fields, random intercepts and two-part models; with one log-linear part it is exactly Bentley's.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from cpueflow.core.findings import Kind, tell
from cpueflow.core.frames import crossed
from cpueflow.data.geography.coordinates import XY
from cpueflow.index.fitted import factors_of, response_per_fish, varying_terms
from cpueflow.index.reference_conditions import linked
from cpueflow.model.known_by_row import trials
from cpueflow.model.model import Model

POSITION = "position"
# Each value is predicted in every year, so beyond this many, numbers are binned and a factor is passed over.
_MOST_VALUES = 10_000
_ROWS_AT_ONCE = 10 * _MOST_VALUES
_NEGLIGIBLE = 1e-4


def variables(model: Model) -> dict[str, list[str]]:
    """By name, the columns that act together. A main effect cannot be told from its interactions, so they are one."""
    parts = model.spec.formulas
    together = [term.columns for part in parts for term in (*part.fixed, *part.random)]
    together += [each.columns for part in parts for each in part.slopes]
    together += [each.columns for part in parts for each in part.offsets]
    for part in model.spec.parts:
        for formula, place in ((part.spatial_varying, XY), (part.time_varying, ())):
            together += [(*term.columns, *place) for term in (formula.fixed if formula else ())]
    together += [XY, ("effort",)] if model.spec.has_field else [("effort",)]
    groups = [tuple(column for column in columns if column not in ("year", model.spec.time)) for columns in together]
    found = {}
    for block in linked([group for group in groups if group]):
        columns = list(dict.fromkeys(column for group in groups if group in block for column in group))
        names = dict.fromkeys(POSITION if column in XY else column for column in columns)
        found[" × ".join(names)] = columns
    return found


def row_effects(model: Model) -> pl.DataFrame:
    """For each row and variable, the effect; null where it is infinite or cannot be estimated."""
    rows = model.data
    fitted = _log_rate(model, rows)
    # A level with no catch has a rate of zero, which a fit reaches only nearly.
    least = np.nanmedian(fitted[rows["catch"] > 0]) + np.log(_NEGLIGIBLE)
    # With two parts an effect depends on the other variables, so they are held at each year's middling row.
    rated = rows.with_columns(_rate=fitted).filter(fitted > least)
    middling = rated.sort("_rate", maintain_order=True).filter((pl.int_range(pl.len()) == pl.len() // 2).over("year"))
    terms = [term for part in model.spec.formulas for term in part.fixed] + varying_terms(model)
    factors = {column for term in terms for column in factors_of(term, rows)}
    factors |= {column for part in model.spec.formulas for term in part.groups for column in term.columns}
    effects, years = {}, rows["year"].to_numpy()
    for name, columns in variables(model).items():
        values, code = _values(rows.select(columns), factors)
        if len(values) > 2 * _MOST_VALUES:
            tell(Kind.INFLUENCE_NOT_SHOWN, name=name, count=len(values))
            continue
        effect, weights = np.full(len(rows), np.nan), np.bincount(code)
        for year, rate in zip(middling["year"], _log_rates(model, middling, values), strict=True):
            if (known := rate > least).any():
                own = years == year
                effect[own] = np.where(known, rate - np.average(rate[known], weights=weights[known]), np.nan)[code[own]]
        if np.nanmax(np.abs(effect), initial=0) > 1e-9 or name != "effort":
            effects[name] = effect
    return pl.DataFrame(effects).fill_nan(None)


def yearly_influence(effects: pl.DataFrame, year: pl.Series) -> pl.DataFrame:
    """`term`, `year` and `influence`: above 1, the variable raised that year's nominal catch rate."""
    yearly = effects.with_columns(year=year).group_by("year").agg(pl.all().mean().exp()).sort("year")
    return yearly.unpivot(index="year", variable_name="term", value_name="influence").select(
        "term", "year", "influence"
    )


def _log_rates(model: Model, rows: pl.DataFrame, values: pl.DataFrame) -> Iterator[np.ndarray]:
    """For each of these rows, its rate at each of the values. One large prediction costs less than many small."""
    for some in rows.drop(values.columns).iter_slices(_ROWS_AT_ONCE // values.height):
        yield from _log_rate(model, crossed(some, values)).reshape(some.height, -1)


def _log_rate(model: Model, frame: pl.DataFrame) -> np.ndarray:
    """The log of the expected catch per unit of effort or per trial, or of the probability of a catch."""
    spec, estimate = model.spec, model.predict(frame)["estimate"].to_numpy()
    effort = trials(spec, frame) if spec.trials else frame["effort"].to_numpy()
    per = 1 if model.family.is_presence else response_per_fish(spec.response, frame, spec.family) * effort
    with np.errstate(divide="ignore"):
        return (estimate if model.family.identity_link else np.log(estimate)) - np.log(per)


def _values(columns: pl.DataFrame, factors: set[str]) -> tuple[pl.DataFrame, np.ndarray]:
    """The distinct mixes of the columns, and which of them each row has. A bin is represented by its first row."""
    keys = columns
    if columns.n_unique() > _MOST_VALUES and (numbers := [name for name in columns.columns if name not in factors]):
        mixes = columns.drop(numbers).n_unique() if len(numbers) < columns.width else 1
        bins = max(2, int((_MOST_VALUES / mixes) ** (1 / len(numbers))))
        keys = columns.with_columns(
            (pl.col(name).rank("min") - 1).cast(pl.Int64) * bins // len(columns) for name in numbers
        )
    first = keys.with_row_index("_row").select(pl.col("_row").min().over(keys.columns)).to_series().to_numpy()
    representatives, code = np.unique(first, return_inverse=True)
    return columns[representatives], code
