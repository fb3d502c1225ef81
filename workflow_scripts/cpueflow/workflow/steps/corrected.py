"""The second fit of the step `index`, for a fleet whose records may or may not be under-reported."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

from cpueflow.config.preparing import UNDER_REPORTING
from cpueflow.core.errors import UserError
from cpueflow.core.findings import collecting
from cpueflow.core.folders import read_stored
from cpueflow.data.prepare.vessels import corrected
from cpueflow.index.estimator import Estimator
from cpueflow.model.formula.parsing import parse
from cpueflow.model.formula.term_sets import Terms
from cpueflow.specify.model_spec import ModelSpec
from cpueflow.specify.rules import SCOPE, apply
from cpueflow.workflow.steps.inputs import load_fitter
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.reporting import CORRECTED
from cpueflow.workflow.steps.selected import read_selected


def save_corrected(job: Job, selected: Estimator) -> None:
    """Its index. If there is none, the step `intervals` withholds the one at face value."""
    if not (unsettled := read_stored(job.inputs["prepared"])["unsettled"]):
        return
    fitter = load_fitter(job)
    fitter = replace(fitter, rows=corrected(fitter.rows, unsettled))
    model = _corrected_model(read_selected(job).model, unsettled, "trip" in fitter.rows)
    settings = selected.settings.model_copy(
        update={"catchability": selected.settings.catchability | {UNDER_REPORTING: 0}}
    )
    with collecting(), suppress(UserError):  # This fit's findings must not be reported as the selected one's.
        fitted = fitter.settle(apply(SCOPE, model, fitter.rows)[0], selected.model, final=True)[1]
        if fitted.converged:
            Estimator(fitted, settings, selected.grid).series().save(job.output / CORRECTED)


def _corrected_model(model: ModelSpec, unsettled: Collection[str], has_trips: bool) -> ModelSpec:
    """The selected model, with the terms that it would have if the records were corrected."""
    has_empty_trips = "silent_trips" in unsettled and has_trips and model.tailor
    wanted = {UNDER_REPORTING: "lapses" in unsettled, "(1|trip)": has_empty_trips and "trip" not in model.leave_out}
    added = parse(" + ".join(["1", *(term for term, is_wanted in wanted.items() if is_wanted)]))

    def with_added(terms: Terms) -> Terms:
        own = added.without(terms.columns)
        return replace(terms.adding(own.fixed), random=(*terms.random, *own.random))

    return model.changing_parts(with_added)
