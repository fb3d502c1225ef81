"""From the length classes of each file to the bins of the compositions."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from cpueflow.core.findings import Kind, tell

_LEAST_CLASSES = 6
_LEAST_FISH = 30
_NEARLY_ALL = 0.98
_POINT = 1e-6
"""The width of a length that was not rounded."""


def with_classes(fish: pl.DataFrame, edges: Sequence[float], marked_at: str | None) -> pl.DataFrame:
    """With the `low` end and the `width` of each row's length class. A file may change its classes between years."""
    parts = []
    for of_file in fish.partition_by("file", "in_millimetres", maintain_order=True):
        usual, found = _spacing(of_file) or _POINT, []
        for own in of_file.partition_by("year", maintain_order=True):
            width = pl.coalesce(pl.col("^width$"), _spacing(own) or usual).clip(_POINT)
            found.append(own.with_columns(width=width))
        parts += [_placed(own, edges, marked_at) for own in pl.concat(found).partition_by("width", maintain_order=True)]
    return pl.concat(parts)


def _spacing(fish: pl.DataFrame) -> float | None:
    """The commonest gap between lengths, if nearly all lie that far apart. None if there are too few to tell."""
    lengths, numbers = fish.group_by("length").agg(pl.sum("fish")).sort("length").to_numpy().T
    if len(lengths) < _LEAST_CLASSES or numbers.sum() < _LEAST_FISH:
        return None
    gaps, gap = np.unique(np.diff(lengths).round(6), return_inverse=True)
    width = max(gaps[np.bincount(gap, np.minimum(numbers[1:], numbers[:-1])).argmax()], _POINT)
    is_on_lattice = _is_whole((lengths - lengths[numbers.argmax()]) / width)
    return float(width) if numbers[is_on_lattice].sum() >= _NEARLY_ALL * numbers.sum() else _POINT


def _is_whole(values: np.ndarray) -> np.ndarray:
    return np.abs(values - np.round(values)) < 1e-4


def _placed(fish: pl.DataFrame, edges: Sequence[float], marked_at: str | None) -> pl.DataFrame:
    """Rows of one file and one width. Lengths such as 32.5 and 37.5 are the middles of their classes."""
    width, commonest, name = fish["width"][0], fish.sort("fish", "length")["length"][-1], fish["file"][0]
    are_edges = _is_whole((np.array(edges) - commonest) / width).all()
    seem_middles = width > _POINT and _is_whole(commonest / width + 0.5) and not are_edges
    if seem_middles and not marked_at:
        tell(Kind.MIDDLES_OF_CLASSES, name=name, width=width)
    shift = width / 2 if marked_at == "middle" or (seem_middles and not marked_at) else 0
    if width > _POINT and not _is_whole((np.array(edges[1:]) - commonest + shift) / width).all():
        tell(Kind.CLASSES_DIVIDED, name=name, width=width)
    return fish.with_columns(low=pl.col("length") - shift)


def as_points(fish: pl.DataFrame, measure: str) -> pl.DataFrame:
    return fish.with_columns(low=measure, width=_POINT)


def share_below(fish: pl.DataFrame, edge: float | None, otherwise: float) -> np.ndarray:
    """Of each row's fish, which are spread evenly through its class. `otherwise` is that of an open end."""
    if edge is None:
        return np.full(fish.height, otherwise)
    return np.clip((edge - fish["low"].to_numpy()).round(9) / fish["width"].to_numpy(), 0, 1)


def in_bins(fish: pl.DataFrame, edges: Sequence[float]) -> pl.DataFrame:
    """A row for each row's part in each `bin`, which is a number from 0. Both tails accumulate."""
    inner, low, width = np.array(edges[1:]), fish["low"].to_numpy(), fish["width"].to_numpy()
    first, last = np.searchsorted(inner, low.round(9), "right"), np.searchsorted(inner, (low + width).round(9), "left")
    row = np.repeat(np.arange(fish.height), last - first + 1)
    number = first[row] + np.arange(len(row)) - np.searchsorted(row, row)
    ends = np.concatenate([[-np.inf], inner, [np.inf]])
    below = [np.clip((ends[number + step] - low[row]).round(9) / width[row], 0, 1) for step in (0, 1)]
    return fish[row].with_columns(bin=number, fish=pl.col("fish") * (below[1] - below[0]))
