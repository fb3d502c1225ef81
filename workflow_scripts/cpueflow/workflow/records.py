"""The record that a finished job leaves in its folder, and the chain of them back to the data files."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from cpueflow.core.errors import UserError
from cpueflow.core.folders import read_record

Record = dict[str, Any]


def job_folder(path: Path) -> Path:
    """The folder of the job that made an output: the output itself, or else the folder that holds it."""
    return path.parent if path.suffix else path


def lineage(folders: Iterable[Path | str]) -> dict[str, Record]:
    """These jobs and all that led to them, by folder, each after its inputs."""
    found: dict[str, Record] = {}

    def visit(folder: str) -> None:
        if folder not in found:
            record = read_record(Path(folder))
            for earlier in record["read"]:
                visit(earlier)
            found[folder] = record

    for folder in folders:
        visit(Path(folder).as_posix())
    return found


def by_fleet(folders: Iterable[Path]) -> dict[str, Path]:
    return {read_record(folder)["identity"]["fleet"]: folder for folder in folders}


def files_read(records: Mapping[str, Record]) -> dict[str, str]:
    """The digests of the user's files that these jobs read, by the names that the settings give them."""
    return {name: sha256 for record in records.values() for name, (_, sha256) in record["files"].items()}


def censor_of(confidential: bool, records: Mapping[str, Record]) -> dict[str, Any]:
    """The fields of a `Censor` for what is shared of these jobs."""
    steps = ("ingest", "filter", "prepare", "sizes")
    readers = {folder: record for folder, record in records.items() if record["identity"]["step"] in steps}
    return {"confidential": confidential, "files": files_read(readers), "jobs": list(readers)}


def holds(folder: Path) -> bool:
    """Whether a job and those before it are all there, each having read what the earlier ones hold now."""
    try:
        records = lineage([folder])
    except UserError:
        return False
    read = (it for record in records.values() for it in record["read"].items())
    return all(files.items() <= records[earlier]["outputs"].items() for earlier, files in read)
