"""The blocks of a model's rows: those that share a level of `family_by` and a category, and so a dispersion."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from cpueflow.core import limits
from cpueflow.core.errors import UserError, listing
from cpueflow.model.families import FAMILIES, READING_ROWS, Family
from cpueflow.model.formula.levels import find_levels, level_codes, level_name
from cpueflow.model.spec import Spec
from cpueflow.model.terms.sites import column


def find_blocks(spec: Spec, rows: pl.DataFrame) -> list[list[str]]:
    """The names of the levels of each block that has rows."""
    levels = {name: list(map(level_name, find_levels(column(rows, name)))) for name in spec.block_columns}
    for name, own in levels.items():
        limits.require(len(own), limits.CATEGORIES, "levels", f"The column {name!r}", "Merge them into fewer.")
    if spec.families is not None and set(given := list(spec.families)) != set(found := levels[str(spec.family_by)]):
        raise UserError(
            f"family must give one family for each level of {spec.family_by!r}. The rows have {listing(found, 20)}, "
            f"and it names {listing(given, 20)}."
        )
    codes = pl.DataFrame([level_codes(rows[name], own) for name, own in levels.items()], orient="col")
    return [[own[k] for own, k in zip(levels.values(), row, strict=True)] for row in sorted(codes.unique().rows())]


@dataclass(frozen=True, eq=False)
class Blocks:
    spec: Spec
    levels: list[list[str]]
    """As `find_blocks` gives them. It is empty where the rows are all of one kind."""

    @property
    def labels(self) -> list[str]:
        return [", ".join(own) for own in self.levels]

    @property
    def family_names(self) -> list[str]:
        """One a block, or else the model's one."""
        named = self.spec.families
        return [named[own[0]] if named else self.spec.family for own in self.levels] or [self.spec.family]

    @cached_property
    def family(self) -> Family:
        if self.spec.trials or self.spec.censored_upper:
            return READING_ROWS[self.spec.family]
        each = tuple(FAMILIES[name] for name in self.family_names)
        return Family.of_blocks(each) if self.levels else each[0]

    def of(self, frame: pl.DataFrame) -> np.ndarray | None:
        """The number of each row's block."""
        if not self.levels:
            return None
        names = self.spec.block_columns
        known = [list(dict.fromkeys(own)) for own in zip(*self.levels, strict=True)]
        numbers = np.full([len(own) + 1 for own in known], -1)  # A new level has the code −1, which is the last.
        for number, levels in enumerate(self.levels):
            numbers[tuple(own.index(level) for own, level in zip(known, levels, strict=True))] = number
        found = numbers[tuple(level_codes(column(frame, name), own) for name, own in zip(names, known, strict=True))]
        if (found < 0).any():
            new = frame.filter(found < 0).select(names).unique(maintain_order=True).rows()
            raise UserError(
                f"The model was fitted to no rows with the {' and '.join(names)} "
                f"{listing([', '.join(map(level_name, each)) for each in new])}. Use: {listing(self.labels, 20)}."
            )
        return found
