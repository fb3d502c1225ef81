"""Files that earlier releases wrote must stay readable. Add a folder for a new format, and never rewrite an old one."""

import gzip
import shutil
from pathlib import Path

import pytest

from cpueflow.provenance.archive import Archive
from cpueflow.provenance.changes import comparison
from cpueflow.provenance.trace import trace
from cpueflow.provenance.verify import verify
from cpueflow.workflow.plan import Plan
from cpueflow.workflow.project import load
from workflow.harness import configure

STORED = Path(__file__).parent / "stored"


@pytest.fixture(params=["format_1", "format_2"])
def archive(tmp_path, request):
    """The provenance of a small run, with three of its tables."""
    results, stored = tmp_path / "results", STORED / request.param
    shutil.copytree(stored / "north", results / "north")
    (results / "provenance.json").write_bytes(gzip.decompress((stored / "provenance.json.gz").read_bytes()))
    return Archive.open(results)


def test_an_old_provenance_is_audited(archive):
    findings = verify(archive)
    assert findings.verified == {"result": len(list(archive.results.glob("north/*")))}
    assert {problem.partition(":")[0] for problem in findings.problems} == {"lost result"}


def test_an_old_provenance_is_traced(archive):
    text = "\n".join(trace(archive, "north", "2019"))
    assert "north, 2019: index 1.131" in text
    assert "Model: stated model (poisson)" in text
    assert text.count("SHA-256") == 4


def test_an_old_provenance_is_compared_with_a_new_one(tmp_path):
    for name in ("format_1", "format_2"):
        shutil.copytree(STORED / name, tmp_path / name)
        (tmp_path / name / "provenance.json").write_bytes(
            gzip.decompress((STORED / name / "provenance.json.gz").read_bytes())
        )
    text = "\n".join(comparison(*(Archive.open(tmp_path / name) for name in ("format_1", "format_2"))))
    assert "Selected model: the same" in text
    assert "mesh.barrier" not in text, "a key that is newer than the old release is no change"


def test_an_old_pin_gives_its_model_and_clusters(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fleet = {"recipe": "japan_logbook", "simulate": {}, "pin": str(STORED / "format_1" / "pin.json")}
    settings = Plan(load(configure(tmp_path, {"a": fleet}))).fleets["a"].main.settings
    assert (settings.model.family, settings.selection.strategy) == ("nb2", "none")
    assert settings.clusters.centres["ALB"]["ALB"] == 0.759558
