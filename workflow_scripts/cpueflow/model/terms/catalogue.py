"""What a model's terms learn from its rows: levels, bases, time steps and scales. It is saved in place of the rows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from cpueflow.core import limits
from cpueflow.core.errors import UserError, listing
from cpueflow.model.formula.design import Design, Smooths
from cpueflow.model.formula.levels import find_levels, record_levels, restore_levels
from cpueflow.model.formula.term_sets import Terms
from cpueflow.model.spec import Spec
from cpueflow.model.terms.blocks import Blocks, find_blocks
from cpueflow.model.terms.matern import Operator
from cpueflow.model.terms.sites import Sites, column

_MOST_STEPS = 2000


@dataclass(frozen=True, eq=False)
class Catalogue:
    spec: Spec
    rows: pl.DataFrame | None
    record: dict[str, Any] = field(default_factory=dict)
    """Plain JSON values. What is missing from it is learned from the rows."""
    spread: float = 1.0
    """The size of a large effect."""
    smooths: Smooths = field(default_factory=dict)
    """Those just learned, which still hold their values in the rows."""

    def remember(self, key: str, learn: Callable[[pl.DataFrame], Any]) -> Any:
        if key not in self.record:
            assert self.rows is not None, "a saved model holds all that its terms learned"
            self.record[key] = learn(self.rows)
        return self.record[key]

    def design(self, key: str, formula: Terms, fitted: np.ndarray | None = None) -> Design:
        def learn(rows: pl.DataFrame) -> dict[str, Any]:
            used = np.ones(rows.height, dtype=bool) if fitted is None else fitted
            return Design.learn(formula, rows, used, self.spec.smooth_knots, self.spec.category, self.smooths).record()

        design = Design.restore(formula, self.remember(f"design of {key}", learn))
        learned = {each: self.smooths[each][0] for each in design.bases if each in self.smooths}
        return replace(design, bases=design.bases | learned, coding=self.spec.coding)

    def spreads(self, key: str, design: Design) -> np.ndarray:
        """For each column, the size of a large coefficient."""

        def learn(rows: pl.DataFrame) -> list[float]:
            matrix = design.matrix(rows)
            counts = (matrix != 0).sum(0)
            if not len(counts):
                raise UserError(f"{key} has no terms. Write 1 for an intercept, or leave it out.")
            if not counts.all():
                empty = listing(np.array(design.columns)[counts == 0])
                raise UserError(f"In {key}, {empty} is zero in every row, so nothing can vary with it. Leave it out.")
            return (self.spread * np.sqrt(counts / matrix.power(2).sum(0))).tolist()

        return np.array(self.remember(f"spreads of {key}", learn))

    @cached_property
    def steps(self) -> list[Any]:
        """Those that have effects: the observed and extra ones and, if any term links them, those between."""
        if not self.spec.has_timed_terms:
            return []
        return restore_levels(self.remember("steps", lambda rows: record_levels(self._steps(rows))))

    def _steps(self, rows: pl.DataFrame) -> list[Any]:
        time = str(self.spec.time)
        steps = self.with_extra_time(find_levels(column(rows, time)))
        if not self.spec.is_serial:
            return steps
        if not all(isinstance(step, int | float) and step == int(step) for step in steps):
            raise UserError(
                f"An AR(1) process or a random walk needs whole numbers in {time!r}, such as years. "
                "For quarters, use 4 × year + quarter."
            )
        span = int(steps[-1] - steps[0]) + 1
        limits.require(span, _MOST_STEPS, "time steps", f"The column {time!r}", "Number the steps 1, 2, 3 and so on.")
        return list(range(int(steps[0]), int(steps[-1]) + 1))

    def with_extra_time(self, observed: list[Any]) -> list[Any]:
        if not self.spec.extra_time:
            return observed
        if not all(isinstance(step, int | float) for step in observed):
            raise UserError(f"extra_time needs numbers in the column {self.spec.time!r}, such as years.")
        return sorted({*observed, *self.spec.extra_time})

    @cached_property
    def blocks(self) -> Blocks:
        levels = self.remember("blocks", lambda rows: find_blocks(self.spec, rows)) if self.spec.block_columns else []
        return Blocks(self.spec, levels)

    @cached_property
    def categories(self) -> list[Any]:
        if (name := self.spec.category) is None:
            return []
        return restore_levels(self.remember("categories", lambda rows: record_levels(find_levels(column(rows, name)))))

    @cached_property
    def operator(self) -> Operator:
        assert self.spec.mesh
        return Operator(self.spec.mesh, self.spec.anisotropy)

    def sites(self, frame: pl.DataFrame) -> Sites:
        return Sites(frame, self.spec, self.steps, category_levels=self.categories)
