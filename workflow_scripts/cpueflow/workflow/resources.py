"""What a job asks of a scheduler, from the size of its input. The estimates err upwards, and a retry doubles them."""

from collections.abc import Callable
from contextlib import suppress
from math import ceil
from pathlib import Path
from typing import Any

from cpueflow.core.files import read_json

FITTING_STEPS = ("fit_family", "fit_structure", "validate", "select", "bootstrap", "self_test", "size_model")
"""The steps that use a GPU, if there is one."""
Size = dict[str, int]


def memory_mb(size: Size, attempt: int) -> int:
    tables = 6 * size.get("bytes", 0) + 1_500 * size.get("rows", 0)
    # In each step, a few factors hold a number for each vertex with each other vertex and each vessel then fishing.
    fields = 8 * 8 * size.get("steps", 0) * size.get("vertices", 0) * _front(size)
    return ceil(1_500 + (tables + fields + 6 * 8 * _front(size) ** 2) / 1e6) * 2 ** (attempt - 1)


def minutes(size: Size, attempt: int) -> int:
    factors = size.get("steps", 0) * size.get("vertices", 0) * _front(size) ** 2
    one_fit = 1 + size.get("rows", 0) / 2_000 + factors / 1e8
    seconds = size.get("bytes", 0) / 2e6 + size.get("fits", 1) * one_fit
    return ceil(10 + seconds / 60) * 2 ** (attempt - 1)


def _front(size: Size) -> int:
    return size.get("vertices", 0) + size.get("vessels", 0)


def gpus(device: str, on_gpu_nodes: bool) -> int:
    """`device: gpu` always asks for a card, and `auto` does where the profile says that there are some."""
    return int(device == "gpu" or (device == "auto" and on_gpu_nodes))


def _asking(size: Callable[[Any], Size]) -> dict[str, Any]:
    """Snakemake asks again once a job's inputs exist."""
    return {
        "mem_mb": lambda wildcards, input, attempt: memory_mb(size(input), attempt),
        "runtime": lambda wildcards, input, attempt: minutes(size(input), attempt),
    }


def _size_of_tables(inputs: Any) -> Size:
    paths = [file for path in map(Path, inputs) for file in (path, path / "rows.parquet") if file.is_file()]
    packed = (".gz", ".zip", ".xlsx", ".parquet")
    return {"bytes": sum(path.stat().st_size * (8 if path.suffix.lower() in packed else 1) for path in paths)}


def _size_of_model(inputs: Any) -> Size:
    size: Size = {}
    with suppress(OSError):
        prepared = read_json(Path(inputs.rows).with_name("prepared.json"))
        size |= {key: prepared[key] for key in ("rows", "steps", "vessels") if key in prepared}
        if domain := inputs.get("domain"):
            size["vertices"] = read_json(Path(domain, "domain.json"))["vertices"]
    return size


tables = _asking(_size_of_tables)


def fitting(fits: int) -> dict[str, Any]:
    """For a job of about this many fits."""
    return _asking(lambda inputs: _size_of_model(inputs) | {"fits": fits})
