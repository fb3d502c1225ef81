"""Gathers a fleet's tables and notices from its main run and the runs beside it."""

import shutil
from collections.abc import Iterator
from dataclasses import astuple, replace
from itertools import count
from pathlib import Path
from typing import Any

import polars as pl

from cpueflow.comparison.meshes import check_mesh
from cpueflow.confidentiality import exempt
from cpueflow.confidentiality.censor import Censor
from cpueflow.confidentiality.rule import Rule
from cpueflow.core import notices
from cpueflow.core.files import FORMAT, digest, read_json, spreadsheet_text, write_json, write_text
from cpueflow.core.folders import NOTICES, PIN, WHOLE
from cpueflow.core.notices import Notice
from cpueflow.data.prepare.accounts import KEPT, filters_table
from cpueflow.workflow.records import censor_of, files_read, lineage
from cpueflow.workflow.steps.job import Job

# These are exported or stand in for the index, so their warnings are as weighty as the main run's.
_WEIGHTY_RUNS = ("period", "recommended")
_COPIED = {
    "intervals": ["index.csv", "indices.csv", "covariance.csv"],
    "select": ["selection.csv"],
    "simulate": ["truth.csv"],
    "tables": ["model/*"],
}


def run(job: Job) -> None:
    results = job.output / "results"
    results.mkdir()
    main = lineage(folder for name, folder in job.inputs.items() if name != "others")
    before_failures = (folder for run in job.item["runs"] for it in run["failed"] for folder in it["after"])
    every = main | lineage([*job.inputs.get("others", []), *before_failures])
    censor = Censor(**(of_censor := censor_of(job.settings.confidential, every)))
    with notices.collecting() as about_runs:
        asked = list(_named(job, censor))
        _check_mesh(job, asked)
    finished = [{"about": run["about"], "jobs": run["jobs"]} for run in asked if run["jobs"]]
    runs = [(run["about"], {step: Path(folder) for step, folder in run["jobs"].items()}) for run in finished]
    record = {"runs": finished, "censor": of_censor, "files": files_read(lineage([job.inputs["intervals"]]))}
    write_json(job.output / "collected.json", {"format": FORMAT, **record})

    for step, names in _COPIED.items():
        for path in (it for name in names if step in job.inputs for it in (job.inputs[step] / "results").glob(name)):
            target = results / path.relative_to(job.inputs[step] / "results")
            target.parent.mkdir(exist_ok=True)
            shutil.copyfile(path, target)
    of_runs = [_labelled(_read(own["intervals"] / "results" / "indices.csv"), about["name"]) for about, own in runs]
    is_divided = pl.col("period").is_not_null() | (pl.col("region") != WHOLE)
    if divided := [table for table in of_runs if table.filter(is_divided).height]:
        _write(pl.concat(divided), results / "series_indices.csv")
    _write(filters := filters_table(job.inputs["filter"], job.inputs["prepare"]), results / "filters.csv")
    _write(series := _series(job, runs), results / "series.csv")
    selections = [
        _labelled(_read(folders["select"] / "results" / "selection.csv"), about["name"])
        for about, folders in runs
        if not about["keep_model"]
    ]
    if selections:
        _write(pl.concat(selections, how="diagonal"), results / "series_selection.csv")
    write_json(results / PIN, job.item["pin"] or _pin(job, runs))

    rows = _vessels(job.inputs)
    rule, others = Rule.of(rows, censor.confidential), {about["name"]: _vessels(folders) for about, folders in runs}
    given = [
        *about_runs,
        *_notices(job, asked, list(main)),
        *exempt.thin_indices(rule, rows, "quarter" in series["kind"], others),
        *exempt.thin_regions(
            rule, pl.scan_parquet(job.inputs["prepare"] / "rows.parquet", glob=False), job.settings.index
        ),
        *exempt.thin_filters(rule, filters.filter(pl.col("filter") != KEPT)),
        *exempt.names_left(censor, job.fleet, results),
    ]
    for notice in given:
        notices.give(notice)
    schema = dict.fromkeys(("level", "topic", "message"), pl.String)
    shared = [astuple(censor.notice(notice))[:3] for notice in given]
    table = pl.DataFrame(shared, schema=schema, orient="row").unique(maintain_order=True)
    _write(table.with_columns(pl.col("message").map_elements(spreadsheet_text, pl.String)), results / "notices.csv")


def _named(job: Job, censor: Censor) -> Iterator[dict[str, Any]]:
    """The runs under the names that only the data can give them: a peel's last year, and no vessel's name."""
    years = pl.read_parquet(job.inputs["filter"] / "sets.parquet", columns=["year"], glob=False)["year"].unique().sort()
    if job.settings.retrospective > (most := max(0, len(years) - 2)):
        notices.note("runs", f"The retrospective analysis has only {most} peels, since each must leave two years.")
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
            message = f"The run '{name}' is so called because its own name holds that of a vessel or trip."
            notices.note(exempt.TOPIC, message, f"In the configuration it is '{about['name']}'.")
        taken.add(name)
        yield run | {"about": about | {"name": name}}


