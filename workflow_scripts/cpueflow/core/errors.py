"""Mistakes that the user can mend."""

import errno
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import groupby

_WANT_OF_ROOM = {
    errno.ENOSPC: "The disk that holds {} is full. Make room on it",
    errno.EDQUOT: "Your quota on the disk that holds {} is used up. Make room within it",
    errno.EFBIG: "A file is larger than the system allows in {}. Raise the limit (`ulimit -f`) or use another disk",
}


class UserError(ValueError):
    """Shown without a traceback, so its message names the place, the cause and the remedy."""


@contextmanager
def exit_on_mistakes() -> Iterator[None]:
    """For a program's entry point: what the user can mend ends it with a message and no traceback."""
    try:
        yield
    except UserError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        place, cause = error.filename or "a file", error.strerror or error
        otherwise = f"{place}: {cause}. Check the path and its permissions."
        sys.exit(f"Error: {want_of_room(error, error.filename or 'the output') or otherwise}")


def want_of_room(error: BaseException | None, place: object) -> str | None:
    """What to tell the user, if a full disk or a quota lies behind an error in writing to that place."""
    while error:
        # polars gives the system's number only in its text.
        quoted = None if isinstance(error, UserError) else re.search(r"(?i)(?:errno|os error) (\d+)", str(error))
        if words := _WANT_OF_ROOM.get(getattr(error, "errno", None) or (int(quoted[1]) if quoted else 0)):
            return f"{words.format(place)}, and try again."
        error = error.__cause__ or error.__context__
    return None


def suggest(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or lists them."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if nearest := get_close_matches(name.casefold(), by_folded, n=1):
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from: {listing(by_folded.values(), 30)}."


def figure(value: float) -> str:
    """To four digits, or to the unit if it has more. A large one never becomes a power of ten."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def series_of(items: Iterable[object]) -> str:
    """a, b and c."""
    *first, last = [str(item) for item in items] or [""]
    return f"{', '.join(first)} and {last}" if first else last


def runs_of(numbers: Iterable[int]) -> list[list[int]]:
    """Rising numbers, split wherever one is skipped."""
    return [[number for _, number in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]


def spans(numbers: Iterable[int], most: int = 20) -> str:
    """Rising numbers, as in 3, 4, 7–9, 12."""
    runs = runs_of(numbers)
    return listing((text for run in runs for text in ([f"{run[0]}–{run[-1]}"] if len(run) > 2 else run)), most)
