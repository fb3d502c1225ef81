"""`cpueflow compare OLD NEW`: what differs between two sets of results, and how the index moved."""

from pathlib import Path

from cpueflow.workflow.changes import Results, comparison


def compare(old: Path, new: Path) -> None:
    print("\n".join(comparison(Results.at(old), Results.at(new))))
