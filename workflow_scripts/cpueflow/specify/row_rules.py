"""The rules that read the prepared rows. Each candidate passes through them, in its own family."""

from dataclasses import replace

import numpy as np
import polars as pl
from scipy.special import xlogy

from cpueflow.config.modelling import NO_DISPERSION, STEP
from cpueflow.config.observers import REPORTING_RATE, SOURCE
from cpueflow.config.preparing import EMPTY_TRIP, ERA
from cpueflow.core.findings import Kind, tell
from cpueflow.data.prepare.aggregation import spread_of_effort
from cpueflow.data.prepare.checks import unlinked_years
from cpueflow.index.fitted import factors_of
from cpueflow.model.formula.parsing import parse
from cpueflow.model.formula.term_sets import YEAR, Term, Terms, contains, main_effect
from cpueflow.specify.fallbacks import without_fields, without_yearly_fields
from cpueflow.specify.fleet_rules import OF_TIME
from cpueflow.specify.model_spec import ModelSpec

RARE = 0.05
"""Zeros are rare if they are under this share of the rows."""
_LOG_EFFORT = main_effect("log(effort)")
_LEAST_POSITIONS, _LEAST_CATCHES, _LEAST_CATCHES_A_STEP = 10, 50, 10
LEAST_WITHIN = 0.1
"""The share of a number's variance that must lie within years, if it is to be told from them."""
_LEAST_FOR_A_CURVE = 8
_MOST_FIXED_LEVELS = 30
_ZEROS_A_COEFFICIENT = 5


def few_catches(spec: ModelSpec, rows: pl.DataFrame) -> ModelSpec:
    """A field cannot be estimated from a few catches, or at a few positions."""
    if not spec.has_fields:
        return spec
    catches, positions = int((rows["catch"] > 0).sum()), rows.n_unique(["lon", "lat"])
    if catches >= _LEAST_CATCHES and positions >= _LEAST_POSITIONS:
        return spec
    adds_area = "area" in rows and "area" not in {*spec.columns, *spec.leave_out} and not spec.regions
    instead = " within an area. A term in area takes their place" if adds_area else ""
    tell(Kind.NO_FIELDS, catches=catches, positions=positions, instead=instead)
    spec = without_fields(spec)
    return spec.changing_parts(lambda terms: terms.including(main_effect("area"))) if adds_area else spec


def few_catches_a_step(spec: ModelSpec, rows: pl.DataFrame) -> ModelSpec:
    """A field for each time step needs catches in each."""
    if not spec.has_yearly_fields or (rows["catch"] > 0).sum() >= _LEAST_CATCHES_A_STEP * rows[spec.time].n_unique():
        return spec
    tell(Kind.NO_YEARLY_FIELDS, least=_LEAST_CATCHES_A_STEP)
    return without_yearly_fields(spec)


def left_out(spec: ModelSpec, rows: pl.DataFrame) -> ModelSpec:
    """The settings ask for these terms to be left out, and no later rule brings them back."""
    if chosen := sorted(spec.columns & set(spec.leave_out) & set(rows.columns)):
        tell(Kind.TERMS_LEFT_OUT, columns=chosen)
    if "effort" in spec.leave_out:
        spec = spec.but(aggregated=False, encounter_effort=False)
    if spec.area_trends in spec.leave_out:
        spec = spec.but(area_trends=None)
    return spec.without(spec.leave_out).but(leave_out=[])


def unmapped(spec: ModelSpec, rows: pl.DataFrame) -> ModelSpec:
    """A term needs its columns, and these are not mapped."""
    if absent := sorted(spec.columns - set(rows.columns)):
        tell(Kind.TERMS_NOT_MAPPED, columns=absent)
    return spec.without(absent)


def gaps(spec: ModelSpec, rows: pl.DataFrame) -> ModelSpec:
    """Over a fifth of the rows have no value, and losing them would cost more than losing the term."""
    # The rows with a blank in any other column were removed as they were prepared.
    if gappy := [name for name in _covariates(spec) if rows[name].has_nulls()]:
        tell(Kind.GAPPY_TERMS, columns=gappy)
    return spec.without(gappy)


def lone_levels(spec: ModelSpec, rows: pl.DataFrame) -> ModelSpec:
    """The effect of a level with one row cannot be told from that row's noise."""
    factors = (name for name in _covariates(spec) if not rows.schema[name].is_numeric())
    if lone := [name for name in factors if rows[name].n_unique() > rows.height / 1.5]:
        tell(Kind.LONE_LEVELS, columns=lone)
    return spec.without(lone)


