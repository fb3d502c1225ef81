"""Runs every configuration and every `cpueflow` command in the manual and the README."""

import shutil
from functools import reduce

import numpy as np
import polars as pl
import pytest
import yaml

from cpueflow.config.layers import Layer, merge
from cpueflow.config.root import Configuration
from cpueflow.workflow.project import Stack
from manual.files import COLUMNS, write_files
from manual.pages import PAGES, blocks, commands
from standardising import standardise
from workflow.harness import ROOT, configure, cpueflow

FLEET = {"recipe": "japan_logbook", "data": "logbooks/*.csv", "columns": COLUMNS, "covariates": ["bait"]}
QUICK = {"mesh": {"knots": 8}, "selection": {"strategy": "none"}, "cross_validation": {"enabled": False}}
QUICK |= {"intervals": {"replicates": 20}}
"""What an example does not set is made small."""
CONTEXT = {
    "BSH kept": {"data": "in_parts.csv"},
    "Stlkey": {"recipe": "custom", "model": {"formula": "factor(year)", "family": "nb2"}},
    "barrier": {"data": "sets_wide.csv", "recipe": "custom"},
    "Model 0": {"selection": {"strategy": "candidates", "families": ["nb2"]}},
    "[150, -130]": {"columns": {"lon": "pacific_lon"}},
    "[140, 180]": {"columns": {"lon": "pacific_lon"}},
    "centres": {"columns": {"targets": ["ALB", "BET"]}},
    "area_sizes": {"recipe": "taiwan_glm", "columns": {"area": "side"}},
    "limit: 0.05": {"columns": {"catch": "ALB"}, "filters": {"ranges": {"catch": [1, None]}}},
    "citation": {"recipe": "custom"},
}
"""By a word of an example: what the page around it takes for granted."""
SHORTER = {
    "south_albacore": {"filters": {"years": [2021, 2024]}},
    "dogfish_lengths": {"filters": {"years": [2012, 2016]}, "mesh": {"most_knots": None}},
    "citation": {"intervals": {"replicates": 20}},
    "layout:": {"filters": {"years": [2019, 2022]}},
    "barrier": {
        "mesh": {"knots": 20},
        "filters": {"years": [2016, 2019]},
    },
}
PUBLIC = ("CEData*", "south_*.csv", "WCPFC_L_PUBLIC_BY_YY_QTR_FLAG*", "PublicLL*Num*", "iphc_2B_*", "sets_wide.csv")
OF_THE_WORKFLOW = {"sensitivities", "report", "assessment", "earlier_indices", "diagnostics", "periods", "pin"}
"""The keys that act only after the index is made, or in the runs beside the main one."""
EXAMPLES = {f"{page} {number}": text for page in PAGES for number, text in enumerate(blocks(page, "yaml"), 1)}


def parts(text):
    """An example's settings for all fleets, and those of its one fleet."""
    written = yaml.safe_load(text)
    if not written.keys() & Configuration.model_fields.keys():
        return {}, written
    return written, next(iter(written.pop("fleets", {"": {}}).values()))


def fleet_of(name):
    text, (_, keys) = EXAMPLES[name], parts(EXAMPLES[name])
    context, shorter = (merge({}, *(it for word, it in each.items() if word in text)) for each in (CONTEXT, SHORTER))
    recipe = name.removeprefix("docs/recipes/").partition(".")[0]
    base = FLEET | ({"recipe": recipe} if (ROOT / f"config/recipes/{recipe}.yaml").exists() else {})
    base = {"recipe": "japan_logbook"} if keys.keys() & {"columns", "simulate"} else base
    return [base, QUICK, context, {key: it for key, it in keys.items() if key != "recommended"}, shorter]


@pytest.fixture(scope="module")
def folder(tmp_path_factory, shared):
    folder = tmp_path_factory.mktemp("manual") / "now"
    write_files(folder)
    for path in (path for pattern in PUBLIC for path in shared.glob(f"data/*/{pattern}")):
        (folder / path.name).symlink_to(path)
    (folder.parent / "shared").symlink_to(shared)
    return folder


