"""The index as the selected model is built up one term at a time, from year alone."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from cpueflow import notices
from cpueflow.analysis import formulas
from cpueflow.analysis.estimator import Estimator
from cpueflow.analysis.fits import Fitter
from cpueflow.analysis.intervals import scaled, scaling_base
from cpueflow.errors import UserError
from cpueflow.settings import modelling


def build_up(full: modelling.Model) -> Iterator[tuple[str, modelling.Model]]:
    """What each step adds, and its model: fixed terms in the formula's order, random intercepts, then fields."""
    parts = formulas.terms_by_part(full)
    fixed = dict.fromkeys(term.label for part in reversed(parts) for term in part.fixed if term.columns != ("year",))
    random = dict.fromkeys(term.label for part in reversed(parts) for term in part.random)
    plain = full.model_copy(update={"spatial": False, "spatiotemporal": "off", "anisotropy": False})

    def upto(terms: int, groups: int) -> modelling.Model:
        labels, grouped = list(fixed)[:terms], list(random)[:groups]
        shorter = [
            replace(
                part.keeping(term for term in part.fixed if term.label in labels or term.columns == ("year",)),
                random=tuple(group for group in part.random if group.label in grouped),
            ).with_year()
            for part in parts
        ]
        return formulas.with_terms(plain, shorter)

    yield "year", upto(0, 0)
    for count, label in enumerate(fixed, 1):
        yield label, upto(count, 0)
    for count, label in enumerate(random, 1):
        yield f"(1|{label})", upto(len(fixed), count)
    if full.spatial:
        fields = {"spatial": True, "anisotropy": full.anisotropy}
        yield "spatial field", upto(len(fixed), len(random)).model_copy(update=fields)
    if full.spatiotemporal != "off":
        yield "spatio-temporal fields", full


def step_indices(selected: Estimator, full: modelling.Model, fitter: Fitter) -> pl.DataFrame:
    """`step`, `term`, `year` and the scaled `index`. The last step is the selected model's own index."""
    settings = selected.settings
    if selected.model.spec.has_field:  # so that no step changes the definition of the index as well as the model
        settings = settings.model_copy(update={"method": "grid"})
    steps, tables = list(build_up(full)), []
    for number, (term, model) in enumerate(steps, 1):
        try:
            estimator = selected
            if number < len(steps):
                fitted = fitter.fit(model, selected.model)
                if not fitted.converged:
                    raise UserError(f"it did not converge ({fitted.reason}).")
                estimator = Estimator(fitted, settings, selected.grid)
            values = estimator.values()
            index = scaled(values, scaling_base(estimator.years, values, settings.scale_years))
        except UserError as error:
            notices.note("influence", f"The step plot lacks the step that adds {term}: {error}")
            continue
        tables.append(pl.DataFrame({"step": number, "term": term, "year": estimator.years, "index": index}))
    return pl.concat(tables).fill_nan(None)
