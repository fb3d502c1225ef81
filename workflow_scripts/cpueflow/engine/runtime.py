"""Sets JAX up for the engine. Every module that uses JAX imports this one."""

import hashlib
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from cpueflow.engine import host
from cpueflow.engine.cache import write_entries_whole

os.environ.setdefault(host.THREADS, "1")
# Jobs that share a card take its memory as they need it.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

import jax
from jax.experimental.compilation_cache import compilation_cache

__all__ = ["jax", "running_on"]


def _cache_folder() -> Path:
    """One for each kind of processor, since compiled code uses its instructions and home folders are shared."""
    features = platform.machine()
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        features += next(line for line in lines if line.startswith(("flags", "Features")))
    return host.cache_folder() / hashlib.sha256(features.encode()).hexdigest()[:12]


jax.config.update("jax_enable_x64", True)
jax.config.update("jax_cpu_enable_async_dispatch", False)
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
if not jax.config.values["jax_compilation_cache_dir"]:
    compilation_cache.set_cache_dir(str(_cache_folder()))
write_entries_whole()


@contextmanager
def running_on(device: Any) -> Iterator[None]:
    with jax.default_device(device):
        try:
            yield
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error) or device.platform == "cpu":
                raise
            raise MemoryError(
                "The GPU ran out of memory. Lower CPUEFLOW_BATCH, run fewer jobs on the card at once, or set the "
                "device to cpu."
            ) from error
