"""What may not go into a file that is passed round."""

from pathlib import Path
from typing import Any

WITHHELD = "(withheld)"
ELSEWHERE = "elsewhere/"
"""What stands for the folder of a file outside the working directory."""


def redacted(value: Any, confidential: bool, parent: str = "") -> Any:
    """Settings with absolute paths cut to their last part, and lists of vessels or trips withheld."""
    if isinstance(value, dict):
        secret = ("vessel", "trip") if confidential and parent in ("keep", "drop", "merge", "ranges") else ()
        return {key: WITHHELD if key in secret else redacted(it, confidential, key) for key, it in value.items()}
    if isinstance(value, list):
        return [redacted(it, confidential, parent) for it in value]
    if isinstance(value, str) and len(value) > 1 and Path(value).is_absolute():
        return f"{ELSEWHERE}{Path(value).name}"
    return value
