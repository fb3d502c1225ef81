"""The fixed-effect columns of a formula, coded as R codes them, and held sparse."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from cpueflow import limits
from cpueflow.errors import UserError
from cpueflow.model.formula.levels import find_levels, level_codes, level_name
from cpueflow.model.formula.parsing import Formula, Term, Variable
from cpueflow.model.formula.splines import natural_basis, place_knots

INTERCEPT = "(Intercept)"


@dataclass(frozen=True, eq=False)
class Design:
    """Remembers the levels and knots of the rows it was learned from, and codes any rows with them."""

    formula: Formula
    factors: dict[Variable, list[Any]]
    knots: dict[Variable, np.ndarray]
    contrasts: bool = True
    """Without them, every level of every factor has a column."""

    @classmethod
    def learn(cls, formula: Formula, data: pl.DataFrame, fitted: np.ndarray) -> "Design":
        """Levels come from all rows, so that both parts of a model know them; knots from the rows `fitted`."""
        factors, knots = {}, {}
        for variable in dict.fromkeys(variable for term in formula.terms for variable in term.variables):
            values = variable.expression.evaluate(data)
            if variable.kind == "spline":
                x = variable.expression.numbers(data)
                knots[variable] = place_knots(x[fitted] if fitted.any() else x, variable.df)
            elif variable.kind == "factor" or not values.dtype.is_numeric():
                factors[variable] = find_levels(values)
        design = cls(formula, factors, knots)
        width = sum(prod(len(names) for names in design._names(term)) for term in formula.terms)
        if width > limits.FIXED_LEVELS:
            raise UserError(
                f"The formula has {width:,} fixed-effect columns, and the limit is {limits.FIXED_LEVELS:,}. "
                "Make a factor of many levels a random intercept, (1|name), or merge its levels."
            )
        return design

    @cached_property
    def columns(self) -> list[str]:
        names = [INTERCEPT] * self.formula.intercept
        for term in self.formula.terms:
            names += [":".join(reversed(parts)) for parts in product(*reversed(self._names(term)))]
        return names

    @cached_property
    def column_terms(self) -> list[str]:
        """The label of each column's term."""
        labels = [INTERCEPT] * self.formula.intercept
        for term in self.formula.terms:
            labels += [term.label] * prod(len(names) for names in self._names(term))
        return labels

    @property
    def spare(self) -> int:
        """How many columns R's coding repeats whatever the rows, as in year:quarter beside an intercept."""
        whole = [
            all(each in self.factors and not self._drops_first_level(term, each) for each in term.variables)
            for term in self.formula.terms
        ]
        return max(self.formula.intercept + sum(whole) - 1, 0)

    def matrix(self, frame: pl.DataFrame) -> sparse.csr_array:
        """An unknown level gets no column: see `unknown`."""
        parts = [sparse.csr_array(np.ones((frame.height, int(self.formula.intercept))))]
        return sparse.hstack(parts + [self.term_matrix(term, frame) for term in self.formula.terms], format="csr")

    def unknown(self, frame: pl.DataFrame) -> dict[Variable, np.ndarray]:
        """For each factor, the rows at a level that was not learned."""
        return {each: level_codes(each.expression.evaluate(frame), known) < 0 for each, known in self.factors.items()}

    def term_matrix(self, term: Term, frame: pl.DataFrame) -> sparse.csr_array:
        n, width = frame.height, 1
        places, values = np.zeros((n, 1), dtype=int), np.ones((n, 1))
        for variable, names in zip(term.variables, self._names(term), strict=True):
            if variable in self.factors:
                levels = self.factors[variable]
                codes = level_codes(variable.expression.evaluate(frame), levels)[:, None] - (len(levels) - len(names))
                own_places, own_values = np.maximum(codes, 0), codes >= 0
            else:
                x = variable.expression.numbers(frame)
                own_values = natural_basis(x, self.knots[variable]) if variable in self.knots else x[:, None]
                own_places = np.broadcast_to(np.arange(len(names)), own_values.shape)
            slots = places.shape[1] * own_places.shape[1]
            places = (places[:, None] + width * own_places[:, :, None]).reshape(n, slots)
            values = (values[:, None] * own_values[:, :, None]).reshape(n, slots)
            width *= len(names)
        return from_slots(places, values, width)

    def _names(self, term: Term) -> list[list[str]]:
        """For each of a term's variables, the names of its columns."""
        names = []
        for variable in term.variables:
            if variable in self.factors:
                levels = self.factors[variable][self._drops_first_level(term, variable) :]
                suffixes = [level_name(level) for level in levels]
            else:
                suffixes = [str(k) for k in range(1, len(self.knots[variable]))] if variable in self.knots else [""]
            names.append([variable.label + suffix for suffix in suffixes])
        return names

    def _drops_first_level(self, term: Term, variable: Variable) -> bool:
        """R's rule: it does when an earlier term holds the rest of this one."""
        terms = self.formula.terms
        first = next((each, member) for each in terms for member in each.variables if member in self.factors)
        if not self.contrasts or (not self.formula.intercept and (term, variable) == first):
            return False
        rest = set(term.variables) - {variable}
        return not rest or any(rest <= set(earlier.variables) for earlier in terms[: terms.index(term)])


def from_slots(places: np.ndarray, values: np.ndarray, width: int) -> sparse.csr_array:
    """A sparse matrix from each row's column numbers and values, less the zeros."""
    used = values != 0
    starts = np.concatenate([[0], np.cumsum(used.sum(1))])
    index = np.int32 if max(starts[-1], width) < 2**31 else np.int64
    parts = (values[used], places[used].astype(index, copy=False), starts.astype(index))
    return sparse.csr_array(parts, shape=(len(places), width))
