"""Tests for a full disk after a failure. No log can tell of one, since the logs are on that disk too."""

import os
import tempfile
from pathlib import Path

from cpueflow.core.errors import want_of_room

_PROBE_BYTES = 2**18


def shortage(*folders: Path) -> str | None:
    """What to tell the user, if one of these folders cannot take a small file."""
    for folder in folders:
        try:
            with tempfile.TemporaryFile(dir=folder) as file:
                file.write(os.urandom(_PROBE_BYTES))  # Some disks compress.
                file.flush()
                os.fsync(file.fileno())  # Only now does a network's disk count it against a quota.
        except OSError as error:
            if message := want_of_room(error, folder.resolve()):
                return message
    return None
