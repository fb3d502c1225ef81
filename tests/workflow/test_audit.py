"""Provenance, the audit and the exports, on one run with awkward names that was killed on the way."""

import hashlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import zipfile

import polars as pl
import pytest
from rocrate.rocrate import ROCrate

from cpueflow.cli.audit import audit
from cpueflow.cli.crate import crate
from cpueflow.core.errors import UserError
from cpueflow.core.files import digest, files_under, folder_name
from cpueflow.provenance.recompute import first_difference
from workflow.harness import BRIEF, configure, cpueflow, fleet, snakemake

pytestmark = pytest.mark.slow

NAME = "../a b $(touch HACKED) `touch HACKED` {x} 'é\""
FOLDER = folder_name(NAME)
DATA = "da ta $(touch HACKED) {y}"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    directory = tmp_path_factory.mktemp("audit") / "the {project} $HOME"
    settings = fleet(directory, DATA, years=(2018, 2019, 2020), filters={"drop": {"vessel": ["Secret Maru 7"]}})
    configure(directory, {NAME: settings}, report=BRIEF)
    command = [sys.executable, "-m", "cpueflow.cli", "run", "config.yaml", "--cores", "2"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=directory, start_new_session=True, **quiet) as first:
        while not list(directory.glob("logs/*/main/select.log")):
            assert first.poll() is None, "the run ended before its first fit"
            time.sleep(0.05)
        os.killpg(first.pid, signal.SIGSTOP)
        try:
            second = cpueflow(directory, "run", "config.yaml", "--cores", "2", fails=True)
        finally:
            os.killpg(first.pid, signal.SIGKILL)
    assert "Another run is working" in second.text
    assert not files_under(directory / "results")
    resumed = cpueflow(directory, "run", "config.yaml", "--cores", "2").text
    assert f"{NAME}: structures" in resumed
    assert "rule select" in (directory / "logs" / "snakemake.log").read_text() and "rule select" not in resumed
    return directory


@pytest.fixture
def copy(run, tmp_path):
    return shutil.copytree(run, tmp_path / "copy", symlinks=True)


def provenance_of(directory):
    return json.loads((directory / "results" / "provenance.json").read_text())


def test_the_killed_run_resumed_to_the_results_of_an_unbroken_one(run, capsys):
    assert audit(run / "results", recompute=True, cores="2") == 0
    assert "Recomputed: every" in capsys.readouterr().out
    assert not list(run.rglob("*.partial/*"))


def test_names_reach_no_shell_and_write_nowhere_else(run):
    assert not list(run.parent.rglob("HACKED"))
    assert [path.name for path in run.parent.iterdir()] == [run.name]
    assert (run / "results" / FOLDER / "index.csv").exists()


def test_a_run_with_nothing_to_do_still_says_what_was_selected(run):
    text = cpueflow(run, "run", "config.yaml").text
    assert "Nothing to be done" in text
    assert "Selected:" in text


def test_a_job_that_dies_shows_its_log_and_leaves_no_stale_index(copy):
    rows = one(copy, TARGETS["intermediate"])
    rows.write_bytes(b"other")
    text = cpueflow(copy, "run", "config.yaml", "--forcerun", "intervals", fails=True).text
    assert f"{rows.relative_to(copy)} is not as its job wrote it" in text
    assert not list(copy.glob(TARGETS["result"]))


def test_the_provenance_has_true_digests_and_nothing_confidential(run):
    provenance = provenance_of(run)
    inputs = [run / "config.yaml", run / "recipe.yaml", *files_under(run / "data")]
    assert set(provenance["inputs"].values()) == {hashlib.sha256(path.read_bytes()).hexdigest() for path in inputs}
    assert len(provenance["inputs"]) == 5
    assert {"jax", "numpy", "polars"} <= provenance["packages"].keys()
    assert provenance["fleets"][NAME]["settings"]["model"]["family"] == "poisson"
    for path in files_under(run / "results"):
        content = path.read_bytes()
        assert b"Secret Maru" not in content, path
        assert str(run.parent).encode() not in content, path
        assert sys.prefix.encode() not in content, path


def test_a_copy_passes(copy):
    assert audit(copy / "results") == 0


def one(directory, pattern):
    return next(iter(sorted(directory.glob(pattern))))


TARGETS = {
    "result": "results/*/index.csv",
    "intermediate": "work/*/main/prepare/rows.parquet",
    "input": "data/*/2019.csv",
}


@pytest.mark.parametrize("kind", TARGETS)
@pytest.mark.parametrize("harm", ["changed", "lost", "added"])
def test_the_audit_names_what_was_harmed(copy, capsys, kind, harm):
    path = one(copy, TARGETS[kind])
    if harm == "changed":
        path.write_bytes(path.read_bytes().replace(b"1", b"2", 1))
    elif harm == "lost":
        path.unlink()
    else:
        path = shutil.copy(path, path.with_stem("extra"))
    assert audit(copy / "results") == 1
    problems = [line for line in capsys.readouterr().out.splitlines() if line.startswith("Problem")]
    assert len(problems) == 1
    assert f"{harm} {kind}" in problems[0]
    assert problems[0].endswith(os.path.split(path)[1])


