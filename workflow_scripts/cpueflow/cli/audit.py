"""`cpueflow audit`: verify results, trace a number, or compute it all again."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from cpueflow.core.errors import UserError
from cpueflow.core.folders import PIN, RESULTS
from cpueflow.provenance.archive import Archive
from cpueflow.provenance.recompute import differences
from cpueflow.provenance.verify import verify
from cpueflow.workflow.code import package_digest, versions

HOLDS, BROKEN, PARTLY_CHECKED = 0, 1, 3


def audit(results: Path, trace: list[str] | None = None, recompute: bool = False, cores: str = "all") -> int:
    archive = Archive.open(results)
    checks = verify(archive)
    if not checks.problems:
        if trace:
            from cpueflow.provenance.trace import trace as traced

            print("\n".join(traced(archive, *trace)), end="\n\n")
        _compare_software(archive)
        if recompute:
            checks.problems += _recompute(archive, cores)
    elif trace or recompute:
        print("Nothing was traced or recomputed, since the files are not those on record.")

    counts = ", ".join(f"{n} {kind} {'file' if n == 1 else 'files'}" for kind, n in checks.verified.items())
    print(f"Verified: {counts or 'nothing'}.")
    for gap in checks.unchecked:
        print(f"Could not check {gap}.")
    for problem in checks.problems:
        print(f"Problem: {problem}")
    if checks.problems:
        print("The audit FAILED.")
        return BROKEN
    print("All that is here holds, but not everything could be checked." if checks.unchecked else "The audit passed.")
    return PARTLY_CHECKED if checks.unchecked else HOLDS


def _compare_software(archive: Archive) -> None:
    """Other software is no fault in the results, but it may explain a recomputation that differs."""
    if archive.provenance["cpueflow"]["code"] != package_digest():
        print(f"Note: the run used other code (cpueflow {archive.provenance['cpueflow']['version']}) than this.")
    recorded = archive.provenance["packages"]
    installed = versions(list(recorded))
    for name, version in recorded.items():
        if installed.get(name) != version:
            print(f"Note: the run used {name} {version}; here it is {installed.get(name, 'not installed')}.")


def _recompute(archive: Archive, cores: str) -> list[str]:
    if absent := [archive.own_name(name) for name in archive.provenance["inputs"] if not archive.find(name)]:
        raise UserError(f"The run cannot be recomputed without {absent[0]}. Audit it where its inputs are.")
    config = archive.find(archive.provenance["configuration"])
    overrides = [f"{key}={json.dumps(value)}" for key, value in archive.locations["overrides"].items()]
    # Beside the run, since the work is as confidential as its own and may be as large.
    beside = archive.root if os.access(archive.root, os.W_OK) else None
    with tempfile.TemporaryDirectory(prefix=".recompute-", dir=beside) as directory:
        for pin in archive.results.glob(f"*/{PIN}"):
            (folder := Path(directory) / RESULTS / pin.parent.name).mkdir(parents=True)
            shutil.copy(pin, folder)
        print("Recomputing from the inputs...", flush=True)
        command = [sys.executable, "-P", "-m", "cpueflow.cli", "run", str(config), "--cores", cores]
        command += ["--directory", directory, *(["--config", *overrides] if overrides else [])]
        ran = subprocess.run(command, capture_output=True, text=True, check=False)
        if ran.returncode:
            return [f"the recomputation failed:\n{ran.stderr[-2000:]}"]
        found = list(differences(archive, Path(directory) / RESULTS))
    if not found:
        print("Recomputed: every fleet's index, series, selection and filters agree.")
    return found