def constants(spec: ModelSpec, rows: pl.DataFrame) -> ModelSpec:
    """A column with one value has no effect to estimate."""
    constant = [name for name in sorted(spec.columns - {"year"}) if rows[name].n_unique() == 1]
    if constant and not spec.tailor:  # A tailored model has terms in case they are needed.
        tell(Kind.CONSTANT_TERMS, columns=constant)
    return spec.without(constant)


def confounded(spec: ModelSpec, rows: pl.DataFrame) -> ModelSpec:
    """A covariate that changes with the year, and hardly within it, cannot be told from abundance."""
    time = STEP if STEP in spec.columns else "year"
    exempt = {*_grouping(spec), *OF_TIME, "effort", "fleet"}
    found = [name for name in _covariates(spec) if name not in exempt and _follows(rows, name, time)]
    for name in found:
        if name == ERA:
            tell(Kind.VESSELS_TOO_BRIEF)
        else:
            tell(Kind.TERM_CHANGES_WITH_TIME, name=name, time=time)
    return spec.without(found)


def empty_trips(spec: ModelSpec, rows: pl.DataFrame) -> ModelSpec:
    """With normal effects of trip, the index would follow the trips' mean log, which empty trips pull far down."""
    if EMPTY_TRIP not in rows or "trip" not in _grouping(spec):
        return spec
    tell(Kind.NO_TRIP_EFFECTS)
    return spec.without(["trip"])


def few_values(spec: ModelSpec, rows: pl.DataFrame) -> ModelSpec:
    """A smooth needs a number with enough values."""

    def reshaped(terms: Terms) -> Terms:
        for smooth in (term for term in terms.smooths if len(term.columns) == 1):
            (name,), values = smooth.columns, rows[smooth.columns[0]]
            if not values.dtype.is_numeric():
                is_fixed = values.n_unique() <= _MOST_FIXED_LEVELS
                terms = terms.replacing(smooth, parse(f"`{name}`" if is_fixed else f"(1|`{name}`)"))
            elif values.n_unique() < _LEAST_FOR_A_CURVE:
                terms = terms.replacing(smooth, parse(f"factor({name})" if name in OF_TIME else f"`{name}`"))
        return terms

    return spec.changing_parts(reshaped)


def totals(spec: ModelSpec, rows: pl.DataFrame) -> ModelSpec:
    """A large total is surer than a small one, and seldom empty. A curve in effort would absorb abundance."""
    if not spread_of_effort(rows):
        return spec
    spec = spec.changing_parts(lambda terms: terms.keeping(it for it in terms.fixed if "effort" not in it.columns))
    if (rows["catch"] == 0).sum() >= RARE * rows.height:
        spec = effort_in_encounter(spec, rows)
    elif spec.distribution.has_encounter_part:
        first, *rest = spec.parts
        spec = spec.with_parts([first.adding([_LOG_EFFORT]), *rest])
    if spec.family not in NO_DISPERSION:
        spec = spec.but(dispersion_formula=(spec.dispersion_formula or parse("1")).including(_LOG_EFFORT))
    return spec.but(encounter_effort=False)


def effort_in_encounter(spec: ModelSpec, rows: pl.DataFrame) -> ModelSpec:
    """A set with more hooks is less often empty, and an offset cannot say so."""
    if not (spec.distribution.has_encounter_part and effort_varies_within_years(rows)):
        return spec
    parts = spec.parts
    parts[0] = parts[0].including(_LOG_EFFORT)
    # Given that there is a catch, it grows less than effort does. A truncated count allows for that by itself. A
    # density does not, and a slope in the encounter part alone would turn more hooks into a fall in the index.
    if not spec.distribution.discrete and "effort" not in replace(parts[-1], offsets=()).columns:
        parts[-1] = parts[-1].adding([_LOG_EFFORT])
    return spec.with_parts(parts)


def random_year_interactions(spec: ModelSpec, rows: pl.DataFrame) -> ModelSpec:
    """As random intercepts, interactions with year leave one trend, and need no catch in every class and year."""

    def as_random(terms: Terms) -> Terms:
        found = _year_interactions(spec, terms, rows)
        return replace(_dropping(terms, found), random=(*terms.random, *found))

    return spec.changing_parts(as_random) if spec.year_interactions == "random" else spec


def thin_year_interactions(spec: ModelSpec, rows: pl.DataFrame) -> ModelSpec:
    """The index averages over the classes with a catch in every year, so those must be most of the fleet."""

    def without_thin(terms: Terms) -> Terms:
        caught = pl.col("catch") > 0
        for term in _year_interactions(spec, terms, rows):
            others = [name for name in term.columns if name != "year"]
            is_complete = pl.col("year").n_unique().over(others) == pl.col("year").n_unique()
            # A year that lacks a quarter is adjusted for season, so quarters need not be complete.
            if others != ["quarter"] and rows.filter(caught).select(is_complete.mean() < 0.5).item():
                tell(Kind.INTERACTION_LEFT_OUT, label=term.label, columns=others)
                terms = _dropping(terms, [term])
        return terms

    return spec.changing_parts(without_thin) if spec.has_fields else spec


