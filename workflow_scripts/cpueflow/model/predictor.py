"""The linear predictor as a sparse matrix on one vector of effects.

The vector holds the coefficients β, each term's random intercepts, the spatial field ω, and then each year's field
z = ω + ε. A row touches z where there is a spatio-temporal field, and ω otherwise.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from scipy import sparse

from cpueflow import limits
from cpueflow.errors import UserError
from cpueflow.model.formula.design import Design, from_slots
from cpueflow.model.formula.expression import Expression, require_columns
from cpueflow.model.formula.levels import find_levels, level_codes, level_name
from cpueflow.model.formula.parsing import Term
from cpueflow.model.formula.syntax import Node
from cpueflow.model.spec import Spec
from cpueflow.model.terms.mesh import Mesh

if TYPE_CHECKING:
    from cpueflow.model.engine.system import System

_MOST_YEARS = 1000


@dataclass(frozen=True, eq=False)
class Grouping:
    """The combinations of levels that have a random intercept."""

    term: Term
    levels: list[list[Any]]
    combinations: np.ndarray

    @classmethod
    def learn(cls, term: Term, data: pl.DataFrame) -> "Grouping":
        levels = [find_levels(variable.expression.evaluate(data)) for variable in term.variables]
        combinations = np.unique(_combine(term, levels, data))
        limits.require(len(combinations), limits.RANDOM_LEVELS, "levels", f"(1|{term.label})", "Use coarser groups.")
        return cls(term, levels, combinations)

    def codes(self, frame: pl.DataFrame) -> np.ndarray:
        """Each row's intercept, or −1 if it has none."""
        combined = _combine(self.term, self.levels, frame)
        places = np.minimum(np.searchsorted(self.combinations, combined), len(self.combinations) - 1)
        return np.where(self.combinations[places] == combined, places, -1)

    @property
    def names(self) -> list[str]:
        codes = zip(*np.unravel_index(self.combinations, [len(each) for each in self.levels]), strict=True)
        return [":".join(level_name(each[k]) for each, k in zip(self.levels, row, strict=True)) for row in codes]


def _combine(term: Term, levels: list[list[Any]], frame: pl.DataFrame) -> np.ndarray:
    pairs = zip(term.variables, levels, strict=True)
    codes = np.array([level_codes(variable.expression.evaluate(frame), known) for variable, known in pairs])
    return np.where((codes < 0).any(0), -1, np.ravel_multi_index(tuple(codes), list(map(len, levels)), mode="clip"))


@dataclass(frozen=True, eq=False)
class Predictor:
    spec: Spec
    design: Design
    data: pl.DataFrame

    @cached_property
    def groups(self) -> list[Grouping]:
        return [Grouping.learn(term, self.data) for term in self.design.formula.random]

    @property
    def mesh(self) -> Mesh:
        assert self.spec.mesh is not None
        return self.spec.mesh

    @cached_property
    def years(self) -> list[Any]:
        """Those with a field of their own."""
        if self.spec.spatiotemporal == "off":
            return []
        years = find_levels(self._times(self.data))
        if self.spec.spatiotemporal == "iid":
            return years
        if not all(isinstance(year, int | float) and year == int(year) for year in years):
            raise UserError(f"An AR(1) field needs whole numbers in {self.spec.time!r}, such as years.")
        span = int(years[-1] - years[0]) + 1
        limits.require(span, _MOST_YEARS, "time steps", f"The AR(1) field on {self.spec.time!r}", "Check the years.")
        return list(range(int(years[0]), int(years[-1]) + 1))

    @cached_property
    def slices(self) -> list[slice]:
        m = len(self.mesh.vertices) if self.spec.has_field else 0
        sizes = [len(self.design.columns), *(len(group.combinations) for group in self.groups)]
        ends = np.cumsum([0, *sizes, m * self.spec.spatial, m * len(self.years)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    @property
    def fixed(self) -> slice:
        return self.slices[0]

    @property
    def intercepts(self) -> list[slice]:
        return self.slices[1:-2]

    @property
    def omega(self) -> slice:
        return self.slices[-2]

    @property
    def yearly(self) -> slice:
        return self.slices[-1]

    @property
    def size(self) -> int:
        return self.yearly.stop

    @property
    def has_random(self) -> bool:
        return self.size > self.fixed.stop

    @cached_property
    def fixed_rows(self) -> sparse.csr_array:
        return self.design.matrix(self.data)

    @cached_property
    def level_design(self) -> Design:
        return replace(self.design, contrasts=False)

    @cached_property
    def level_rows(self) -> sparse.csr_array:
        """With a column for every level, the first too."""
        return self.level_design.matrix(self.data)

    @cached_property
    def rows(self) -> sparse.csr_array:
        """The matrix of the rows that were fitted."""
        return sparse.hstack([self.fixed_rows, self.random_matrix(self.data)[0]], format="csr")

    @cached_property
    def system(self) -> "System":
        from cpueflow.model.engine.system import System

        return System(self)

    def random_matrix(
        self, frame: pl.DataFrame, intercepts: bool = True, corners: tuple[np.ndarray, np.ndarray] | None = None
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """The columns after β, and the rows whose group or year is new, which get the population's value."""
        places, values = [np.zeros((frame.height, 0), dtype=int)], [np.zeros((frame.height, 0))]
        unseen = np.zeros(frame.height, dtype=bool)
        for group, own in zip(self.groups, self.intercepts, strict=True) if intercepts else ():
            codes = group.codes(frame)
            places.append(own.start + codes[:, None])
            values.append((codes[:, None] >= 0).astype(float))
            unseen |= codes < 0
        if self.spec.has_field:
            vertices, weights = corners or self.locate(frame)
            years = self.year_codes(frame)[:, None]
            places.append(vertices + np.where(years < 0, self.omega.start, self.yearly_start(years)))
            values.append(weights * ((years >= 0) | self.spec.spatial))
            unseen |= (years[:, 0] < 0) & bool(self.years)
        p = self.fixed.stop
        return from_slots(np.hstack(places) - p, np.hstack(values), self.size - p), unseen

    def yearly_start(self, year_codes: np.ndarray) -> np.ndarray:
        return self.yearly.start + len(self.mesh.vertices) * year_codes

    def year_codes(self, frame: pl.DataFrame) -> np.ndarray:
        return level_codes(self._times(frame), self.years) if self.years else np.full(frame.height, -1)

    def locate(self, frame: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        names = self.spec.xy or ()
        require_columns(frame.columns, names, "The spatial field")
        return self.mesh.locate(np.stack([frame[name].cast(float, strict=False).to_numpy() for name in names], axis=1))

    def _times(self, frame: pl.DataFrame) -> pl.Series:
        return Expression(Node("name", str(self.spec.time))).evaluate(frame)
