"""Gathers a fleet's tables and findings from its main run and the runs beside it."""

import shutil
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import polars as pl

from cpueflow.confidentiality.censor import Censor
from cpueflow.core.errors import UserError, listing
from cpueflow.core.files import FORMAT, digest, folder_name, read_json, write_json
from cpueflow.core.findings import Consequence, Finding, Kind, collecting, give, read_findings, tell
from cpueflow.core.folders import FINDINGS, PIN, PRIVATE, RESULTS
from cpueflow.core.kinds import VERDICTS
from cpueflow.data.catch_units import fleet_units, thousands_or_tonnes
from cpueflow.diagnostics.verdict import doubts_of_index, doubts_of_runs, known_biases, verdict
from cpueflow.report.results import pooled_mixture, read_result
from cpueflow.workflow.failures import has_failed
from cpueflow.workflow.records import censor_of, files_read, lineage
from cpueflow.workflow.steps.job import Job
from cpueflow.workflow.steps.result_tables import Beside, read_text_table, write_tables
from cpueflow.workflow.steps.results import write_notices

# These are exported or stand in for the index, so their warnings are as weighty as the main run's.
_WEIGHTY_RUNS = {"period": Consequence.WITHHOLD, "recommended": Consequence.WARNING}
_COPIED = {"intervals": "covariance.csv", "select": "selection.csv", "simulate": "truth.csv", "diagnostics": "model/*"}
_COPIED |= {"compositions": "*.csv", "totals": "*.csv"}


def run(job: Job) -> None:
    main = lineage(folder for name, folder in (job.inputs | job.failed).items() if name != "others")
    every = main | lineage(folder for run in job.item["runs"] for folder in run["jobs"].values())
    censor = Censor(**(of_censor := censor_of(job.settings.confidential, every)))
    with collecting() as own:
        asked = list(_named(job, censor))
        finished = [{"about": run["about"], "jobs": run["jobs"]} for run in asked if run["jobs"]]
        runs = [(run["about"], {step: Path(folder) for step, folder in run["jobs"].items()}) for run in finished]
        units = _units(job)
        if with_gaps := write_tables(job, runs):
            tell(Kind.SUMS_WITHHELD, tables=with_gaps, folder=folder_name(job.fleet))
    for step in _COPIED.keys() & job.inputs.keys():
        for path in (it for top in (RESULTS, PRIVATE) for it in (job.inputs[step] / top).glob(_COPIED[step])):
            (target := job.output / path.relative_to(job.inputs[step])).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target)
    write_json(job.output / RESULTS / PIN, job.item["pin"] or _pin(job, runs))
    _require_no_names(censor, job.fleet, job.output / RESULTS)

    found = [give(it) for it in _findings(job, asked, list(main), own)]
    write_notices(job.output / RESULTS, found, censor)
    withheld = [[it.run, it.brief] for it in found if it.withholds and not it.years]
    record: dict[str, Any] = {
        "runs": finished,
        "censor": of_censor,
        "files": files_read(lineage([job.inputs["intervals"]])),
    }
    record["catch_multiplier"] = thousands_or_tonnes(units, job.settings)
    write_json(job.output / "collected.json", {"format": FORMAT, **record, "withheld": withheld, "units": units})


def _units(job: Job) -> str:
    catch = pl.read_parquet(job.inputs["filter"] / "sets.parquet", columns=["catch"], glob=False)["catch"]
    return fleet_units(catch, job.settings)


def _require_no_names(censor: Censor, fleet: str, results: Path) -> None:
    """A fleet's name and its formulas cannot be censored, so one that names a vessel is refused."""
    tables = (read_text_table(path).select("^.*formula$") for path in results.glob("*selection.csv"))
    formulas = " ; ".join(filter(None, (text for table in tables for column in table for text in column)))
    for place, text in {"The fleet's name": fleet, "A formula": formulas}.items():
        if names := censor.names_in(text):
            raise UserError(
                f"{place} holds the name of a vessel or trip ({listing(names)}), which the results would give away. "
                "Reword it: a covariate in the data can mark that vessel's rows. If the data are public, set "
                "confidential: false."
            )


