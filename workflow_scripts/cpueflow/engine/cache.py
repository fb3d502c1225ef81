"""Makes JAX's compilation cache safe for jobs that run together or are killed.

JAX writes an entry in place and never writes it again, so a torn one would cost a compilation in every later job.
"""

import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any


def write_entries_whole() -> None:
    """This reaches into JAX. If that part of it has moved, its own writing stays, which is slower but not wrong."""
    with suppress(ImportError):
        from jax._src.lru_cache import _CACHE_SUFFIX, LRUCache

        in_place = LRUCache.put

        def put(cache: Any, key: str, value: bytes) -> None:
            if getattr(cache, "eviction_enabled", True) or "://" in str(cache.path):
                in_place(cache, key, value)
                return
            partial = Path(cache.path, f".{uuid.uuid4().hex}.partial")
            partial.write_bytes(value)
            partial.replace(partial.with_name(f"{key}{_CACHE_SUFFIX}"))

        LRUCache.put = put  # type: ignore[method-assign, assignment]
