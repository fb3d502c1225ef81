"""Keeps a second run out of a working directory.

The run holds a lock which, unlike Snakemake's, ends with the process however that ends. It also leaves a file named
for its machine and process. That tells the user who is there and, on a file system with no locks, bars the way itself.
"""

import atexit
import os
import socket
from contextlib import suppress
from pathlib import Path
from typing import IO

import psutil

from cpueflow.core.errors import UserError
from cpueflow.core.folders import STATE
from cpueflow.workflow.locks import lock

_CLAIMS = STATE / "claims"
_LOCKED, _UNLOCKED = "locked", "unlocked"
_held: list[IO[str]] = []


def take_directory() -> None:
    _CLAIMS.mkdir(parents=True, exist_ok=True)
    _held.append((STATE / "lock").open("a"))
    try:
        lock(_held[-1])
        kind = _LOCKED
    except BlockingIOError:
        raise UserError(_busy(sorted(_CLAIMS.glob(f"{_LOCKED} *")))) from None
    except OSError:
        kind = _UNLOCKED
    # Each run claims before it looks, so of two that start together at least one sees the other.
    own = _CLAIMS / f"{kind} {os.getpid()} {socket.gethostname()}"
    own.touch()
    atexit.register(own.absolute().unlink, missing_ok=True)
    for claim in set(_CLAIMS.glob("*locked * *")) - {own}:
        if not (kind == _parts(claim)[0] == _LOCKED or _has_ended(claim)):
            own.unlink()
            raise UserError(
                f"{_busy([claim])} This file system has no locks to tell whether that run was killed. "
                f"If it was, delete the file '{claim.absolute()}'."
            )
        claim.unlink(missing_ok=True)


def _parts(claim: Path) -> list[str]:
    return claim.name.split(" ", 2)


def _has_ended(claim: Path) -> bool:
    _, process, machine = _parts(claim)
    if machine != socket.gethostname():
        return False
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(int(process)).status() == psutil.STATUS_ZOMBIE
    return True


def _busy(claims: list[Path]) -> str:
    who = "".join(f" (process {process} on {machine})" for _, process, machine in map(_parts, claims))
    return f"Another run is working in {Path.cwd()}{who}. Wait for it, or use another --directory."
