"""Sets this process up for the engine's work on the CPU. It needs no JAX."""

import ctypes
import os
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

THREADS = "PJRT_NPROC"
"""The variable that gives the number of threads, to BLAS as it does to XLA."""


def cache_folder() -> Path:
    """JAX's own, if the user has named one on this machine."""
    if (named := os.environ.get("JAX_COMPILATION_CACHE_DIR")) and "://" not in named:
        return Path(named)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cpueflow"


def running() -> AbstractContextManager[Any]:
    """On one thread by default: the blocks are too small to share, and sums' last bits change with the threads."""
    _keep_freed_memory()
    return thread_pools().limit(limits=int(os.environ.get(THREADS, 1)), user_api="blas")


@cache
def thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  Its BLAS must be loaded to be limited.

    return ThreadpoolController()


@cache
def _keep_freed_memory() -> None:
    """Stop glibc returning each large array to the system: faulting its pages in again doubled a kernel's time."""
    with suppress(OSError, AttributeError, TypeError):
        mallopt = ctypes.CDLL(None).mallopt
        for option, value in ((-1, 2**30), (-4, 0), (-8, 1)):  # trim threshold, mapped blocks, arenas
            mallopt(option, value)
