"""The folders in which jobs write before their output moves into place.

A job on a cluster outlives a killed driver, so the next run clears only the folders of jobs that have surely ended.
"""

import shutil
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cpueflow.core.files import digest
from cpueflow.core.folders import WORK
from cpueflow.workflow.locks import lock

SCRATCH = WORK / ".partial"
_LOCK, _TAKEN = "lock", "taken"
_LONGEST_JOB = 30 * 24 * 3600


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """An empty folder, locked for as long as this process needs it."""
    SCRATCH.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=_machine(), dir=SCRATCH, ignore_cleanup_errors=True) as temporary:
        folder = SCRATCH / Path(temporary).name
        with (folder / _LOCK).open("w") as file:
            # Some network file systems have no locks, so a second file shows that this one was ever locked.
            with suppress(OSError):
                lock(file)
                (folder / _TAKEN).touch()
            yield folder


def clear_abandoned() -> None:
    for folder in SCRATCH.glob("*"):
        with suppress(OSError):  # A folder that is still locked stays.
            if time.time() - folder.stat().st_mtime > _LONGEST_JOB or _ended_here(folder):
                shutil.rmtree(folder)


def _ended_here(folder: Path) -> bool:
    """Many clusters keep locks for each node apart, so a free lock says nothing of another machine's job."""
    if not folder.name.startswith(_machine()) or not (folder / _TAKEN).exists():
        return False
    with (folder / _LOCK).open("r+") as file:
        lock(file)
    return True


def _machine() -> str:
    return f"{digest(socket.gethostname())[:12]}-"
