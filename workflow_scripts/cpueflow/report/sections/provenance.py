"""What the chapter was computed from."""

from pathlib import PurePath

import polars as pl

from cpueflow.report.fleet import FleetRun
from cpueflow.report.writer import Writer


def write(fleet: FleetRun, paper: Writer) -> None:
    paper.heading("Provenance")
    record = fleet.record("select", "record")
    packages = ", ".join(f"{name} {version}" for name, version in record["packages"].items())
    paper.text(
        f"The final model was fitted by cpueflow (that step's code digest is {record['identity']['code'][:12]}) "
        f"with the seed {fleet.seed}, on the device “{record['device']}”, "
        f"under Python {record['python']} with {packages}.",
    )
    files = fleet.item.get("files", {})
    names = [PurePath(name).name for name in fleet.censor.settings(list(files))]
    table = pl.DataFrame({"file": names, "sha256": list(files.values())})
    paper.table("inputs", "The data files that were read.", table, {"sha256": "SHA-256"})