def _named(job: Job, censor: Censor) -> Iterator[dict[str, Any]]:
    """The runs under the names that only the data can give them: a peel's last year, and no vessel's name.

    A run's `jobs` are those that ended well, and it has none if it gave no index.
    """
    years = pl.read_parquet(job.inputs["filter"] / "sets.parquet", columns=["year"], glob=False)["year"].unique().sort()
    if job.settings.retrospective > (most := max(0, len(years) - 2)):
        tell(Kind.FEWER_PEELS, most=most)
    taken: set[str] = set()
    for run in job.item["runs"]:
        about = run["about"]
        name, peel = about["name"], about.get("peel", 0)
        if peel > most:
            continue
        if peel:
            name = f"up to {years[-1 - peel]}"
        elif about["kind"] == "sensitivity" and (public := censor.text(name)) != name:
            name = next(it for number in count(1) if (it := f"{public} {number}") not in taken)
            tell(Kind.RUN_RENAMED, name=name, detail=f"In the configuration it is '{about['name']}'.")
        taken.add(name)
        sound = {step: folder for step, folder in run["jobs"].items() if not has_failed(folder)}
        jobs = sound if "intervals" in sound else {}
        yield {"about": about | {"name": name}, "jobs": jobs, "lineage": list(lineage(run["jobs"].values()))}


def _pin(job: Job, runs: list[Beside]) -> dict[str, Any]:
    def chosen(folders: dict[str, Path]) -> dict[str, Any]:
        return {"model": read_json(folders["select"] / PIN), "clusters": read_json(folders["prepare"] / PIN)}

    own = {
        about["name"]: {"overrides": digest(about["overrides"]), **chosen(folders)}
        for about, folders in runs
        if not about["keep_model"] and about["kind"] != "bridge"
    }
    return {"format": FORMAT, **chosen(job.inputs), "runs": own}


def _findings(job: Job, runs: list[dict[str, Any]], main_jobs: list[str], own: list[Finding]) -> Iterator[Finding]:
    """The verdict comes first. Each period has one too, since it is exported or withheld by itself."""
    index = read_result(job.output / RESULTS / "index.csv")
    main = [*own, *_of_settings(job), *_given_by(main_jobs), *_of_other_runs(job, index, runs)]
    yield from (main := _judged(job, index, main))
    for run in runs:
        about, found = run["about"], _given_by(run["lineage"])
        if about["kind"] == "period" and run["jobs"]:
            found = _judged(job, _index_of(run), [*own, *found])
        for finding in found:
            most = _WEIGHTY_RUNS.get(about["kind"], Consequence.BACKGROUND)
            consequence = finding.consequence if finding.kind is Kind.STEP_FAILED else min(finding.consequence, most)
            is_new = finding.level == "warning" and finding not in main
            if is_new or consequence is Consequence.WITHHOLD or finding.kind in VERDICTS:
                yield replace(finding, run=about["name"], consequence=consequence)


def _judged(job: Job, index: pl.DataFrame, found: list[Finding]) -> list[Finding]:
    biases = known_biases(found) if job.item["awaits_variant"] else ()
    found = [it.accepting(job.settings.assessment.accept) for it in (*found, *biases, *doubts_of_index(index))]
    return [verdict(found), *found]


def _of_settings(job: Job) -> Iterator[Finding]:
    if job.item["pin"]:
        yield Finding.of(Kind.PINNED)
    if "diagnostics" not in job.inputs:
        yield Finding.of(Kind.MODEL_UNCHECKED)
    columns = pl.read_parquet_schema(job.inputs["prepare"] / "rows.parquet")
    if job.settings.confidential and "lon" in columns and "vessel" not in columns:
        yield Finding.of(Kind.MAPS_WITHHELD)
    yield from (Finding.of(Kind.RUN_LEFT_OUT, sentence=sentence) for sentence in job.item["notes"])
    yield from (Finding.of(Kind.UNHEEDED_SETTING, sentence=sentence) for sentence in job.item["unheeded"])
    yield from (Finding.of(Kind.NOT_ALLOWED_FOR, **limit) for limit in job.item["limits"])


def _of_other_runs(job: Job, index: pl.DataFrame, runs: list[dict[str, Any]]) -> Iterator[Finding]:
    """An assumed effort creep moves any index, so it says nothing against this one."""
    indices = [(run["about"], _index_of(run)) for run in runs if run["jobs"]]
    others = {
        about["name"]: own
        for about, own in indices
        if about["kind"] in ("sensitivity", "recommended") and "effort_creep" not in about["overrides"]
    }
    peels = {about["peel"]: own for about, own in indices if about["kind"] == "retrospective"}
    return doubts_of_runs(index, others | pooled_mixture(read_result(job.output / RESULTS / "series.csv")), peels)


def _index_of(run: dict[str, Any]) -> pl.DataFrame:
    return read_result(Path(run["jobs"]["intervals"], RESULTS, "index.csv"))


def _given_by(folders: list[str]) -> list[Finding]:
    return [finding for folder in folders for finding in read_findings(Path(folder, FINDINGS))]
