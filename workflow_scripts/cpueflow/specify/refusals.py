"""Settings that can give no index, or that contradict each other. Each refusal is a key and what is wrong with it."""

from collections.abc import Iterator

from cpueflow.config.modelling import BINOMIAL, CAN_BE_THINNED, NO_DISPERSION, STEP
from cpueflow.config.root import Fleet
from cpueflow.config.sizes import Sizes
from cpueflow.core.errors import listing
from cpueflow.model.formula.parsing import parse
from cpueflow.model.spec import family_conflict
from cpueflow.specify.model_spec import ModelSpec

Refusals = Iterator[tuple[str, str]]


def missing_roles(mapped: list[str]) -> str | None:
    absent = " and ".join(role for role in ("catch", "effort", "year") if role not in mapped)
    roles = absent.replace("year", "year (or date)")
    return f"every recipe needs {roles}. Name the column for each under `columns:`." if absent else None


def of_columns(fleet: Fleet) -> Refusals:
    """Steps, regions and covariates that the columns cannot give."""
    index, mapped = fleet.index, fleet.canonical_columns()
    columns = "the columns in every source" if fleet.sources else "the columns"
    if missing := missing_roles(mapped):
        yield "columns", missing
    if index.step not in mapped:
        yield "index.step", f"this needs `date` or `{index.step}` among {columns}. Map one, or set a longer step."
    roles = ["month", "quarter"] if index.year_start % 3 == 1 else ["month"]
    if index.year_start > 1 and not set(roles) & set(mapped):
        yield "index.year_start", f"this needs `date` or `{'` or `'.join(roles)}` among {columns}. Map one."
    for name in sorted(set(index.catchability) & set(index.habitat) - {"area", "cell"}):
        yield "index.habitat", f"{name} is listed as habitat and as catchability. Keep one."
    read = [name for source in fleet.contributions for name in source.canonical_columns()]
    for name in sorted(set(fleet.environment) & {*read, *fleet.derived}):
        yield "environment", f"{name} is a column already. Give one another name."
    if fleet.environment and not fleet.has_positions:
        yield "environment", "these are joined by position. Map `lon` and `lat`."
    if index.by and not fleet.locates_regions:
        ways = f"give a grid.file with a column {index.by}, or list {index.by} under `covariates`"
        yield "index.by", f"nothing says where the regions are. Draw them under `regions`, {ways}."
    if fleet.regions and index.by in (*mapped, *fleet.derived):
        ways = "Remove `regions` to use that column, or give index.by another name"
        yield "regions", f"the rows have a column {index.by} already. {ways}."
    if fleet.sizes:
        yield from _of_sizes(fleet, fleet.sizes)


def _of_sizes(fleet: Fleet, sizes: Sizes) -> Refusals:
    """Samples that cannot be matched to the fishing."""
    step, observers = fleet.index.step, fleet.observer_source
    fitted = [observers] if observers and fleet.observer_use == "alone" else fleet.contributions
    for key, files in {"sizes": sizes, "sizes.key": sizes.key or sizes}.items():
        roles = {role for role, column in files.columns if column}
        if "set" in roles:
            if any(len(it.columns.set or []) != len(files.columns.set or []) for it in fitted):
                yield "columns", f"{key}.columns names the set. Map the role `set` here too, to as many columns."
        elif sizes.columns.set:
            yield f"{key}.columns", "the sizes are joined by set, so their key must be too. Map `set`."
        elif "date" not in roles and not ("year" in roles and roles & {step, "month"}):
            times = "`year`" if step == "year" else f"`year` and `{step}`"
            yield f"{key}.columns", f"map `set`, or else the time of each sample as `date` or as {times}."
        elif fleet.has_positions and not {"lon", "lat"} <= roles:
            yield f"{key}.columns", "map `set`, or else the position of each sample as `lon` and `lat`."
    if sizes.key and sizes.key.columns.set and not sizes.columns.set:
        yield "sizes.key.columns", "the sizes are joined by cell, so their key must be too. Map the same roles."
    if sizes.method == "model" and not (sizes.columns.set and fleet.has_fields and not fleet.trips):
        yield "sizes.method", "a model needs sizes by `set`, and an index with fields that is fitted to sets."


def of_observers(fleet: Fleet) -> Refusals:
    use, source, rate = fleet.observer_use, fleet.observer_source, fleet.filters.reporting_rate
    if fleet.totals and use not in ("joint", "alone"):
        lacking = "a model of the observers' catch rates, which this recipe does not fit" if use else "`observer`"
        yield "totals", f"the total catch needs {lacking}. Give `observer` to a fleet whose recipe is standard."
    if not (use and source):
        return
    if fleet.observer and rate and rate.observer:
        yield "filters.reporting_rate.observer", "the fleet has `observer` too. Name the files once."
    if use == "none":
        yield "observer", "this recipe makes no use of observers. Use the recipe standard, or remove `observer`."
    if not (source.data or (fleet.simulate and fleet.simulate.observed)):
        yield "observer", "this needs `data`: a path, a glob or a list."
    if use == "threshold":
        return
    if missing := missing_roles(source.canonical_columns()):
        yield "observer", missing.replace("every recipe needs", "the observers' records need")
    if fleet.is_joint and (fleet.sources or use == "joint"):
        yield "observer", "the fleets of a joint analysis report in their own ways. Run each with its own observers."
    if fleet.totals and set(fleet.families) & {"gaussian", "student", *BINOMIAL, "censored_poisson"}:
        yield (
            "totals",
            f"{listing(fleet.families)} does not model the whole catch. Use a family such as nb2 or tweedie.",
        )
    if fleet.totals and ModelSpec.of(fleet.model).response.text != "catch":
        yield "totals", "the response must be catch. Take the left side off model.formula."
    if use == "joint" or fleet.totals:
        asked = {"trips": fleet.trips, "zeros.exclude": fleet.zeros.exclude}
        asked |= {"clusters.components": bool(fleet.clusters and fleet.clusters.components)}
        for key in (key for key, is_asked in asked.items() if is_asked):
            yield key, "this cannot be combined with `observer` and a model of both sources, or `totals`. Remove it."
    if use == "joint":
        yield from _of_both_sources(fleet)


