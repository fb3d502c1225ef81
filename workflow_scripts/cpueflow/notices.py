"""What the library tells the analyst on the way: anything left out, guessed or doubtful."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Notice:
    """A plain sentence for the console and the report. It names no vessel or trip."""

    level: Literal["note", "warning"]
    topic: str
    message: str


_collected: ContextVar[list[Notice] | None] = ContextVar("notices", default=None)


@contextmanager
def collecting() -> Iterator[list[Notice]]:
    """Gather the notices given inside the block, each once."""
    notices: list[Notice] = []
    token = _collected.set(notices)
    try:
        yield notices
    finally:
        _collected.reset(token)


def note(topic: str, message: str) -> None:
    _give(Notice("note", topic, message))


def warn(topic: str, message: str) -> None:
    _give(Notice("warning", topic, message))


def _give(notice: Notice) -> None:
    notices = _collected.get()
    if notices is not None and notice not in notices:
        notices.append(notice)