def area_trends(spec: ModelSpec, rows: pl.DataFrame) -> ModelSpec:
    """With one trend for all areas, the index would follow those that are fished most."""
    area = str(spec.area_trends)
    if spec.has_fields or spec.equal_strata or area not in rows or rows[area].n_unique() == 1:
        return spec
    parts = spec.parts
    for number, terms in enumerate(parts):
        has_trends = any({"year", area} <= set(term.columns) for term in (*terms.fixed, *terms.random))
        if not has_trends and not (number == 0 and spec.distribution.inflated):
            parts[number] = replace(terms, random=(*terms.random, *parse(f"(1|year:`{area}`)").random))
    return spec.with_parts(parts)


def rare_zeros(spec: ModelSpec, rows: pl.DataFrame) -> ModelSpec:
    """With a few zeros among many levels, the chance of a catch in some mix of those levels could be anything."""
    family, zeros = spec.distribution, int((rows["catch"] == 0).sum())
    if not (family.two_part and family.has_encounter_part) or zeros >= RARE * rows.height:
        return spec
    first, last = spec.parts
    factors = [term for term in first.fixed if _is_of_factors(term, rows)]
    if len(factors) < 2 or zeros >= _ZEROS_A_COEFFICIENT * sum(rows.n_unique(term.columns) for term in factors):
        return spec
    choices = [Terms(True, ()), *(Terms(True, (term,)) for term in factors)]
    simple = min(choices, key=lambda terms: _aic_of_zeros(rows, sorted(terms.columns)))
    if zeros and "effort" in first.columns:
        simple = simple.adding([_LOG_EFFORT])
    tell(Kind.RARE_ZEROS, zeros=zeros, total=rows.height, terms=simple.text)
    yearly = rows.group_by("year").agg(share=(pl.col("catch") == 0).mean()).filter(pl.col("share") > 2 * RARE)
    if yearly.height and not simple.has_year:
        tell(Kind.ZEROS_IN_SOME_YEARS, share=2 * RARE, years=yearly["year"])
    return spec.with_parts([simple, last])


def observers(spec: ModelSpec, rows: pl.DataFrame) -> ModelSpec:
    """Logbooks hold only a share of what observers would have seen, and scatter in their own way."""
    return spec.but(thinned=SOURCE in rows and REPORTING_RATE in rows)


def effort_varies_within_years(rows: pl.DataFrame) -> bool:
    return bool(rows.select((pl.col("effort").n_unique().over("year") > 1).any()).item())


def share_within(rows: pl.DataFrame, values: pl.Expr, time: str) -> float:
    """Of the values' variance, the share that lies within the time steps."""
    return rows.select((values - values.mean().over(time)).var() / values.var()).item()


def _covariates(spec: ModelSpec) -> list[str]:
    return sorted(spec.columns - {"year", STEP})


def _grouping(spec: ModelSpec) -> set[str]:
    return {name for terms in spec.parts for group in terms.groups for name in group.columns}


def _follows(rows: pl.DataFrame, name: str, time: str) -> bool:
    if not rows.schema[name].is_numeric():
        return len(unlinked_years(rows, name, time)) > 1
    return share_within(rows, pl.col(name).cast(pl.Float64), time) < LEAST_WITHIN


def _is_of_factors(term: Term, rows: pl.DataFrame) -> bool:
    return factors_of(term, rows) == list(term.columns)


def _year_interactions(spec: ModelSpec, terms: Terms, rows: pl.DataFrame) -> list[Term]:
    """Those of year with factors alone, but for the regions' trends."""
    of_year = (term for term in terms.fixed if contains(term, YEAR) and len(term.columns) > 1)
    return [term for term in of_year if _is_of_factors(term, rows) and spec.regions not in term.columns]


def _dropping(terms: Terms, interactions: list[Term]) -> Terms:
    """Year stays, even if it came only in these."""
    return terms.keeping(set(terms.fixed) - set(interactions)).with_year() if interactions else terms


def _aic_of_zeros(rows: pl.DataFrame, columns: list[str]) -> float:
    """Of the table that gives each level its own share of zeros."""
    table = rows.group_by(columns or pl.lit(0)).agg(_n=pl.len(), _zeros=(pl.col("catch") == 0).sum())
    n, zeros = table.select("_n", "_zeros").sort(pl.all()).to_numpy().T
    return float(2 * len(n) - 2 * np.sum(xlogy(zeros, zeros / n) + xlogy(n - zeros, 1 - zeros / n)))