def is_of_the_workflow(text):
    top, keys = parts(text)
    return bool({*top, *keys} & OF_THE_WORKFLOW) and "recipe" not in keys


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, text in EXAMPLES.items() if not is_of_the_workflow(text)])
def test_a_configuration_gives_an_index(name, folder):
    fleet = Stack(tuple(map(Layer, fleet_of(name))), folder).resolve()
    index = standardise(None, fleet, base=folder).index.drop_nulls("index")
    assert index.height >= 4 and index["index"].mean() == pytest.approx(1)
    if index["year"].to_list() == list(range(2012, 2018)) and "BSH" in str(fleet.columns.catch):
        assert np.polyfit(index["year"], np.log(index["index"]), 1)[0] < 0, "the simulated stock halves"


@pytest.mark.slow
def test_the_settings_of_the_whole_workflow_work_together(folder, tmp_path):
    directory = shutil.copytree(folder, tmp_path / "now", symlinks=True)
    chosen = map(parts, filter(is_of_the_workflow, EXAMPLES.values()))
    top, keys = (reduce(merge, side) for side in zip(*chosen, strict=True))
    fleet = merge(FLEET, QUICK, {"variant": "published", "model": {"family": "nb2"}})
    (tmp_path / "2024").mkdir()
    configure(tmp_path / "2024", {"indian_ocean": fleet | {"data": "../now/last_year/logbooks/*.csv"}})

    configure(directory, {"indian_ocean": merge(fleet, keys, {"pin": False})}, **top)
    cpueflow(directory, "run", "config.yaml", "--cores", 2)
    results = directory / "results"
    series = pl.read_csv(results / "indian_ocean/series.csv")
    assert set(series["kind"]) >= {"period", "recommended", "sensitivity", "retrospective", "bridge"}
    assert set(series["series"]) >= {*keys["sensitivities"], "4 knots", "16 knots"}
    assert top["report"]["title"] in (results / "report.html").read_text(encoding="utf-8")
    assert (results / "indian_ocean/figures/earlier_indices.pdf").exists()
    assert " 1004 7 " in (results / "assessment/ss3_indices.txt").read_text(encoding="utf-8")

    configure(directory, {"indian_ocean": fleet | {"pin": keys["pin"]}})
    cpueflow(directory, "run", "config.yaml", "results/indian_ocean/index.csv", "--cores", 2)
    assert "The fleet is pinned" in (results / "indian_ocean/notices.csv").read_text(encoding="utf-8")


@pytest.mark.slow
def test_every_command_runs(folder, tmp_path):
    """But for those that need a cluster, conda or a GPU, which have tests of their own."""
    directory = shutil.copytree(folder, tmp_path / "now", symlinks=True)
    shutil.copytree(ROOT / "config", directory / "config")
    (directory / "albacore.yaml").write_text(EXAMPLES["docs/albacore.md 1"], encoding="utf-8")
    small = {"recipe": "custom", "model": {"formula": "factor(year)", "family": "nb2"}}
    fleet = small | {"simulate": {"years": [2018, 2021], "vessels": 4}}
    configure(directory, {"indian_ocean": fleet}, report={"figures": "main", "formats": []})
    cpueflow(directory, "run", "config.yaml")
    shutil.copytree(directory / "results", directory / "last_year/results")

    names = {"DIR": "new", "FILE": "logbooks.csv", "CONFIG": "config.yaml", "N": "2", "RESULTS_DIR": "results"}
    names |= {
        "OLD": "last_year/results",
        "NEW": "results",
        "OUTPUT": "run.zip",
        "logbooks/*.xlsx": "logbooks/sets.xlsx",
    }
    every = dict.fromkeys(tuple(names.get(it, it) for it in words) for page in PAGES for words in commands(page))
    here = [words for words in every if not {"slurm", "conda", "gpu-check"} & set(words)]
    assert len(every) - len(here) == 3
    for words in here:
        if words[0] == "run" and words[1] != "config.yaml":  # Other tests take such fleets to their end.
            elsewhere = [] if "--directory" in words else ["--directory", tmp_path / "other"]
            cpueflow(directory, *words, *elsewhere, "--until", "ingest")
        else:
            cpueflow(directory, *words)
