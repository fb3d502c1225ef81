"""A model's time steps, and the covariates that change with nothing but time."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from cpueflow.core.errors import listing
from cpueflow.model.formula.design import Design, factor_columns
from cpueflow.model.formula.levels import find_levels, level_codes, level_name, record_levels, restore_levels
from cpueflow.model.terms.catalogue import Catalogue
from cpueflow.model.terms.sites import column


@dataclass(frozen=True, eq=False)
class Timeline:
    catalogue: Catalogue
    designs: list[Design]

    @cached_property
    def name(self) -> str | None:
        """The column of steps: `time`, or else a column of the formula that is called year."""
        spec = self.catalogue.spec
        return spec.time or next((name for name in spec.columns if name.casefold() == "year"), None)

    @cached_property
    def by_step(self) -> dict[str, list[Any]]:
        """The observed steps, and then the value in each of every covariate that changes only with them."""

        def learn(rows: pl.DataFrame) -> dict[str, Any]:
            steps = find_levels(column(rows, str(self.name)))
            codes = level_codes(rows[str(self.name)], steps)
            examples, found = np.zeros(len(steps), dtype=int), {str(self.name): steps}
            examples[codes] = np.arange(len(codes))
            for name in self._covariates:
                if (values := rows[name][examples]).n_unique() > 1 and (values[codes] == rows[name]).all():
                    found[name] = values.to_list()
            return {name: record_levels(values) for name, values in found.items()}

        record = self.catalogue.remember("values by step", learn) if self.name else {}
        return {name: restore_levels(values) for name, values in record.items()}

    @property
    def _covariates(self) -> list[str]:
        spec = self.catalogue.spec
        formulas = [each for part in spec.parts for each in (part.formula, part.spatial_varying, part.time_varying)]
        terms = [term for formula in (*formulas, spec.dispersion) if formula for term in formula.fixed]
        return [name for name in dict.fromkeys(name for term in terms for name in term.columns) if name != self.name]

    @cached_property
    def _factors(self) -> set[str]:
        return {name for design in self.designs for name in factor_columns(design).values()}

    @cached_property
    def _copies(self) -> list[str]:
        """The time column under other names: factors with a level for each step, and rescaled numbers."""

        def is_copy(name: str, values: list[Any]) -> bool:
            if name in self._factors or not _numeric(values) or not _numeric(steps := self.by_step[str(self.name)]):
                return len(set(values)) == len(values)
            return abs(np.corrcoef(steps, values)[0, 1]) > 1 - 1e-9

        return [name for name, values in self.by_step.items() if name == self.name or is_copy(name, values)]

    @cached_property
    def is_factor(self) -> bool:
        """Whether each step has a coefficient."""
        return bool(self._factors & set(self._copies))

    def is_crossed_with(self, name: str) -> bool:
        """Whether each step has a coefficient for each level of this factor."""
        for design in self.designs:
            columns = factor_columns(design)
            for term in design.formula.fixed:
                read = {columns.get(each.label) for each in term.variables}
                if None not in read and name in read and read & set(self._copies):
                    return True
        return False

    @cached_property
    def steps(self) -> list[Any]:
        """Those with an index: the observed ones and, unless time is a factor, the extra ones and any between
        that a term links."""
        if not self.name or self.is_factor:
            return self.by_step[self.name] if self.name else [None]
        is_serial = self.catalogue.spec.is_serial
        return self.catalogue.steps if is_serial else self.catalogue.with_extra_time(self.by_step[self.name])

    def filled(self, grid: pl.DataFrame, warn: bool) -> tuple[pl.DataFrame, np.ndarray]:
        """A grid that has the time column, with what follows from it; and the rows for which that is all known."""
        if not self.name:
            return grid, np.ones(grid.height, dtype=bool)
        times, observed = column(grid, self.name), self.by_step[self.name]
        codes, known, held = level_codes(times, observed), level_codes(times, self.steps) >= 0, []
        for name, values in list(self.by_step.items())[1:]:
            own = pl.Series(name, values)[np.maximum(codes, 0)]
            if name in self._copies and name not in self._factors and _numeric(values) and _numeric(observed):
                line = np.polynomial.Polynomial.fit(observed, values, 1)
                rescaled = np.where(codes >= 0, own, line(times.cast(float).to_numpy()))
                grid = grid.with_columns(pl.Series(name, rescaled))
            elif name in self._copies or name not in grid.columns:
                grid, known = grid.with_columns(own), known & (codes >= 0)
            elif warn and grid[name].n_unique() == 1:
                held.append(f"{name} = {level_name(grid[name][0])}")
        if held:
            warnings.warn(
                f"The grid holds {listing(held)} in every step, though in the data it changes with {self.name} alone. "
                "Its effect is therefore taken out of the index. To keep it in, leave that column out of the grid.",
                stacklevel=4,
            )
        return grid, known


def _numeric(values: list[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