def _check_mesh(job: Job, runs: list[dict[str, Any]]) -> None:
    """Against the runs that differ from the main one in their knots alone."""

    def indices(folder: str | Path) -> pl.DataFrame:
        return _read(Path(folder, "results", "indices.csv"))

    main, others = read_json(job.inputs["select"] / "selected.json"), {}
    # A mesh with fewer knots than were asked for has one at every position, and can be no finer.
    if main["knots"] != job.settings.mesh.knots or job.settings.grid.over == "knots":
        return
    for run in (run for run in runs if run["jobs"] and run["about"]["overrides"].keys() - {"intervals"} == {"mesh"}):
        own = read_json(Path(run["jobs"]["select"], "selected.json"))
        if run["about"]["overrides"]["mesh"].keys() == {"knots"} and own["model"] == main["model"]:
            others[own["knots"]] = indices(run["jobs"]["intervals"])
    others.pop(main["knots"], None)
    check_mesh(indices(job.inputs["intervals"]), main["knots"], others)


def _vessels(folders: dict[str, Path]) -> pl.DataFrame:
    """Who fished when, in a run's rows."""
    rows = pl.scan_parquet(folders["prepare"] / "rows.parquet", glob=False)
    return rows.select(pl.col("^(year|quarter|vessel)$")).unique().collect()


def _series(job: Job, runs: list[tuple[dict[str, Any], dict[str, Path]]]) -> pl.DataFrame:
    index = _read(job.inputs["intervals"] / "results" / "index.csv")
    tables = [_labelled(index.clear(), "").with_columns(kind=pl.lit(""))]
    for step in ("intervals", "mixture"):
        tables += map(_read, sorted(job.inputs[step].glob("results/series*.csv")) if step in job.inputs else [])
    for about, folders in runs:
        table = _labelled(_read(folders["intervals"] / "results" / "index.csv"), about["name"])
        tables.append(table.with_columns(kind=pl.lit(about["kind"])))
    return pl.concat(tables, how="diagonal")


def _pin(job: Job, runs: list[tuple[dict[str, Any], dict[str, Path]]]) -> dict[str, Any]:
    def chosen(folders: dict[str, Path]) -> dict[str, Any]:
        return {"model": read_json(folders["select"] / PIN), "clusters": read_json(folders["prepare"] / PIN)}

    own = {
        about["name"]: {"overrides": digest(about["overrides"]), **chosen(folders)}
        for about, folders in runs
        if not about["keep_model"] and about["kind"] != "bridge"
    }
    return {"format": FORMAT, **chosen(job.inputs), "runs": own}


def _notices(job: Job, runs: list[dict[str, Any]], main_jobs: list[str]) -> Iterator[Notice]:
    if job.item["pin"]:
        yield Notice("warning", "pinned", "The fleet is pinned: its model and clusters are those selected earlier.")
    yield from (Notice("note", "runs", message) for message in job.item["notes"])
    yield from (Notice("warning", "settings", message) for message in job.item["unheeded"])
    main = list(_given_by(main_jobs, job.item["failed"]))
    yield from main
    for run in runs:
        about, before_failures = run["about"], (folder for it in run["failed"] for folder in it["after"])
        for notice in _given_by(list(lineage([*run["jobs"].values(), *before_failures])), run["failed"]):
            if notice.level == "warning" and notice not in main:
                weighty = about["kind"] in _WEIGHTY_RUNS or notice.topic == "failed"
                message = f"In the run '{about['name']}': {notice.message}"
                yield replace(notice, level="warning" if weighty else "note", message=message)


def _given_by(folders: list[str], failures: list[dict[str, Any]]) -> Iterator[Notice]:
    for path in (Path(folder, NOTICES) for folder in folders):
        yield from (Notice(**notice) for notice in (read_json(path) if path.exists() else []))
    for failure in failures:
        message = f"The step '{failure['step']}' failed, so what needs it is left out; {failure['log']} says why."
        yield Notice("warning", "failed", message)


def _labelled(table: pl.DataFrame, series: str) -> pl.DataFrame:
    return table.select(pl.lit(spreadsheet_text(series)).alias("series"), pl.all())


def _read(path: Path) -> pl.DataFrame:
    """As text, so that each number is passed on just as it was written."""
    return pl.read_csv(path, infer_schema=False)


def _write(table: pl.DataFrame, path: Path) -> None:
    write_text(path, table.write_csv())
