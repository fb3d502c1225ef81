"""Spreads the jobs of one machine over its GPUs. Left alone, JAX gives every job the first."""

import os
import random
import re
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count, takewhile
from pathlib import Path
from typing import IO

from cpueflow.core.files import digest
from cpueflow.workflow.locks import lock

VISIBLE = "CUDA_VISIBLE_DEVICES"
"""The cards that a process may use. Slurm sets it to those that it has given the job."""


@contextmanager
def own_card(device: str) -> Iterator[None]:
    """Show this process only the card with the fewest jobs, and count it as one of them. Enter before JAX starts."""
    if device == "cpu" or len(cards := _allowed()) < 2:
        yield
        return
    os.environ[VISIBLE], seat = _take_seat(cards)
    with seat:
        yield


def _allowed() -> list[str]:
    if VISIBLE in os.environ:
        # CUDA reads the list as far as the first entry that names no card, such as -1.
        entries = map(str.strip, os.environ[VISIBLE].split(","))
        return list(takewhile(re.compile(r"\d+|(GPU|MIG)-.+").fullmatch, entries))
    if not (program := shutil.which("nvidia-smi")):
        return []
    # By name, since CUDA numbers the cards in another order than this program does.
    command = [program, "--query-gpu=uuid", "--format=csv,noheader"]
    return re.findall(r"(?m)^GPU-\S+", subprocess.run(command, capture_output=True, text=True, check=False).stdout)


def _take_seat(cards: list[str]) -> tuple[str, IO[str]]:
    """A seat is a locked file, which is free again however its job ends. No card fills a second before all have one."""
    user = digest([socket.gethostname(), os.environ.get("USER") or os.environ.get("USERNAME")])[:12]
    (folder := Path(tempfile.gettempdir(), f"cpueflow-cards-{user}")).mkdir(mode=0o700, exist_ok=True)
    seats = ((row, card) for row in count() for card in cards)
    while True:
        row, card = next(seats)
        seat = (folder / f"{digest(card)[:12]}-{row}").open("a")
        try:
            lock(seat)
            return card, seat
        except BlockingIOError:
            seat.close()
        except OSError:  # With no locks the jobs cannot be counted, but they can still be scattered.
            return random.choice(cards), seat
