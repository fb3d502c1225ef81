"""Makes the rows that a fleet's models are fitted to. The item's `needs` are the columns that they use."""

from dataclasses import asdict
from functools import partial

import polars as pl

from cpueflow.confidentiality.censor import list_names
from cpueflow.config.modelling import STEP
from cpueflow.core.errors import UserError
from cpueflow.core.files import FORMAT, write_json
from cpueflow.core.folders import read_stored
from cpueflow.data.observers.thinning import allow_for_reporting
from cpueflow.data.prepare.checks import check_confounding, check_sets
from cpueflow.data.prepare.collinearity import check_collinearity
from cpueflow.data.prepare.overlap import check_overlap
from cpueflow.data.prepare.rows import prepare, prepared_like, required
from cpueflow.data.prepare.steps_and_regions import divided
from cpueflow.data.prepare.vessels import allow_for_vessels
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    sets = pl.read_parquet(job.inputs["sets"])
    centres = read_stored(job.inputs["cluster"] / "centres.json")["centres"] if "cluster" in job.inputs else None
    settings = job.settings
    divide = partial(divided, fleet=settings, grid=job.item["grid"], files=job.files)
    needs = required(job.item["needs"], optional := job.item.get("optional", []), sets)
    allow = allow_for_reporting if job.item.get("observers") == "joint" else allow_for_vessels
    prepared = prepare(sets, settings, job.seed, needs, centres, divide, optional, job.item["from_response"], allow)
    if job.item.get("observers") and (by := settings.index.by) and by not in prepared.rows:
        raise UserError(f"index.by: the observers' files have no column for {by}. Name it under `observer`.")
    if job.item.get("observers") and (fishery := pl.read_parquet(job.inputs["fishery"], glob=False)).height:
        prepared_like(fishery, prepared, settings, divide).write_parquet(job.output / "fishery.parquet")
    rows = prepared.rows
    if job.item.get("is_joint"):
        check_overlap(rows)
    check_sets(sets)
    check_confounding(rows)
    rows.write_parquet(job.output / "rows.parquet")
    list_names(job.output, rows, made=prepared.sources)
    prepared.removed.write_parquet(job.output / "removed.parquet")
    check_collinearity(rows, prepared.sources).write_parquet(job.output / "collinearity.parquet")
    most_in_a_year = pl.n_unique("vessel").over("year").max()
    record = {
        "format": FORMAT,
        "rows": len(rows),
        "steps": rows.n_unique(STEP if STEP in rows else "year"),
        "vessels": rows.select(most_in_a_year).item() if "vessel" in rows else 0,
        "unit": "trips" if job.settings.trips else "sets",
        "sources": prepared.sources,
        "from_response": job.item["from_response"],
        "cuts": prepared.cuts,
        "clusters": prepared.centres,
        "projection": prepared.projection and asdict(prepared.projection),
        "lapses": prepared.doubts,
        "unsettled": prepared.unsettled,
    }
    write_json(job.output / "prepared.json", record)
    rule = settings.clusters.model_dump(include={"root", "habits"}) if settings.clusters else {}
    pin = {"clusters": {"centres": prepared.centres, **rule}} if prepared.centres else {}
    write_json(job.output / "pin.json", pin)
