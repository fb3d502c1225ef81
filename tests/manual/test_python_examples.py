"""Runs every Python example in the manual and the README. `make check-r` runs those in R."""

import re

import numpy as np
import polars as pl
import pytest

import cpueflow
from cpueflow.core.findings import Kind, tell
from manual.pages import PAGES, blocks
from model.worlds import by_age, lattice, survey
from workflow.harness import ROOT

RULE = ("rule ", "use rule ")
EXAMPLES = {f"{page} {number}": text for page in PAGES for number, text in enumerate(blocks(page, "python"), 1)}


def taken_for_granted():
    sets, number = survey(n=400, years=(2001, 2002, 2003)), pl.int_range(pl.len())
    sets = sets.with_columns(BSH="catch", X="x", Y="y", trip=number // 10, gear=(number % 2).cast(str), area=4)
    kind = pl.Series("type", np.resize(["Biomass", "Count", "Encounter"], sets.height))
    catch = pl.when(kind == "Encounter").then((pl.col("catch") > 0).cast(float)).otherwise(pl.col("catch"))
    samples = sets.with_columns(
        kind, area_swept=1, catch=pl.when(kind == "Biomass").then(survey("tweedie", 400)["catch"]).otherwise(catch)
    )
    model = cpueflow.fit("catch ~ factor(year)", sets, family="nb2")
    model.save("private/south_pacific/model")
    tables = {"sets": sets, "samples": samples, "hauls": by_age("tweedie"), "new_rows": sets.head(5)}
    names = {"cpueflow": cpueflow, "model": model, "mesh": lattice(), "grid": sets.head(20).drop("year")}
    return tables | names | {"tell": tell, "Kind": Kind, "thin": [2001], "FEW_ROWS": 10}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", [name for name, text in EXAMPLES.items() if not text.startswith(RULE)])
def test_an_example_runs_and_its_models_converge(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = taken_for_granted()
    exec(re.sub(r"knots=\d+", "knots=20", EXAMPLES[name]), names)
    assert all(each.converged for each in names.values() if isinstance(each, cpueflow.Model))


@pytest.mark.parametrize("name", [name for name, text in EXAMPLES.items() if text.startswith(RULE)])
def test_a_quoted_rule_has_the_workflows_own_lines_in_their_order(name):
    rules = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "rules").glob("*.smk"))
    first, *quoted = EXAMPLES[name].splitlines()
    lines = iter(rules.partition(first)[2].partition("\n\n")[0].splitlines())
    assert all(line in lines for line in quoted)
