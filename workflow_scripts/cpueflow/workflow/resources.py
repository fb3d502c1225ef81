"""What a job asks of a scheduler, from the size of its input. The estimates err upwards, and a retry doubles them."""

from math import ceil
from typing import Any

FITTING_STEPS = ("fit_family", "fit_structure", "validate", "search", "bootstrap", "self_test")
"""The steps that use a GPU, if there is one."""


def memory_mb(order: dict[str, Any], attempt: int) -> int:
    size = order["size"]
    tables = 6 * size.get("bytes", 0) + 2_500 * size.get("rows", 0)
    # A few dozen dense matrices of knots by knots for each year, with the mesh's margin.
    fields = 30 * 8 * size.get("years", 0) * (1.5 * size.get("knots", 0)) ** 2
    return ceil(1_500 + (tables + fields) / 1e6) * 2 ** (attempt - 1)


def minutes(order: dict[str, Any], attempt: int) -> int:
    size = order["size"]
    fields = size.get("years", 0) * (1.5 * size.get("knots", 0)) ** 3
    one_fit = 1 + size.get("rows", 0) / 2_000 + fields / 1e7
    seconds = size.get("bytes", 0) / 2e6 + size.get("fits", 1) * one_fit
    return ceil(10 + seconds / 60) * 2 ** (attempt - 1)


def gpus(order: dict[str, Any], on_gpu_nodes: bool) -> int:
    """`device: gpu` always asks for a card, and `auto` does where the profile says that there are some."""
    device = order["identity"]["device"]
    return int(device == "gpu" or (device == "auto" and on_gpu_nodes))
