"""What each variable does to the index."""

from cpueflow.core.files import FORMAT, write_json
from cpueflow.diagnostics.influence import row_effects, variables, yearly_influence
from cpueflow.diagnostics.step_plot import step_indices
from cpueflow.workflow.steps.inputs import load_estimator, load_fitter
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.selected import read_selected


def run(job: Job) -> None:
    estimator = load_estimator(job)
    model = estimator.model
    effects = row_effects(model)
    if effects.width:
        effects.write_parquet(job.output / "effects.parquet")
        yearly_influence(effects, model.data["year"]).write_parquet(job.output / "influence.parquet")
    columns = {name: columns for name, columns in variables(model).items() if name in effects}
    write_json(job.output / "influence.json", {"format": FORMAT, "columns": columns})
    if job.settings.diagnostics.steps and job.item["figures"] == "all":  # Only the appendix shows these fits.
        step_indices(estimator, read_selected(job).model, load_fitter(job)).write_parquet(job.output / "steps.parquet")
