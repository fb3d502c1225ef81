"""What each job of the current run is doing, or how it ended. The console shows it, and the run's status follows it.

Each run has a folder of its own here, so a job that is left from a killed run cannot write in the next run's journal.
"""

import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from cpueflow.core.errors import UserError
from cpueflow.core.files import digest, read_json, write_json, write_text
from cpueflow.core.folders import STATE

JOURNAL = STATE / "journal"
RUN = "CPUEFLOW_RUN"
"""The environment variable in which a run hands its token to its jobs."""
_TOKEN = JOURNAL / "token"
_SPARE, _OBSTACLE = "spare", "obstacle"
Entry = dict[str, Any]
RUNNING, DONE, REUSED, FAILED, SKIPPED = "running", "done", "reused", "failed", "skipped"


def begin(run: str) -> None:
    shutil.rmtree(JOURNAL, ignore_errors=True)
    write_text(JOURNAL / run / _SPARE, " " * 2048)
    write_text(_TOKEN, run)


def token(directory: Path = Path()) -> str | None:
    """That of the last run to have started in the working directory."""
    with suppress(FileNotFoundError, NotADirectoryError, PermissionError):
        return (directory / _TOKEN).read_text()
    return None


def require_current() -> None:
    """A job can outlive the run that asked for it, and the next run may have other settings."""
    if RUN in os.environ and os.environ[RUN] != token():
        raise UserError(f"A newer run has started in {Path.cwd()}, so this one stops and leaves the work to it.")


def _own_folder() -> Path:
    """A job that is run by hand counts as one of the last run."""
    return JOURNAL / (os.environ.get(RUN) or token() or "")


def note(folder: Path, entry: Entry) -> None:
    write_json(_own_folder() / f"{digest(folder.as_posix())[:16]}.json", {"folder": folder.as_posix(), **entry})


def entries(directory: Path = Path()) -> list[Entry]:
    found = []
    for path in (directory / JOURNAL / (token(directory) or "")).glob("[!.]*.json"):
        with suppress(FileNotFoundError, PermissionError):  # Windows gives the second while a job replaces it.
            found.append(read_json(path))
    return sorted(found, key=lambda entry: entry["folder"])


def note_obstacle(message: str) -> None:
    """Note a cause that stops the whole run, such as a full disk. It overwrites a spare file, so it needs no room."""
    with suppress(OSError), (_own_folder() / _SPARE).rename(_own_folder() / _OBSTACLE).open("r+b") as file:
        file.write(message.encode())


def obstacle(run: str, directory: Path = Path()) -> str | None:
    with suppress(OSError):
        return (directory / JOURNAL / run / _OBSTACLE).read_text(encoding="utf-8").strip()
    return None