def test_a_result_edited_along_with_its_digest_breaks_the_chain(copy, capsys):
    path, provenance = one(copy, TARGETS["result"]), provenance_of(copy)
    path.write_text("year,index\n")
    provenance["results"][f"{FOLDER}/index.csv"]["sha256"] = hashlib.sha256(path.read_bytes()).hexdigest()
    del provenance["checksum"]
    (copy / "results" / "provenance.json").write_text(json.dumps(provenance | {"checksum": digest(provenance)}))
    assert audit(copy / "results") == 1
    assert "broken chain" in capsys.readouterr().out


def test_edited_settings_are_seen(copy, capsys):
    path = copy / "results" / "provenance.json"
    path.write_text(path.read_text().replace('"poisson"', '"nb2"', 1))
    assert audit(copy / "results") == 1
    assert "changed provenance" in capsys.readouterr().out


def test_results_alone_say_what_could_not_be_checked(run, tmp_path, capsys):
    assert audit(shutil.copytree(run / "results", tmp_path / "sent")) == 3
    text = capsys.readouterr().out
    assert "Could not check the input elsewhere/file-" in text
    assert "intermediate files" in text
    assert "Problem" not in text


def test_confidential_data_are_found_without_the_work_that_names_them(copy, capsys):
    shutil.rmtree(copy / "work")
    assert audit(copy / "results") == 3
    assert "5 input files" in capsys.readouterr().out


def test_a_newer_format_is_refused(copy):
    (copy / "results" / "provenance.json").write_text('{"format": 99}')
    with pytest.raises(UserError, match="newer cpueflow"):
        audit(copy / "results")


def test_a_year_is_traced_to_its_raw_lines(run, capsys):
    assert audit(run / "results", [NAME, "2019"]) == 0
    kept = pl.read_csv(one(run, TARGETS["input"])).filter(pl.col("boat") != "Secret Maru 7").height
    text = capsys.readouterr().out
    assert f"kept: {kept} rows" in text
    assert "120 valid rows of 2019 between lines 2 and 121 of 2019.csv" in text
    assert "poisson" in text


def test_a_recomputation_tells_rounding_from_a_difference(tmp_path):
    for name, value in {"a": "1.00000", "b": "1.00001", "c": "1.01", "d": ""}.items():
        (tmp_path / name).write_text(f"year,index\n2020,{value}\n")
    assert first_difference(tmp_path / "a", tmp_path / "b") is None
    assert "line 2, index" in first_difference(tmp_path / "a", tmp_path / "c")
    assert "empty" in first_difference(tmp_path / "a", tmp_path / "d")


def test_the_crate_holds_the_data_only_on_request(run, tmp_path):
    crate(run / "results", tmp_path / "run.zip")
    with zipfile.ZipFile(tmp_path / "run.zip") as packed:
        assert all(name.startswith(("results/", "ro-crate-")) for name in packed.namelist())
        assert f"results/{FOLDER}/index.csv" in packed.namelist()
    action = ROCrate(tmp_path / "run.zip").get("#run")
    assert {it["sha256"] for it in action["object"]} == set(provenance_of(run)["inputs"].values())
    crate(run / "results", tmp_path / "whole", with_data=True)
    assert (tmp_path / "whole" / "data" / DATA / "2018.csv").exists()


def test_the_crate_is_of_the_version_that_its_profile_is_defined_on(run, tmp_path):
    # Process Run Crate 0.5 is a profile of RO-Crate 1.1, and roc-validator 0.13.0 fails any other version under it.
    crate(run / "results", tmp_path / "crate")
    metadata = json.loads((tmp_path / "crate" / "ro-crate-metadata.json").read_text())
    claims = {entity["@id"]: entity["conformsTo"]["@id"] for entity in metadata["@graph"] if "conformsTo" in entity}
    assert claims == {
        "./": "https://w3id.org/ro/wfrun/process/0.5",
        "ro-crate-metadata.json": "https://w3id.org/ro/crate/1.1",
    }
    assert metadata["@context"][0] == "https://w3id.org/ro/crate/1.1/context"


def test_a_users_resources_leave_the_gpu_profiles_request_in_place(copy):
    options = ["--forcerun", "select", "--profile", "slurm-gpu", "--dry-run", "--set-resources", "select:mem_mb=16000"]
    resources = re.findall(r"resources: (.*gpu=.*)", cpueflow(copy, "run", "config.yaml", *options).text)
    assert resources and all("gpu=1" in line and "mem_mb=16000" in line for line in resources)


def test_snakemakes_own_report_is_made(run, tmp_path):
    snakemake(run, "--report", tmp_path / "run.html")
    assert "index.csv" in (tmp_path / "run.html").read_text()
