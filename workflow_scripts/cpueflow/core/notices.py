"""What the library tells the analyst on the way: anything left out, guessed or doubtful."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Literal

from cpueflow.core.errors import UserError

GRAVE = "doubtful trend"
"""The topic of the warnings that head every summary."""


@dataclass(frozen=True)
class Notice:
    level: Literal["note", "warning"]
    topic: str
    message: str
    """Plain sentences for the console and the report. They name no vessel or trip, and quote no record."""
    detail: str = ""
    """Sentences for the console alone, which may name vessels, files, rows and their values."""

    @property
    def in_full(self) -> str:
        return f"{self.message} {self.detail}".rstrip()

    @property
    def is_grave(self) -> bool:
        return self.level == "warning" and self.topic == GRAVE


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


@contextmanager
def about(subject: str) -> Iterator[None]:
    """The notices and the mistakes of the block start with the name of the source or region that they concern."""
    try:
        with collecting() as given:
            yield
    except UserError as error:
        raise UserError(f"{subject}: {error}") from None
    finally:
        for notice in given:
            give(replace(notice, message=f"{subject}: {notice.message}"))


def note(topic: str, message: str, detail: str = "") -> None:
    give(Notice("note", topic, message, detail))


def warn(topic: str, message: str, detail: str = "") -> None:
    give(Notice("warning", topic, message, detail))


def alarm(message: str, detail: str = "") -> None:
    """Warn of something that could reverse the index's trend."""
    warn(GRAVE, message, detail)


def give(notice: Notice) -> None:
    notices = _collected.get()
    if notices is not None and notice not in notices:
        notices.append(notice)
