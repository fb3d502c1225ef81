"""The methods, written from the settings and the records of what ran."""

from collections.abc import Iterator

from cpueflow.confidentiality.censor import WITHHELD
from cpueflow.config.modelling import LOGNORMAL, each_of
from cpueflow.config.preparing import MOST_CLUSTERS, Derived, Region
from cpueflow.core.errors import series_of
from cpueflow.core.findings import Consequence, Kind
from cpueflow.data.geography.grid import distinct_cells
from cpueflow.report.fleet import FleetRun
from cpueflow.report.sections import equations, observers
from cpueflow.report.wording import FAMILIES, counted, describe, in_words, model_in_words
from cpueflow.report.writer import Writer
from cpueflow.specify.model_spec import ModelSpec

_SCORES = {"rmse": "root mean square error", "mae": "mean absolute error", "log_score": "log score"}
_CRITERIA = {
    "aic": "AIC",
    "bic": "BIC",
    "aic_and_bic": "AIC and BIC, with cross-validation to settle a disagreement",
    "held_out": "their scores on held-out records",
    "simplest_held_out": "their scores on held-out records, and the simplest within one standard error of the best was "
    "taken",
}
_BACK_TRANSFORMS = {
    "sigma": "exp(σ²/2)",
    "finney": "Finney's series (Lo et al. 1992)",
    "standard_error": "exp(SE²/2), which uses the standard error of the mean and not the residual variance",
}


def write(fleet: FleetRun, paper: Writer) -> None:
    settings = fleet.settings
    has_variants = settings.citation or settings.variant == "recommended"
    variant = f", in its {settings.variant or 'published'} variant" if has_variants else ""
    pooled = f"The records of {len(settings.sources)} sources are pooled, each after its own filters."
    paper.heading("Methods")
    paper.text(
        "Standardisation takes out of CPUE the effects of where, when and how the fleet fished, so that what is left "
        "follows abundance (Maunder and Punt 2004).",
        f"The analysis follows the recipe {settings.recipe}{variant}.",
        f"The recipe implements this work: {settings.citation}" if settings.citation else "",
        "The data are simulated." if settings.simulate else "",
        pooled if settings.sources else "",
        *(
            f"{name} is that of the nearest cell of {fleet.censor.settings(each.file)} at the record's time."
            for name, each in settings.environment.items()
        ),
    )
    paper.heading("Preparing the data", 3)
    filters = list(_filters(fleet))
    set_aside = fleet.filters["filter"].str.starts_with("set aside").any()
    impossible = "Records with an impossible or missing value were set aside." if set_aside else ""
    paper.text(impossible, *filters or ["No filter was applied."], *_factors(fleet))
    paper.heading("The model", 3)
    made_random = (
        "Its interactions with year were made random last, so the deviance tables are of the model before that."
    )
    paper.text(
        f"The final model is {model_in_words(fleet.model)}.",
        made_random if fleet.selected["searched"] else "",
        f"{'Its positive part' if fleet.model.family == 'delta_lognormal' else 'It'} was refitted by REML."
        if fleet.model.reml
        else "",
    )
    equations.write(fleet.model, paper)
    paper.text(*observers.methods(fleet))
    paper.text(*_fitting(fleet), *_details(fleet))
    paper.heading("Choosing the model", 3)
    paper.text(*_selection(fleet))
    paper.heading("Calculating the index", 3)
    _index_equation(fleet, paper)
    paper.text(*_index(fleet), *_intervals(fleet))
    paper.text(
        "A trend is a straight line through the log of the index. Its confidence interval comes from the scatter of "
        "the years about that line, and takes them to be independent. Turning points are those of the line with up "
        "to two bends that has the lowest BIC.",
        f"The appendix has {counted(len(notes), 'note')} on what was left out, merged or assumed."
        if (notes := fleet.statements(Consequence.BACKGROUND, Consequence.NOTE))
        else "",
    )
    paper.appendix.heading("What was left out, merged or assumed", 3)
    paper.appendix.bullets(notes)


def _bounds(low: float | None, high: float | None) -> str:
    if low is not None and high is not None:
        return f"from {low:g} to {high:g}"
    return f"of at least {low:g}" if low is not None else f"of at most {high:g}" if high is not None else "of any value"


