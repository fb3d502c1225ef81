"""Finds the files that a configuration names."""

import glob
import os
from collections.abc import Mapping
from fnmatch import fnmatch
from pathlib import Path

from cpueflow.core.errors import UserError, suggest


def find_files(patterns: list[str], base: Path) -> dict[str, Path]:
    """Each file once, by its name relative to `base` (or as given, if absolute), in a fixed order."""
    found: dict[Path, str] = {}
    for pattern in patterns:
        for name in _matches(pattern, base):
            found.setdefault((base / name).resolve(), name)
    return {name: path for path, name in found.items()}


def found_by(pattern: str, files: Mapping[str, Path]) -> dict[str, Path]:
    """Of the files that several patterns have found, those of one."""
    for spelling in (pattern, *map(os.path.expanduser, (pattern, pattern.replace("\\", "/")))):
        if spelling in files:
            return {spelling: files[spelling]}
        wanted = Path(spelling).parts
        if found := {name: path for name, path in files.items() if _fits(Path(name).parts, wanted)}:
            return found
    return {}


def _fits(parts: tuple[str, ...], wanted: tuple[str, ...]) -> bool:
    if not parts or not wanted:
        return parts == wanted
    if wanted[0] == "**":
        return any(_fits(parts[skipped:], wanted[1:]) for skipped in range(len(parts) + 1))
    return fnmatch(parts[0], wanted[0]) and _fits(parts[1:], wanted[1:])


def _matches(pattern: str, base: Path) -> list[str]:
    if "\0" in pattern:
        raise UserError(f"The path {pattern!r} holds a control character. Put it in single quotes, not double.")
    # A name is first taken as it is, since real ones hold brackets, and last as a path typed on Windows.
    for spelling in (pattern, pattern.replace("\\", "/")):
        expanded = os.path.expanduser(spelling)  # noqa: PTH111 (it leaves an unknown ~name alone)
        if os.path.isfile(base / expanded):  # noqa: PTH113 (it does not raise on an overlong name)
            return [expanded]
        names = glob.glob(expanded, root_dir=base, recursive=True)  # noqa: PTH207 (patterns may be absolute)
        # Excel leaves a ~$ lock file beside an open workbook.
        if names := [name for name in names if (base / name).is_file() and not Path(name).name.startswith("~$")]:
            return sorted(names)
    wanted = base / pattern
    if os.path.isdir(wanted):  # noqa: PTH112
        raise UserError(f"{pattern} is a folder. Name the files in it, as in '{pattern.rstrip('/')}/*.csv'.")
    beside = [path.name for path in wanted.parent.iterdir()] if os.path.isdir(wanted.parent) else []  # noqa: PTH112
    hint = f" {suggest(wanted.name, sorted(beside))}" if beside else ""
    raise UserError(f"No file matches {pattern!r}. Paths are relative to the configuration file, in {base}.{hint}")
