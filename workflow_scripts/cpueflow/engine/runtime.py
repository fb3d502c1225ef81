"""Sets JAX up for the engine. Every module that uses JAX imports this one."""

import ctypes
import hashlib
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from cpueflow.engine.cache import write_entries_whole

# One thread: the blocks are too small to share, and sums differ in their last bits with the thread count.
os.environ.setdefault("PJRT_NPROC", "1")
# Jobs that share a card take its memory as they need it.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

import jax
from jax.experimental.compilation_cache import compilation_cache

__all__ = ["jax", "running"]


def _cache_folder() -> Path:
    """One for each kind of processor, since compiled code uses its instructions and home folders are shared."""
    features = platform.machine()
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        features += next(line for line in lines if line.startswith(("flags", "Features")))
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(home) / "cpueflow" / hashlib.sha256(features.encode()).hexdigest()[:12]


def _keep_freed_memory() -> None:
    """Stop glibc returning each large array to the system: faulting its pages in again doubled a kernel's time."""
    with suppress(OSError, AttributeError, TypeError):
        mallopt = ctypes.CDLL(None).mallopt
        for option, value in ((-1, 2**30), (-4, 0), (-8, 1)):  # trim threshold, mapped blocks, arenas
            mallopt(option, value)


jax.config.update("jax_enable_x64", True)
jax.config.update("jax_cpu_enable_async_dispatch", False)
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
if not jax.config.values["jax_compilation_cache_dir"]:
    compilation_cache.set_cache_dir(str(_cache_folder()))
write_entries_whole()
_keep_freed_memory()


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  JAX calls this LAPACK, so it must be loaded to be limited

    return ThreadpoolController()


@contextmanager
def running(device: Any) -> Iterator[None]:
    """On that device, with BLAS held to the same number of threads as XLA."""
    with jax.default_device(device), _thread_pools().limit(limits=int(os.environ["PJRT_NPROC"]), user_api="blas"):
        try:
            yield
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error) or device.platform == "cpu":
                raise
            raise MemoryError(
                "The GPU ran out of memory. Lower CPUEFLOW_BATCH, run fewer jobs on the card at once, or set the "
                "device to cpu."
            ) from error