def _region(name: str, region: Region) -> str:
    edges = [
        f"{axis} {_bounds(*limits)}" for axis, limits in (("longitude", region.lon), ("latitude", region.lat)) if limits
    ]
    months = getattr(region, "months", None)
    return f"{name} ({', '.join(edges) or 'a polygon'}{f', in months {series_of(months)}' if months else ''})"


def _filters(fleet: FleetRun) -> Iterator[str]:
    """Only the filters that could run. One whose column is not mapped is among the notes."""
    filters, columns = fleet.settings.filters, fleet.sets.columns
    ranges = {"year": filters.years, **fleet.censor.settings(filters.ranges, "ranges")}
    kept = [
        f"{in_words(name)} {f'in a range {WITHHELD}' if bounds == WITHHELD else _bounds(*bounds)}"
        for name, bounds in ranges.items()
        if bounds and name in columns
    ]
    if kept:
        yield f"Records were kept with {series_of(kept)}."
    if fleet.has_positions:
        if regions := [_region(name, region) for name, region in filters.regions.items() if region]:
            yield f"Records had to lie in one of these regions: {series_of(regions)}."
        if closures := [_region(name, closure) for name, closure in filters.closures.items() if closure]:
            yield f"These closures were cut from every year: {series_of(closures)}."
        for name, closure in filters.closures.items():
            for entry in (entry for entry in (closure.exempt if closure else []) if set(entry) <= set(columns)):
                yield f"In {name}, exempt fishing was kept ({describe(fleet.censor.settings(entry, 'exempt'))})."
    for verb, lists in (("kept", filters.keep), ("removed", filters.drop)):
        if chosen := {name: values for name, values in lists.items() if values and name in columns}:
            yield f"Records were {verb} by their values ({describe(fleet.censor.settings(chosen, 'keep'))})."
    if commonest := [name for name in filters.commonest or [] if name in columns]:
        yield f"Only the commonest {series_of(commonest)} was kept."
    if filters.activity and "vessel" in columns:
        yield f"A vessel needed at least {filters.activity.min_rows} records and {filters.activity.min_years} years."
    if (rate := filters.reporting_rate) and (threshold := fleet.record("filter", "filtered")["threshold"]):
        unit = "Trips" if rate.unit != "vessel" and "trip" in columns else "Vessel-years"
        origin = f", the {rate.quantile:g} quantile of the observers' rates" if rate.threshold is None else ""
        yield f"{unit} were kept if the share of their sets with a catch was at least {threshold:.3g}{origin}."
    if fleet.settings.reporting.silent_trips is True and {"trip", "vessel"} & set(columns):
        unit = "Trips" if "trip" in columns else "Vessel-years"
        yield f"{unit} with no catch at all were left out where there were more of them than chance explains."
    if fleet.settings.zeros.exclude:
        yield f"{fleet.unit.capitalize()} with no catch were excluded."


def _derived(name: str, factor: Derived, cuts: list[float]) -> str:
    sums = [" + ".join(map(in_words, columns)) for columns in (factor.of, factor.per) if columns]
    value = " / ".join(f"({text})" if " + " in text and factor.per else text for text in sums)
    at = series_of(f"{cut:.3g}" for cut in cuts or factor.breaks)
    meanings = {
        "classes": f"classes of {value}, cut at {at}",
        "quantiles": f"quantile classes of {value}" + (f", cut at {at}" if at else ""),
        "presence": f"whether {value} is above zero",
        "combination": f"each combination of {series_of(factor.of or [])}",
        "cell": f"the {factor.size:g}° square",
        "region": f"the region, among {series_of(factor.regions)}",
    }
    return f"The factor “{in_words(name)}” holds {meanings[factor.kind]}."


def _factors(fleet: FleetRun) -> Iterator[str]:
    settings, prepared = fleet.settings, fleet.record("prepare", "prepared")
    if settings.trips:
        yield "Sets were summed to trips." if "trip" in fleet.sets else "Each record was taken as a trip."
    if settings.clusters and "cluster" in prepared["sources"]:
        species = series_of(column.removeprefix("species_") for column in prepared["sources"]["cluster"])
        how = "fixed centres" if settings.clusters.centres else "k-means"
        number = len(prepared["clusters"])
        whose = " in their trips' catch" if settings.clusters.by == "trip" and "trip" in fleet.sets else ""
        roots = ("", "square roots of the ", "cube roots of the ", "fourth roots of the ")[settings.clusters.root - 1]
        clusters = counted(number, "targeting cluster")
        yield f"Sets were put in {clusters} by {how} on the {roots}proportions of {species}{whose}."
        if settings.clusters.number == "auto" and not settings.clusters.centres:
            yield f"Their number was chosen by BIC, from 1 to {MOST_CLUSTERS}."
        if settings.clusters.habits and "vessel" in fleet.sets:
            yield "A catch between two clusters was placed with the help of its vessel's other catches that year."
    for name in prepared["sources"]:
        if factor := settings.derived.get(name):
            yield _derived(name, factor, prepared["cuts"].get(name, []))
    if merged := {name: levels for name, levels in settings.merge.items() if levels and name in fleet.rows}:
        yield f"Levels were merged ({describe(fleet.censor.settings(merged, 'merge'))})."


