"""`cpueflow compare OLD NEW`: what differs between two sets of results, and how the index moved."""

from pathlib import Path

from cpueflow.provenance.archive import Archive
from cpueflow.provenance.changes import comparison


def compare(old: Path, new: Path) -> None:
    print("\n".join(comparison(Archive.open(old), Archive.open(new))))
