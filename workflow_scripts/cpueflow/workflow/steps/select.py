"""Selects the model: among the fitted structures, or as the main run did, or by a search of its own."""

from dataclasses import replace
from functools import partial

from cpueflow.config import modelling
from cpueflow.core.files import FORMAT, write_json
from cpueflow.core.folders import PIN, read_stored
from cpueflow.data.geography.coordinates import MapProjection
from cpueflow.model import saving
from cpueflow.model.model import Model
from cpueflow.selection import ranking
from cpueflow.selection.fit_findings import check_model, warn_about
from cpueflow.selection.fitter import Fitter
from cpueflow.selection.ranking import Choice
from cpueflow.selection.refining import Refiner
from cpueflow.selection.stages import choose_structure, finish, search_and_fit
from cpueflow.specify.candidates import distinct_structures
from cpueflow.specify.model_spec import ModelSpec
from cpueflow.workflow.steps.inputs import (
    ON_HALF,
    load_beside,
    load_candidate,
    load_fit,
    load_fitter,
    load_job_domain,
    load_winner,
    mesh_with,
)
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.results import write_result
from cpueflow.workflow.steps.selected import SELECTED, read_selected


def run(job: Job) -> None:
    fitter, settings = load_fitter(job), job.settings
    if "fits" in job.inputs:
        # The rules have left out the duplicates; this gives the findings that say so.
        distinct_structures(settings, fitter.rows.columns)
        records, folders = ranking.read_candidates(job.inputs["fits"])
        choice = choose_structure(records, ranking.read_scores(job.inputs.get("scores", [])), settings)
        chosen = load_candidate(folders[choice.name], fitter.rows)
        model = finish(fitter, chosen)
        on_half = load_fit(folders[choice.name] / ON_HALF, fitter.rows) if model is chosen.model else None
        _save(job, choice, model, on_half)
        return
    start = load_beside(job)
    if (changes := job.item["changes"]) is None:
        _save(job, *search_and_fit(fitter, settings, load_winner(job, fitter.rows), job.seed, start))
        return
    kept = read_selected(job, "beside")
    changed = modelling.ModelSettings.model_validate(kept.model.stored | changes)
    fitter, settings = _refined_like(job, fitter, kept.refinement), settings.but(model=changed)
    _save(job, *search_and_fit(fitter, settings, None, job.seed, start), refines=False)


def _save(job: Job, choice: Choice, model: Model, on_half: Model | None = None, refines: bool = True) -> None:
    """The model on its final mesh and ground, and why it was chosen."""
    first = read_stored(job.inputs["winner"] / "stage.json") if "winner" in job.inputs else {}
    record, prepared = next(it for it in choice.records if it["selected"]), read_stored(job.inputs["prepared"])
    knots = start = model.spec.mesh and model.spec.mesh.knots
    if domain := load_job_domain(job):
        if model.spec.mesh and (asked := job.item.get("refining")):
            index = modelling.Index.model_validate(asked["index"])
            refiner = Refiner(domain, index, asked["cuts"], partial(mesh_with, job, domain))
            is_free, caps = refines and asked["refines"], (asked["mesh"][it] for it in ("most_knots", "most_effects"))
            model, grid = refiner.refined(model, on_half, *caps) if is_free else (model, refiner.ground(model))
            domain = refiner.domain_of(model, grid)
            knots = domain.mesh.knots
        domain.save(job.output, MapProjection(**prepared["projection"]))
    settings = ModelSpec.of(record["settings"])
    check_model(settings, model.data, [it["family"] for it in first.get("records", [record])])
    warn_about(model, settings, prepared["from_response"])
    saving.save(model, job.output / "model")
    selected = {
        "format": FORMAT,
        "name": choice.name,
        "why": choice.why,
        "family": record["family"],
        "family_why": first.get("why"),
        "formula": record["formula"],
        "offset": model.spec.offset,
        "model": record["settings"],
        "searched": record.get("searched"),
        "rivals": [ranking.rivals(records) for records in (first.get("records", []), choice.records)],
        "knots": knots,
        "refinement": knots / start if knots and start else 1,
    }
    write_json(job.output / SELECTED, selected)
    mesh = {} if knots == start else {"mesh": {"knots": knots}}
    write_json(job.output / PIN, {"model": record["settings"], **modelling.NO_SELECTION, **mesh})
    write_result(job, "selection.csv", ranking.table([*first.get("records", []), *choice.records]))


def _refined_like(job: Job, fitter: Fitter, refinement: float) -> Fitter:
    """For a run that keeps the main run's model: with its mesh refined as far as that one's was."""
    asked, domain = job.item.get("refining"), load_job_domain(job)
    if refinement == 1 or not (asked and asked["refines"] and domain):
        return fitter
    knots = min(round(refinement * asked["mesh"]["knots"]), asked["mesh"]["most_knots"])
    return replace(fitter, mesh=mesh_with(job, domain, knots))
