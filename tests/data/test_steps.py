"""From files to prepared rows, through the steps as the workflow calls them."""

from importlib import import_module

import numpy as np
import polars as pl
import pytest

from cpueflow.config.preparing import Simulate
from cpueflow.config.root import Fleet
from cpueflow.core.folders import OBSERVERS
from cpueflow.data.simulate import COLUMNS, simulate
from cpueflow.selection.validation import assign_folds
from cpueflow.workflow.steps.job import Job
from in_memory import as_read

SIMULATED = simulate(Simulate(ocean="pacific", years=(2020, 2023)), np.random.default_rng(1))
SETS = SIMULATED.sets


def run(folder, tables, observer=None, **keys):
    fleet = Fleet(columns=COLUMNS, clusters={"restarts": 1}, **{"filters": {"ranges": {"hbf": (4, 25)}}, **keys})

    def step(name, label="", settings=fleet, **parts):
        (output := folder / name / label).mkdir(parents=True)
        import_module(f"cpueflow.workflow.steps.{name}").run(Job("fleet", 1, settings, output, **parts))
        return output

    def ingest(name, table, source=fleet):
        folder.mkdir(exist_ok=True)
        table.write_csv(folder / name)
        return step("ingest", name, source, item={"names": [name]}, files={name: folder / name})

    inputs = {"ingest": [ingest(name, table) for name, table in tables.items()]}
    if observer is not None:
        source = fleet.observer_source
        inputs["ingest"].append(ingest(f"{OBSERVERS}.csv", observer, source))
    filtered = step("filter", inputs=inputs)
    return filtered, step(
        "prepare",
        item={"needs": ["cluster"], "grid": None, "from_response": []},
        inputs={"sets": filtered / "sets.parquet"},
    )


@pytest.mark.slow
def test_split_shuffled_files_and_rows_that_are_removed_anyway_change_no_byte(tmp_path):
    shuffled = SETS.sample(fraction=1, shuffle=True, seed=2).with_columns(pl.col("lon") % 360)
    extra = SETS.head(9).with_columns(hbf=pl.lit(40, pl.Int64), vessel=pl.lit("other"))
    one = run(tmp_path / "one", {"all.csv": SETS})
    two = run(tmp_path / "two", {"z.csv": shuffled.head(300), "a.csv": pl.concat([extra, shuffled.tail(-300)])})
    for first, second, name in zip(one, two, ("sets.parquet", "rows.parquet"), strict=True):
        assert (first / name).read_bytes() == (second / name).read_bytes()


@pytest.mark.slow
def test_hooks_in_thousands_give_the_same_folds(tmp_path):
    tables = {"hooks": SETS, "thousands": SETS.reverse().with_columns(pl.col("hooks") / 1000)}
    rows = [
        pl.read_parquet(run(tmp_path / name, {"a.csv": table})[1] / "rows.parquet") for name, table in tables.items()
    ]
    first, second = (
        each.select("date", "trip", "cluster", fold=assign_folds(each, 10, "trip", np.random.default_rng(1)))
        for each in rows
    )
    assert first.equals(second)


def test_filters_csv_accounts_for_every_row_read_when_sets_become_trips(tmp_path):
    spoilt = SETS.with_columns(
        BSH=pl.when(pl.int_range(pl.len()) < 3).then(-1).when(trip="T00009").then(0).otherwise("BSH")
    )
    folders = run(tmp_path, {"a.csv": spoilt}, trips=True, zeros={"exclude": True})
    table = pl.concat(pl.read_parquet(folder / "removed.parquet") for folder in folders)
    removed = dict(table.group_by("filter", maintain_order=True).agg(pl.sum("rows")).rows())
    assert list(removed)[1:] == ["range of hbf", "zero catch", "kept"]
    assert next(iter(removed.values())) == 3
    assert (table["rows"].sum(), table["effort"].sum()) == (len(SETS), SETS["hooks"].sum())


def test_an_observer_file_needs_only_the_columns_that_a_rate_uses(tmp_path):
    observer = SETS.select("date", "vessel", "trip", "hooks", BSH=1)
    filtered, _ = run(tmp_path, {"a.csv": SETS}, observer, filters={"reporting_rate": {"observer": "observer.csv"}})
    always_caught = SETS.filter((pl.col("BSH") > 0).all().over("trip"))
    assert len(pl.read_parquet(filtered / "sets.parquet")) == len(always_caught)


def test_the_simulators_rows_are_what_reading_its_file_gives(tmp_path):
    read = pl.read_parquet(run(tmp_path, {"a.csv": SETS}, filters={})[0] / "before.parquet")
    assert read.rows() == as_read(SIMULATED).select(read.columns).rows()
