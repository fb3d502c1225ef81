"""Which processor the engine runs on. CPUEFLOW_DEVICE chooses: auto, cpu or gpu."""

import os
from importlib.util import find_spec
from typing import Any

from cpueflow.core.errors import UserError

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
    """The device's name, for the record. Without a GPU plug-in the answer needs no JAX."""
    if _wanted() == "cpu" or (_wanted() == "auto" and not find_spec("jax_plugins")):
        return "cpu"
    device = choose()
    return "cpu" if device.platform == "cpu" else f"{device.platform}: {device.device_kind}"


def is_gpu() -> bool:
    return choose().platform != "cpu"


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
