"""Rows that a model is evaluated at, with what all of its terms need to know of them worked out once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from cpueflow.model.formula.expression import Expression, require_columns
from cpueflow.model.formula.levels import level_codes
from cpueflow.model.formula.syntax import Node
from cpueflow.model.spec import Spec


def column(frame: pl.DataFrame, name: str) -> pl.Series:
    """A missing column or value is an error."""
    return Expression(Node("name", name)).evaluate(frame)


@dataclass(frozen=True, eq=False)
class Sites:
    frame: pl.DataFrame
    spec: Spec
    time_steps: list[Any]
    source: tuple["Sites", np.ndarray] | None = None
    """Other rows that have the same positions, and which of them each row repeats."""
    lenient: bool = False
    """As in `Mesh.locate`."""
    category_levels: Sequence[Any] = ()
    anywhere: bool = False
    """As in `Mesh.locate`."""

    @cached_property
    def categories(self) -> np.ndarray:
        """Each row's place among the categories, or −1."""
        return level_codes(column(self.frame, str(self.spec.category)), self.category_levels)

    @cached_property
    def steps(self) -> np.ndarray:
        """Each row's place among the time steps, or −1."""
        return level_codes(column(self.frame, str(self.spec.time)), self.time_steps)

    @cached_property
    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's three mesh vertices, and their weights."""
        if self.source:
            (vertices, weights), rows = self.source[0].corners, self.source[1]
            return vertices[rows], weights[rows]
        assert self.spec.mesh and self.spec.xy
        require_columns(self.frame.columns, self.spec.xy, "The spatial field")
        axes = [self.frame[name].cast(float, strict=False).to_numpy() for name in self.spec.xy]
        return self.spec.mesh.locate(np.stack(axes, axis=1), self.lenient, self.anywhere)