def _of_both_sources(fleet: Fleet) -> Refusals:
    alone = "or set `reporting: {observers: alone}`"
    if others := [name for name in fleet.families if name not in CAN_BE_THINNED]:
        ways = f"Use one of {listing(CAN_BE_THINNED)}, {alone}"
        yield "model.family", f"{listing(others)} cannot be fitted to logbooks and observers together. {ways}."
    if fleet.filters.reporting_rate and fleet.filters.reporting_rate.threshold:
        ways = "Remove it, or set `reporting: {observers: threshold}`"
        yield "filters.reporting_rate", f"the model of both sources estimates what this filter would remove. {ways}."
    if fleet.reporting.lapses:
        yield "reporting.lapses", "beside observers, lapses are part of the reporting rate. Remove this."
    if fleet.intervals.method == "bootstrap":
        yield (
            "intervals.method",
            f"a bootstrap would leave out the error of the reporting rate. Use delta or draws, {alone}.",
        )
    if fleet.model.equal_strata:
        yield "model.equal_strata", f"its weights would distort the reporting rate. Set it to null, {alone}."
    if fleet.sizes:
        yield "sizes", f"their weights would take the logbooks' catches at face value. Remove them, {alone}."
    if fleet.mixture:
        yield "mixture", f"a mixture would take the logbooks at face value. Remove it, {alone}."


def of_model(fleet: Fleet) -> Refusals:
    """Those that the rules have not mended."""
    full, step = ModelSpec.of(fleet.model), fleet.index.step
    if fleet.has_fields and not fleet.has_positions:
        yield "columns", "a spatial model needs positions. Map `lon` and `lat`, or use a recipe with no fields."
    if fleet.needs_domain and not fleet.has_positions:
        what = "an index by region, over model.time or by `method: grid`"
        yield "columns", f"{what} needs positions. Map `lon` and `lat`."
    if "year" in full.leave_out:
        yield "model.leave_out", "an index needs year; take it off the list."
    if not full.gives_an_index:
        ways = "add factor(year) to the terms. For a smooth trend in its place, write s(year)"
        yield "model.formula", f"an index needs a coefficient for each year; {ways}."
    read = full.columns | {full.time} if full.follows_time else full.columns
    if step != "year" and not {STEP, step, "month", full.time} & read - {"year"}:
        ways = "Write factor(step) in place of factor(year), or set model.adapt: true"
        cause = f"the index is by {step}, but nothing in the model lets the {step}s of a year differ"
        yield "model.formula", f"{cause}. {ways}."
    if step == "quarter" and not fleet.needs_domain and "month" in read:
        ways = "Take its terms out, or set index.step: month or index.method: grid"
        yield "model.formula", f"marginal means would hold month the same in every quarter. {ways}."
    if full.trials and full.left_side and full.left_side.text != "catch":
        yield "model.formula", "with trials, the response must be catch. Take the left side off."
    if fleet.trips and (full.trials or full.censored_upper) and full.limits_of_catch - {"catch", "effort"}:
        averaged = listing(sorted(full.limits_of_catch - {"catch", "effort"}))
        yield "trips", f"a trip's catch is summed, but its {averaged} would be averaged. Fit the sets: trips: false."
    if full.extra_time and (step != "year" or fleet.has_own_steps):
        yield "model.extra_time", "a fleet forecasts only by year. Set index.step and model.time to year, or remove it."
    for spec in map(ModelSpec.of, fleet.models):
        yield from _of_candidate(spec, fleet)
    mixed = fleet.mixture and parse(fleet.mixture.formula)
    if mixed and not (mixed.has_year and mixed.is_plain):
        yield "mixture.formula", "write fixed terms only, with factor(year) among them."


def _of_candidate(spec: ModelSpec, fleet: Fleet) -> Refusals:
    for family in fleet.families:
        if conflict := family_conflict(family, vars(spec)):
            yield "model", conflict
    if spec.extra_time and any(terms.has_year for terms in spec.formulas):
        ways = 'In the place of factor(year), write `time_varying: "1"` or `spatiotemporal: rw`, under recipe: custom'
        yield "model.extra_time", f"year is a factor, and a year with no rows has no coefficient. {ways}."
    if spec.dispersion_formula and set(fleet.families) <= set(NO_DISPERSION):
        yield "model", f"there is no dispersion in {listing(fleet.families)}. Remove dispersion_formula, or use nb2."
    has_random_terms = spec.smoothed or spec.year_interactions == "random" or any(part.groups for part in spec.parts)
    if spec.equal_strata and (has_random_terms or spec.has_fields or spec.follows_time):
        ways = "Use fixed terms only, or set it to null: a spatial field balances the cells by itself"
        cause = "weights would distort the variances of random effects, fields and smooths"
        yield "model.equal_strata", f"{cause}. {ways}."
    if fleet.mesh.barrier and spec.anisotropy and spec.has_fields:
        yield "mesh.barrier", "this cannot be combined with anisotropy. Set anisotropy: false, or use no barrier."
