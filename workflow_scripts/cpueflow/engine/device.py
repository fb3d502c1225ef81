"""Which processor the engine runs on. CPUEFLOW_DEVICE chooses: auto, cpu or gpu."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib.util import find_spec
from typing import Any

from cpueflow.core.errors import UserError
from cpueflow.engine import host

VARIABLE = "CPUEFLOW_DEVICE"
_GPU_BATCH = 10


def choose() -> Any:
    """The JAX device. Asking for a GPU where there is none is an error."""
    from cpueflow.engine.runtime import jax

    wanted = _wanted()
    if wanted not in ("auto", "cpu", "gpu"):
        raise UserError(f"CPUEFLOW_DEVICE must be auto, cpu or gpu, not {wanted!r}.")
    try:
        return jax.devices(None if wanted == "auto" else wanted)[0]
    except RuntimeError as error:
        raise UserError(
            "The device is set to gpu, but JAX finds no GPU. Install cpueflow[cuda] on a machine with an NVIDIA "
            "card and its driver, or set the device to cpu."
        ) from error


def environment_for(device: str) -> dict[str, str]:
    """For a process of its own. Unless told not to, JAX starts CUDA even to list the CPU, and holds some of a card."""
    return {VARIABLE: device, **({"JAX_PLATFORMS": "cpu"} if device == "cpu" else {})}


def describe() -> str:
    """The device's name, for the record."""
    return f"{choose().platform}: {choose().device_kind}" if is_gpu() else "cpu"


def is_gpu() -> bool:
    """Without a GPU plug-in the answer needs no JAX."""
    if _wanted() == "cpu" or (_wanted() == "auto" and not _has_plugins()):
        return False
    return choose().platform != "cpu"


@cache
def _has_plugins() -> bool:
    return find_spec("jax_plugins") is not None


@contextmanager
def running() -> Iterator[None]:
    """Around the engine's work, on the host and on the chosen device."""
    with ExitStack() as stack:
        stack.enter_context(host.running())
        if is_gpu():
            from cpueflow.engine.runtime import running_on

            stack.enter_context(running_on(choose()))
        yield


def insists() -> bool:
    return _wanted() == "gpu"


def batch_size() -> int:
    """How many refits run as one batch. A CPU gains nothing from it."""
    given = os.environ.get("CPUEFLOW_BATCH") or str(_GPU_BATCH if is_gpu() else 1)
    if not given.isdecimal() or not int(given):
        raise UserError(f"CPUEFLOW_BATCH must be a whole number of 1 or more, not {given!r}.")
    return int(given)


def _wanted() -> str:
    return os.environ.get(VARIABLE) or "auto"
