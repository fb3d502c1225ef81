"""The index as the selected model is built up one term at a time, from year alone."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from cpueflow.config import modelling
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, tell
from cpueflow.index.estimator import Estimator
from cpueflow.index.intervals import scaled, scaling_base
from cpueflow.model.formula.term_sets import Terms
from cpueflow.selection.fitter import Fitter
from cpueflow.specify.model_spec import ModelSpec

# The spatio-temporal fields cost most, so they come last, where the fit is the selected model's own.
_STRUCTURE = {
    "dispersion_formula": "dispersion formula",
    "spatial": "spatial field",
    "spatial_varying": "spatially varying terms",
    "time_varying": "time-varying terms",
    "spatiotemporal": "spatio-temporal fields",
}


def build_up(full: ModelSpec) -> Iterator[tuple[str, ModelSpec]]:
    """What each step adds, and its model: fixed terms in the formula's order, random effects, then the rest."""
    parts, time = full.parts, {"year", full.time}
    fixed = dict.fromkeys(term.label for part in reversed(parts) for term in part.fixed if set(term.columns) - time)
    random = dict.fromkeys(f"(1|{term.label})" for part in reversed(parts) for term in part.random)
    random |= dict.fromkeys(f"({each.label})" for part in reversed(parts) for each in part.slopes)
    labels, plain = [*fixed, *random], full.but(**{key: getattr(ModelSpec.of({}), key) for key in _STRUCTURE})

    def upto(count: int, part: Terms) -> Terms:
        own = labels[:count]
        kept = replace(
            part.keeping(term for term in part.fixed if term.label in own or set(term.columns) <= time),
            random=tuple(group for group in part.random if f"(1|{group.label})" in own),
            slopes=tuple(each for each in part.slopes if f"({each.label})" in own),
        )
        return kept if kept.timed(full.time) else kept.with_year()

    for count, label in enumerate(["year", *labels]):
        model = plain.with_parts([upto(count, part) for part in parts])
        yield label, model
    for key, label in _STRUCTURE.items():
        if any(each and each != "off" for each in modelling.each_of(getattr(full, key))):
            model = model.but(**{key: getattr(full, key)})
            yield label, model


def step_indices(selected: Estimator, full: ModelSpec, fitter: Fitter) -> pl.DataFrame:
    """`step`, `term`, `year` and the scaled `index`. The last step is the selected model's own index."""
    settings = selected.settings
    if selected.model.spec.has_field:  # so that no step changes the definition of the index as well as the model
        settings = settings.model_copy(update={"method": "grid"})
    steps, tables, start = list(build_up(full)), [], selected.model
    for number, (term, model) in enumerate(steps, 1):
        try:
            estimator = selected
            if number < len(steps):
                # A marginal mean may be corrected by its standard error. A sum over a grid needs none.
                fitted = fitter.fit(model, start, errors=settings.method != "grid")
                if not fitted.converged:
                    raise UserError(f"it did not converge ({fitted.reason}).")
                estimator, start = Estimator(fitted, settings, selected.grid), fitted
            values = estimator.values()
            index = scaled(values, scaling_base(estimator.years, values, settings.scale_years))
        except UserError as error:
            tell(Kind.STEP_MISSING, term=term, cause=str(error))
            continue
        tables.append(pl.DataFrame({"step": number, "term": term, "year": estimator.years, "index": index}))
    return pl.concat(tables).fill_nan(None)
