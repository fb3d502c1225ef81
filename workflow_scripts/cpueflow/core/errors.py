"""Mistakes that the user can mend."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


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
        sys.exit(f"Error: {place}: {cause}. Check the path and its permissions, and that the disk has room.")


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
