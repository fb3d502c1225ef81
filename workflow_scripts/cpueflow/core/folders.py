"""Where things lie in the working directory, and the record that a finished job leaves."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from cpueflow.core.errors import UserError
from cpueflow.core.files import FORMAT, digest, folder_name, read_json

RESULTS = Path("results")
PRIVATE = Path("private")
"""What the analyst needs and may not share."""
CLASSES = Path("classes")
"""Where a job leaves the size classes' lines of series.csv and series_indices.csv."""
WORK = Path("work")
LOGS = Path("logs")
STATE = Path(".snakemake/cpueflow")
MEMORY = STATE / "remembered"
"""A marker file. If it is missing, Snakemake's records of the jobs in work/ have been lost, and are not trusted."""
WHOLE = "all"
"""In indices.csv, the region of an index that has no regions."""
MAIN = "main"
TIMESTAMP = ".snakemake_timestamp"
"""Snakemake leaves this in every folder that a rule names as its output."""

ELSEWHERE = "elsewhere/"
"""What stands for the folder of a file outside the working directory."""

RECORD = "record.json"
FINDINGS = "findings.json"
FLAGS = "flags.json"
"""Those of a job's findings that flag or withhold years. They are apart, so that no other finding causes a rerun."""
DOUBTS = "doubts.json"
"""All that flags or withholds years of an index, for the indices that are made from it."""
PIN = "pin.json"
PROVENANCE = "provenance.json"
PROVENANCE_FORMAT = 2
FLEET_TABLES = ("index.csv", "series.csv", "selection.csv", "filters.csv", "notices.csv")
OBSERVERS = "_observers-"
"""How the folders of the observers' files start."""
ALL_FLEETS = "all_fleets"
RESERVED_NAMES = (ALL_FLEETS, "assessment", "report.html", "report.docx", PROVENANCE)
LOCATIONS = WORK / "locations.json"
"""Where the user's files were. It holds absolute paths and the data files' names, so it is not in the provenance."""


def assessment_folder(stock: str) -> Path:
    """A run of several stocks has a folder for each that is named."""
    return RESULTS / "assessment" / (stock and folder_name(stock))


def log_path(folder: Path) -> Path:
    return LOGS / f"{folder.relative_to(WORK)}.log"


def read_stored(path: Path, newest: int = FORMAT) -> dict[str, Any]:
    """A JSON file that cpueflow wrote, if this version can read it."""
    try:
        stored = read_json(path)
        newer = stored["format"] > newest
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}. Check the path, and that the run came to its end.") from None
    except (ValueError, KeyError, TypeError):
        raise UserError(f"{path}: damaged, or not written by cpueflow. Restore it, or run again.") from None
    if newer:
        raise UserError(f"{path}: written in format {stored['format']} by a newer cpueflow. Upgrade to read it.")
    return stored


def read_provenance(results: Path) -> dict[str, Any]:
    return read_stored(results / PROVENANCE, PROVENANCE_FORMAT)


def key_of(identity: dict[str, Any]) -> str:
    """What a job is known by in the store and the provenance."""
    return digest(identity)[:16]


def read_record(folder: Path) -> dict[str, Any]:
    return read_stored(folder / RECORD)


def leaves(tree: Any) -> Iterator[Any]:
    """The values at the ends of nested lists and dicts, as a job's inputs are."""
    if isinstance(tree, dict | list):
        for branch in tree.values() if isinstance(tree, dict) else tree:
            yield from leaves(branch)
    elif tree is not None:
        yield tree


def map_leaves(tree: Any, change: Callable[[Any], Any]) -> Any:
    """The same nesting with each leaf changed. A leaf that is or becomes None is left out."""
    if isinstance(tree, dict):
        return {name: new for name, old in tree.items() if (new := map_leaves(old, change)) is not None}
    if isinstance(tree, list):
        return [new for old in tree if (new := map_leaves(old, change)) is not None]
    return None if tree is None else change(tree)


def source_label(number: int) -> str:
    """How the folders of one source's files start, in a joint analysis."""
    return f"source{number + 1}-"