def _fitting(fleet: FleetRun) -> Iterator[str]:
    yield (
        "Models were fitted by maximum likelihood, with the Laplace approximation for any random effects. A fit counts "
        "as converged if its Hessian is positive definite and its largest absolute gradient is under 0.001."
    )
    if fleet.settings.has_fields and (domain := fleet.record("domain", "domain")):
        knots = "" if fleet.settings.mesh.vertices else f", {domain['knots']} of them knots among the data"
        yield (
            "The random fields are Gaussian, with a Matérn correlation that fades with distance. They are computed on "
            f"a mesh of {domain['vertices']} vertices{knots} (Lindgren et al. 2011), and defined as in sdmTMB "
            "(Anderson et al. 2022)."
        )
        if "barrier" in domain:
            yield (
                f"Land is a barrier to correlation (Bakka et al. 2019): in the {sum(domain['barrier']):,} triangles "
                f"whose centres are on land, the range is {domain['range_fraction']:g} of that at sea."
            )


def _selection(fleet: FleetRun) -> Iterator[str]:
    selection, folds = fleet.settings.selection, fleet.settings.cross_validation
    if fleet.settings.pin:
        yield "The fleet is pinned: the model and any clusters are those of an earlier run, and nothing was selected."
    if families := selection.compared_families:
        names = series_of(FAMILIES[family] for family in families)
        yield f"First, {names} models with all terms were compared by {_CRITERIA[selection.family_criterion]}."
        quicker = ModelSpec.of(selection.family_model.applied_to(fleet.model.settings))
        if fleet.model.has_yearly_fields and not quicker.has_yearly_fields:
            yield "The spatio-temporal fields were left out of that comparison."
    if selection.strategy == "candidates":
        count = fleet.selection.filter(stage=fleet.selection["stage"].max()).height
        opening = f"{'Then' if families else 'In all,'} {count} structures were ranked"
        yield f"{opening} by {_CRITERIA[selection.criterion]}." if count > 1 else "The terms were stated in advance."
    elif selection.strategy == "stepwise":
        yield f"Terms were added and dropped stepwise by {_CRITERIA['bic' if selection.criterion == 'bic' else 'aic']}."
    elif selection.strategy == "forward":
        yield (
            f"Terms were added one at a time while they cut the deviance per degree of freedom by at least "
            f"{selection.least_reduction:.1%} and passed a likelihood-ratio test at {selection.significance:g}."
        )
    elif not fleet.settings.pin:
        yield "The model was stated in advance."
    if folds.enabled:
        whole = f", with each {folds.unit} kept whole" if folds.unit in fleet.rows else ""
        yield (
            f"Cross-validation used {folds.folds} folds, stratified by year{whole}; "
            f"the score that counts is the {_SCORES[folds.score]}."
        )


def _details(fleet: FleetRun) -> Iterator[str]:
    model = fleet.model
    if model.family.endswith("poisson_link"):
        yield "The offset scales the number of schools met, and so both the chance of a catch and its size."
    if model.equal_strata:
        yield (
            f"Records are weighted so that each {model.equal_strata} counts the same in each step, and the standard "
            "errors allow for those weights by a sandwich formula."
        )
    if model.priors:
        yield f"The estimates are penalised by priors on {fleet.censor.text(series_of(model.priors))}."
    if model.fixed:
        yield f"The values of {fleet.censor.text(series_of(model.fixed))} were fixed, and not estimated."
    for names in model.tied:
        yield f"The standard deviations {fleet.censor.text(series_of(names))} share one value."
    if model.censored:
        yield f"The catch is taken as a lower bound in the records where {fleet.censor.text(model.censored.text)}."
    if model.censored_upper:
        yield f"Such a catch is at most {fleet.censor.text(model.censored_upper)}, where that is recorded."
    if fleet.model.smoothed:
        yield "Smooths are penalised splines, fitted as random effects whose variance sets their smoothness."
        for name, knots in (model.smooth_knots or {}).items():
            values = series_of(f"{knot:g}" for knot in knots)
            yield f"The {'ends' if len(knots) == 2 else 'knots'} given for {name} are {values}."


