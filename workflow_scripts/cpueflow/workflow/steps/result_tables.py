"""Puts a fleet's runs together in its tables. Those with gaps go to results/, and their wholes to private/."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import polars as pl

from cpueflow.confidentiality.identities import LEAST_VESSELS
from cpueflow.confidentiality.rule import Rule, summable
from cpueflow.confidentiality.tables import OF_FILTERS, filters_with_gaps, index_with_gaps, telling_years, without_sums
from cpueflow.config.modelling import Index
from cpueflow.config.observers import OBSERVED_VESSEL
from cpueflow.core.files import spreadsheet_text, write_text
from cpueflow.core.folders import CLASSES, PRIVATE, RESULTS, WHOLE
from cpueflow.data.calendar import period
from cpueflow.data.observers.sampling_estimates import observed_rows
from cpueflow.data.prepare.accounts import KEPT
from cpueflow.workflow.steps.job import Job

Beside = tuple[dict[str, Any], dict[str, Path]]
"""What a run beside the main one is, and the folders of its jobs."""
_Reader = Callable[[str, Path], pl.DataFrame]
"""Gives a run's table, from the run's name and the table's file. The main run's name is empty."""


def write_tables(job: Job, runs: list[Beside]) -> list[str]:
    """Gives the names of the tables that have gaps."""
    filters = pl.concat(pl.read_parquet(job.inputs[step] / "removed.parquet") for step in ("filter", "prepare"))
    whole = shared = _tables(job, runs, lambda _, path: read_text_table(path)) | {"filters.csv": filters}
    fishery = job.inputs["prepare"] / "fishery.parquet"
    if job.settings.confidential and "vessel" in pl.read_parquet_schema(job.inputs["prepare"] / "rows.parquet"):
        read = _reader_with_gaps(job.settings.index, {"": job.inputs} | {about["name"]: own for about, own in runs})
        shared = _tables(job, runs, read) | {"filters.csv": filters_with_gaps(filters)}
    elif job.settings.confidential and fishery.exists() and OBSERVED_VESSEL in pl.read_parquet_schema(fishery):
        observed = observed_rows(pl.read_parquet(fishery, glob=False))
        shared = whole | {"filters.csv": _with_observers_gaps(filters, Rule.of(observed, True).thin(observed, "year"))}
    with_gaps = [name for name in whole if not whole[name].equals(shared[name])]
    for top, tables in {RESULTS: shared, PRIVATE: {name: whole[name] for name in with_gaps}}.items():
        for name, table in tables.items():
            write_text(job.output / top / name, table.write_csv())
    return with_gaps


def _with_observers_gaps(filters: pl.DataFrame, thin: list[int]) -> pl.DataFrame:
    """Where only observers name vessels. In a year with few of them, a line may be their own trips' logbooks."""
    is_thin = (pl.col("vessels") < LEAST_VESSELS).fill_null(pl.col("year").is_in(thin) & (pl.col("filter") != KEPT))
    return filters.with_columns(pl.when(~is_thin.fill_null(False)).then(pl.col(OF_FILTERS)))


def _tables(job: Job, runs: list[Beside], read: _Reader) -> dict[str, pl.DataFrame]:
    def of_run(run: Beside, step: str, name: str) -> pl.DataFrame:
        return _labelled(read(run[0]["name"], run[1][step] / RESULTS / name), run[0]["name"])

    def of_classes(name: str) -> list[pl.DataFrame]:
        paths = job.inputs["compositions"].glob(f"{CLASSES}/{name}") if "compositions" in job.inputs else ()
        return list(map(read_text_table, paths))

    tables = {name: read("", job.inputs["intervals"] / RESULTS / name) for name in ("index.csv", "indices.csv")}
    steps = [step for step in ("intervals", "mixture") if step in job.inputs]
    own = (path for step in steps for path in sorted(job.inputs[step].glob("*/series*")))
    series = [_labelled(tables["index.csv"].clear(), "").with_columns(kind=pl.lit("")), *(read("", it) for it in own)]
    series += of_classes("class_index.csv")
    series += [of_run(run, "intervals", "index.csv").with_columns(kind=pl.lit(run[0]["kind"])) for run in runs]
    indices = (of_run(run, "intervals", "indices.csv") for run in runs)
    stacks = {
        "series.csv": series,
        "series_indices.csv": [it for it in indices if it["period"].count() or (it["region"] != WHOLE).any()]
        + of_classes("class_indices.csv"),
        "series_selection.csv": [of_run(run, "select", "selection.csv") for run in runs if not run[0]["keep_model"]],
    }
    return tables | {name: pl.concat(parts, how="diagonal") for name, parts in stacks.items() if parts}


def _reader_with_gaps(index: Index, folders: dict[str, dict[str, Path]]) -> _Reader:
    sums, measures = {}, [pl.len(), pl.col("catch", "effort").sum().round_sig_figs(9)]
    for name, own in folders.items():
        rows = pl.scan_parquet(own["prepare"] / "rows.parquet", glob=False)
        if "vessel" in (columns := rows.collect_schema()):
            by = [it for it in columns if it in ("year", "quarter", "month", index.by, "vessel")]
            sums[name] = rows.group_by(by).agg(measures).collect()
    telling = telling_years(sums)
    # For each run that maps vessels, who fished when and where, less the years that it may not show.
    fished = {name: it.filter(~pl.col("year").is_in(telling[name])) for name, it in sums.items()}

    def read(run: str, path: Path) -> pl.DataFrame:
        table = read_text_table(path)
        if "nominal" not in table:
            return table
        keys = {"year": pl.col("year")}
        if path.stem == "series_quarters":
            keys["series"] = pl.format("quarter {}", "quarter")
        if path.stem == "indices":
            keys |= {"region": pl.col(index.by)} if index.by else {}
            keys |= {"period": period(index.step, index.year_start)} if table["period"].count() else {}
        needs = {column for key in keys.values() for column in key.meta.root_names()}
        if run not in fished or not needs <= set(fished[run].columns):
            return without_sums(table)
        shown = summable(fished[run].select("vessel", **keys), list(keys), [["year"]])
        return index_with_gaps(table, shown, index.scale_years)

    return read


def _labelled(table: pl.DataFrame, series: str) -> pl.DataFrame:
    return table.select(pl.lit(spreadsheet_text(series)).alias("series"), pl.all())


def read_text_table(path: Path) -> pl.DataFrame:
    """As text, so that each number is passed on just as it was written."""
    return pl.read_csv(path, infer_schema=False, glob=False)
