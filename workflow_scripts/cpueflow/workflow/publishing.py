"""Copies jobs' files to results/ and private/, and takes away those that no longer hold.

A rule calls this with its files: python -m cpueflow.workflow.publishing OUTPUT... --from INPUT...
"""

import shutil
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from cpueflow.core.errors import UserError, exit_on_mistakes
from cpueflow.core.files import FORMAT, folder_name, sha256, slug, write_json
from cpueflow.core.folders import PIN, PRIVATE, PROVENANCE, RECORD, RESULTS, WORK, read_record, read_stored
from cpueflow.provenance import history
from cpueflow.workflow.records import holds, job_folder

LEDGERS = WORK / "published"
"""What each publication put in results/ and private/. Only those files are ever removed."""
_LISTS = {RESULTS: "files", PRIVATE: "private"}


def shareable(folders: Iterable[Path], top: Path = RESULTS) -> dict[str, tuple[Path, str]]:
    """For each path under `top`, the job's file that it is a copy of, and that file's digest."""
    copies = {}
    for folder in folders:
        record = read_record(folder)
        fleet = record["identity"]["fleet"]
        for name, digest in record["outputs"].items():
            if name.startswith(f"{top}/"):
                place = Path(fleet and folder_name(fleet), name.removeprefix(f"{top}/"))
                copies[place.as_posix()] = folder / name, digest
    return copies


def publish(output: Path, folders: list[Path]) -> None:
    """The publication is known by the file or folder under results/ that holds `output`."""
    name = output.relative_to(RESULTS).parts[0]
    copies, path = {top: shareable(folders, top) for top in _LISTS}, LEDGERS / f"{slug(name)}.json"
    if output.relative_to(RESULTS).as_posix() not in copies[RESULTS]:
        raise UserError(f"{output} cannot be made, since a job that it needs has failed.")
    earlier = read_stored(path) if path.exists() else {}
    for top, key in _LISTS.items():
        remove((old for old in earlier.get(key, []) if old not in copies[top]), top)
    # With work/ gone there is no ledger, and a fit that is private now may be left from a run that shared it.
    remove(place for place in copies[PRIVATE] if place not in copies[RESULTS])
    ledger = {"format": FORMAT, "jobs": None} | {key: list(copies[top]) for top, key in _LISTS.items()}
    write_json(path, ledger)
    for target, (source, digest) in ((top / place, it) for top in _LISTS for place, it in copies[top].items()):
        if sha256(source) != digest:
            raise UserError(f"{source} is not as its job wrote it. Delete that job's folder and run again.")
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{target.name}.partial")
        shutil.copyfile(source, partial)
        partial.replace(target)
    write_json(path, ledger | {"jobs": {folder.as_posix(): read_record(folder)["key"] for folder in folders}})
    if name == PROVENANCE:
        history.keep()


def withdraw_stale(is_wanted: Callable[[Path], bool]) -> None:
    """A stale result is worse than none. One stays only if its jobs still hold and are still wanted."""
    for path in LEDGERS.glob("*.json"):
        ledger = read_stored(path)
        jobs = {Path(folder): key for folder, key in (ledger.get("jobs") or {}).items()}
        if not jobs or not all(_is_as_copied(folder, key) and is_wanted(folder) for folder, key in jobs.items()):
            for top, key in _LISTS.items():
                remove(ledger.get(key, []), top)
            path.unlink()


def _is_as_copied(folder: Path, key: str) -> bool:
    return (folder / RECORD).is_file() and read_record(folder).get("key") == key and holds(folder)


def remove(names: Iterable[str], top: Path = RESULTS) -> None:
    """A pin stays, since the next run may need it."""
    for name in names:
        path = top / name
        if path.name != PIN and ".." not in path.parts and path.is_relative_to(top):
            path.unlink(missing_ok=True)
            remove_empty_parents(path)


def remove_empty_parents(path: Path) -> None:
    with suppress(OSError):
        for parent in path.parents[:-2]:
            parent.rmdir()


if __name__ == "__main__":
    with exit_on_mistakes():
        publish(Path(sys.argv[1]), [job_folder(Path(name)) for name in sys.argv[sys.argv.index("--from") + 1 :]])