def _index_equation(fleet: FleetRun, paper: Writer) -> None:
    grid = fleet.table("domain", "grid")
    if grid is not None and fleet.table("index", "density") is not None:
        is_knots, count = fleet.settings.grid.over == "knots", distinct_cells(grid).n_unique(["lon", "lat"])
        paper.text(
            f"The index I of the time step t is d, the expected catch at the median effort, summed over "
            f"{count:,} {'knots' if is_knots else 'cells, each weighted by its area a'}:"
        )
        paper.equation(f"I(t) = Σ_{{j}} {'' if is_knots else 'a_{j} '}d(s_{{j}}, t)")


def _index(fleet: FleetRun) -> Iterator[str]:
    index = fleet.settings.index
    if fleet.table("index", "density") is not None:
        yield "The variables that describe catchability are held constant, and random intercepts and slopes are zero."
        yield from (*fleet.messages(Kind.HABITAT_FOUND), *fleet.messages(Kind.HABITAT_FROM_SETS))
        if mask := fleet.settings.grid.mask:
            yield f"A cell counts only while {mask}."
        if index.by:
            origin = "a fit to its own records" if index.apart else "the one fit"
            yield f"Each region's index is the sum over its own cells, with its trend from {origin}."
        if index.bias_correct and (
            fleet.model.has_fields or fleet.model.smoothed or any(each_of(fleet.model.time_varying))
        ):
            yield "The sum is bias-corrected by the epsilon method."
        if fleet.settings.has_own_steps:
            yield f"The time step is {fleet.model.time}, and a year is the mean of its steps that were fished."
        if fleet.model.family == "gaussian":
            yield "Each cell's mean of the logarithm is back-transformed with exp(σ²/2)."
    else:
        weights = "equally" if index.weights == "equal" else "by their share of the records"
        yield f"The index comes from the marginal year means, with the levels of other factors weighted {weights}."
        yield "Any other covariate is held at its mean, and effort at its median."
        if fleet.model.distribution.two_part:
            yield "The means of the two parts are put into the equation of the expected catch."
        if index.areas in fleet.rows.columns:
            yield (
                f"The means are taken in each level of {index.areas}, with any random intercept that it has in the "
                "year, and their catch rates are averaged with the levels' sizes as weights."
            )
        if fleet.model.family in LOGNORMAL:
            yield f"Lognormal means are back-transformed with {_BACK_TRANSFORMS[index.back_transform]}."
    if fleet.model.family == "student":
        yield "A catch whose logarithm follows Student's t has no mean, so the index is of the median catch rate."
    span = "{}–{}".format(*index.scale_years) if index.scale_years else "all years with an estimate"
    if fleet.series("quarter") or index.step != "year":
        yield f"Each year is the equal-weight mean of its {'month' if index.step == 'month' else 'quarter'}s."
    if creep := fleet.settings.effort_creep:
        yield f"Catchability is assumed to have changed by {creep:+g}% a year, which is divided out of the index."
    yield f"The index is scaled to a mean of 1 over {span}."
    if periods := fleet.series("period"):
        yield f"The periods {series_of(periods)} were also analysed apart, each with its own selection and scaling."


def _intervals(fleet: FleetRun) -> Iterator[str]:
    intervals = fleet.settings.intervals
    if intervals.method == "delta":
        yield "The 95% confidence intervals are by the delta method, on the log scale."
        return
    record = fleet.record("intervals", "intervals")
    resample = record["resampled"]
    origin = "simulated from the fit" if resample == "parametric" else f"that resample {resample}s"
    source = (
        "joint draws of coefficients and effects" if intervals.method == "draws" else f"bootstrap replicates {origin}"
    )
    yield (
        f"The 95% confidence intervals are bias-corrected percentiles (Efron and Tibshirani 1993) of "
        f"{intervals.replicates:,} {source}."
    )
    if record["failed"]:
        yield f"Of these, {record['failed']:,} failed and are left out."
