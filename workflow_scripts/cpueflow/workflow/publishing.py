"""Copies finished jobs' shareable files to results/, and takes away those that no longer hold.

The rules call this as `python -m cpueflow.publishing ORDER`. A file that cannot be made has no order.
"""

import shutil
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from cpueflow.core.errors import UserError, exit_on_mistakes
from cpueflow.core.files import FORMAT, read_json, sha256, write_json
from cpueflow.core.folders import PIN, RESULTS, STATE, WORK, read_record, read_stored

LEDGERS = WORK / "published"
"""What each publication put in results/. Only those files are ever removed."""


@dataclass(frozen=True)
class Publication:
    name: str
    sources: dict[str, str]
    """Jobs' folders, and where under results/ each one's files go."""
    files: list[str]
    """The files that it is sure to make."""

    @property
    def order(self) -> Path:
        return STATE / "publications" / f"{self.name}.json"

    @property
    def ledger(self) -> Path:
        return LEDGERS / f"{self.name}.json"

    def is_done(self) -> bool:
        return self.ledger.exists() and read_stored(self.ledger)["sources"] == self.sources


def shareable(sources: dict[str, str]) -> dict[str, tuple[Path, str]]:
    """For each path under results/, the job's file that it is a copy of, and that file's digest."""
    return {
        Path(place, name.removeprefix("results/")).as_posix(): (Path(folder, name), digest)
        for folder, place in sources.items()
        for name, digest in read_record(Path(folder))["outputs"].items()
        if name.startswith("results/")
    }


def publish(publication: Publication) -> None:
    copies = shareable(publication.sources)
    if publication.ledger.exists():
        remove(name for name in read_stored(publication.ledger)["files"] if name not in copies)
    ledger = {"format": FORMAT, "sources": None, "files": list(copies)}
    write_json(publication.ledger, ledger)
    for name, (source, digest) in copies.items():
        if sha256(source) != digest:
            raise UserError(f"{source} is not as its job wrote it. Delete that job's folder and run again.")
        target = RESULTS / name
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{target.name}.partial")
        shutil.copyfile(source, partial)
        partial.replace(target)
    write_json(publication.ledger, ledger | {"sources": publication.sources})


def withdraw_all_but(current: Iterable[Publication]) -> None:
    """A stale result is worse than none."""
    kept = {publication.ledger for publication in current if publication.is_done()}
    for ledger in set(LEDGERS.glob("*.json")) - kept:
        remove(read_stored(ledger)["files"])
        ledger.unlink()


def remove(names: Iterable[str]) -> None:
    """A pin stays, since the next run may need it."""
    for name in names:
        path = RESULTS / name
        if path.name != PIN and ".." not in path.parts and path.is_relative_to(RESULTS):
            path.unlink(missing_ok=True)
            with suppress(OSError):
                for parent in path.parents[:-2]:
                    parent.rmdir()


if __name__ == "__main__":
    with exit_on_mistakes():
        if not sys.argv[1:]:
            raise UserError("The file that was asked for cannot be made, since a step before it failed. See below.")
        publish(Publication(**read_json(Path(sys.argv[1]))))
