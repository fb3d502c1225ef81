"""What each job of the current run is doing, or how it ended. The console shows it, and a further pass reads it."""

import shutil
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from cpueflow.core.files import digest, read_json, write_json, write_text
from cpueflow.core.folders import STATE

JOURNAL = STATE / "journal"
_TOKEN = JOURNAL / "token"
Entry = dict[str, Any]
RUNNING, DONE, REUSED, FAILED = "running", "done", "reused", "failed"


def begin() -> None:
    shutil.rmtree(JOURNAL, ignore_errors=True)
    write_text(_TOKEN, uuid.uuid4().hex)


def token(directory: Path = Path()) -> str | None:
    """It changes whenever a run starts in the working directory."""
    with suppress(OSError):
        return (directory / _TOKEN).read_text()
    return None


def note(folder: Path, entry: Entry) -> None:
    write_json(JOURNAL / f"{digest(folder.as_posix())[:16]}.json", {"folder": folder.as_posix(), **entry})


def entries(directory: Path = Path()) -> list[Entry]:
    found = []
    for path in (directory / JOURNAL).glob("[!.]*.json"):
        with suppress(FileNotFoundError, PermissionError):  # Windows gives the second while a job replaces it.
            found.append(read_json(path))
    return sorted(found, key=lambda entry: entry["folder"])


def in_state(state: str, directory: Path = Path()) -> list[Entry]:
    return [entry for entry in entries(directory) if entry["state"] == state]
