"""Small helpers for files: digests, JSON records and names that are safe as paths."""

import hashlib
import json
import os
import re
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from cpueflow.core.errors import UserError

FORMAT = 1

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the Snakefile, rules/, config/ and envs/ inside the package; a checkout has them at its top.
WORKFLOW = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[1]
RECIPES = WORKFLOW / "config" / "recipes"


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest(value: Any) -> str:
    """The SHA-256 of a value's JSON. The order of keys counts, as it does in a list of named candidates."""
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def write_json(path: Path, value: Any) -> None:
    """Write whole or not at all. NumPy values become plain ones; NaN and infinities become null."""
    text = json.dumps(value, default=lambda array: array.tolist())
    plain = json.loads(text, parse_constant=lambda _: None)
    write_text(path, json.dumps(plain, indent=1, ensure_ascii=False) + "\n")


def write_text(path: Path, text: str) -> None:
    """Write whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}-{threading.get_native_id()}.partial")
    try:
        partial.write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        partial.unlink(missing_ok=True)
        error.filename = str(path)
        raise
    # Windows will not replace a file while another process reads it, as the console does the journal.
    for pause in (0.01, 0.1, 1):
        with suppress(PermissionError):
            partial.replace(path)
            return
        time.sleep(pause)
    partial.replace(path)


def require_writable(*folders: Path) -> None:
    """Each folder must take new files or, if it is not there yet, be possible to make."""
    for folder in folders:
        nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
        if not os.path.isdir(nearest):  # noqa: PTH112 (it does not raise where it may not look)
            raise UserError(f"{nearest} is in the way of a folder. Move it, or work elsewhere with --directory.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise UserError(f"{nearest} is read-only. Allow writing there, or work elsewhere with --directory.")


def files_under(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())


def folder_name(name: str) -> str:
    """A fleet's folder under results/: its name, with `_` for what a shell or a path would give a meaning."""
    return re.sub(r"[^\w .-]|^[ .-]|[ .]$|(?<=\.)\.", "_", name[:60]) or "_"


def slug(name: str) -> str:
    """A name in plain ASCII, for work/ and logs/. One that had to change gets a suffix, so that names stay apart."""
    plain = re.sub(r"[^A-Za-z0-9_-]+|^-", "_", name)[:40]
    return name if plain == name and name else f"{plain}-{digest(name)[:6]}"


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet would run as a formula, made inert by a leading apostrophe."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
