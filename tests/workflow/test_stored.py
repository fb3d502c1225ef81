"""Files that version 0.1.0 wrote must stay readable. Add a folder for a new format, and never rewrite an old one."""

import gzip
import shutil
from pathlib import Path

import pytest

from cpueflow.provenance.archive import Archive
from cpueflow.provenance.trace import trace
from cpueflow.provenance.verify import verify
from cpueflow.workflow.plan import Plan
from cpueflow.workflow.project import load
from workflow.harness import configure

STORED = Path(__file__).parent / "stored" / "format_1"


@pytest.fixture
def archive(tmp_path):
    """The provenance of a small run, with three of its tables."""
    results = tmp_path / "results"
    shutil.copytree(STORED / "north", results / "north")
    (results / "provenance.json").write_bytes(gzip.decompress((STORED / "provenance.json.gz").read_bytes()))
    return Archive.open(results)


def test_an_old_provenance_is_audited(archive):
    findings = verify(archive)
    assert findings.verified == {"result": 3}
    assert {problem.partition(":")[0] for problem in findings.problems} == {"lost result"}


def test_an_old_provenance_is_traced(archive):
    text = "\n".join(trace(archive, "north", "2019"))
    assert "north, 2019: index 1.131" in text
    assert "data/north/2019.csv" in text


def test_an_old_pin_gives_its_model_and_clusters(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fleet = {"recipe": "japan_logbook", "simulate": {}, "pin": str(STORED / "pin.json")}
    settings = Plan(load(configure(tmp_path, {"a": fleet}))).fleets["a"].main.settings
    assert (settings.model.family, settings.selection.strategy) == ("nb2", "none")
    assert settings.clusters.centres["ALB"]["ALB"] == 0.759558
