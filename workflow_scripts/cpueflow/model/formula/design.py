"""The columns of a formula, coded as R codes them: the fixed effects held sparse, and each smooth's penalised part."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from cpueflow.core import limits
from cpueflow.core.errors import UserError
from cpueflow.model.formula.bases import Basis
from cpueflow.model.formula.contrasts import Coding, contrast_matrix, contrast_names
from cpueflow.model.formula.curves import learn_polynomial, learn_scaling, learn_spline
from cpueflow.model.formula.levels import find_levels, level_codes, level_name, record_levels, restore_levels
from cpueflow.model.formula.margins import Knots
from cpueflow.model.formula.penalised import Curve, Penalised, points_of
from cpueflow.model.formula.smooths import TENSOR_BLOCKS, learn_smooth
from cpueflow.model.formula.syntax import Node, parse_tree
from cpueflow.model.formula.term_sets import Term, Terms
from cpueflow.model.formula.variables import Polynomial, Scaling, Smooth, Spline, Variable

INTERCEPT = "(Intercept)"
Smooths = dict[Variable, tuple[Basis, list[str]]]
"""Those learned from some rows, each with its warnings."""


@dataclass(frozen=True, eq=False)
class Design:
    """Remembers the levels and bases of the rows it was learned from, and codes any rows with them."""

    formula: Terms
    factors: dict[Variable, list[Any]]
    bases: dict[Variable, Basis]
    contrasts: bool = True
    """Without them, every level of every factor has a column."""
    warnings: list[str] = field(default_factory=list)
    coding: Coding = field(default_factory=Coding)

    @classmethod
    def learn(
        cls,
        formula: Terms,
        data: pl.DataFrame,
        fitted: np.ndarray,
        smooth_knots: Knots | None = None,
        category: str | None = None,
        smooths: Smooths | None = None,
    ) -> "Design":
        """The knots of ns() come from the rows `fitted`. As in sdmTMB, all else comes from all rows.

        The column `category` is a factor even if it holds numbers, as ages do. `smooths` is shared by the formulas
        of the same rows, so that none is learned twice.
        """
        factors, bases, warnings = {}, {}, list[str]()
        smooths = {} if smooths is None else smooths
        for variable in _variables(formula):
            if variable.form is None:
                values = variable.expression.evaluate(data)
                is_category = variable.expression.tree == Node("name", str(category)) and category is not None
                if variable.kind == "factor" or is_category or not values.dtype.is_numeric():
                    factors[variable] = find_levels(values)
                continue
            label, points = variable.label, points_of(variable, data)
            if not len(points):
                raise UserError(f"{label} has no rows to learn from.")
            match form := variable.form:
                case Spline():
                    rows = fitted if form.natural and fitted.any() else slice(None)
                    bases[variable] = learn_spline(label, form, points[rows, 0], warnings)
                case Polynomial():
                    bases[variable] = learn_polynomial(label, form, points[:, 0])
                case Scaling():
                    bases[variable] = learn_scaling(label, form, points[:, 0])
                case Smooth():
                    by = variable.by  # a varying coefficient keeps its constant, which no other term can stand for
                    centred = by is None or by in factors or not np.ptp(by.expression.numbers(data))
                    if variable not in smooths:
                        own: list[str] = []
                        smooths[variable] = learn_smooth(label, form, points, centred, smooth_knots or {}, own), own
                    bases[variable] = smooths[variable][0]
                    warnings += smooths[variable][1]
        design = cls(formula, factors, bases, warnings=warnings)
        width = sum(prod(len(names) for names in design._names(term)) for term in formula.fixed)
        if width > limits.FIXED_LEVELS:
            raise UserError(
                f"The formula has {width:,} fixed-effect columns, and the limit is {limits.FIXED_LEVELS:,}. "
                "Make a factor of many levels a random intercept, (1|name), or merge its levels."
            )
        return design

    def record(self) -> dict[str, Any]:
        """What was learned, as plain JSON values."""
        return {
            "levels": {variable.label: record_levels(levels) for variable, levels in self.factors.items()},
            "bases": {variable.label: basis.record() for variable, basis in self.bases.items()},
            "contrasts": self.contrasts,
            "warnings": list(self.warnings),
        }

    @classmethod
    def restore(cls, formula: Terms, record: dict[str, Any]) -> "Design":
        variables, levels, bases = _variables(formula), record["levels"], record["bases"]
        learned = {*levels, *bases}
        if not {each.label for each in variables if each.kind != "plain"} <= learned <= {v.label for v in variables}:
            raise UserError("The saved levels and bases are those of another formula. Fit the model again.")
        return cls(
            formula,
            {each: restore_levels(levels[each.label]) for each in variables if each.label in levels},
            {each: Basis.restore(bases[each.label]) for each in variables if each.form},
            record["contrasts"],
            list(record["warnings"]),
        )

    @cached_property
    def penalised(self) -> list[Penalised]:
        """One for each block of each curve of each smooth."""
        found = []
        for term in self.formula.smooths:
            smooth = term.variables[0]
            basis, by = self.bases[smooth], smooth.by
            parts, levels = basis.parts[1:], self._levels_with_curves(by) if by and by in self.factors else [None]
            fixed = np.flatnonzero([label == term.label for label in self.column_terms])
            for level, own in zip(levels, fixed.reshape(len(levels), basis.parts[0].stop), strict=True):
                curve = Curve(term, basis, level, own)
                group = f":{by.label}{'' if level is None else level_name(level)}" if by else ""
                for block, part in zip(TENSOR_BLOCKS if len(parts) > 1 else [""], parts, strict=True):
                    found.append(Penalised(self._smooth_name(smooth) + group + block, curve, part))
        return found

    def _levels_with_curves(self, by: Variable) -> list[Any]:
        """As in mgcv, the first level of an ordered factor has none, so that the others' are differences from it."""
        return self.factors[by][1:] if self.coding.is_ordered(by) else self.factors[by]

    @property
    def contrasted(self) -> list[Variable]:
        """The factors that some term codes by contrasts, and not with a column for every level."""
        pairs = ((term, each) for term in self.formula.fixed for each in term.variables if each in self.factors)
        return [factor for term, factor in pairs if self._drops_first_level(term, factor)]

    @cached_property
    def columns(self) -> list[str]:
        names = [INTERCEPT] if self.formula.intercept else []
        for term in self.formula.fixed:
            names += [":".join(reversed(parts)) for parts in product(*reversed(self._names(term)))]
        return names

    @cached_property
    def column_terms(self) -> list[str]:
        """The label of each column's term."""
        labels = [INTERCEPT] if self.formula.intercept else []
        for term in self.formula.fixed:
            labels += [term.label] * prod(len(names) for names in self._names(term))
        return labels

    @property
    def spare(self) -> int:
        """How many columns R's coding repeats whatever the rows, as in year:quarter beside an intercept."""
        whole = [
            all(each in self.factors and not self._drops_first_level(term, each) for each in term.variables)
            for term in self.formula.fixed
        ]
        return max(self.formula.intercept + sum(whole) - 1, 0)

    def matrix(self, frame: pl.DataFrame, smooths: bool = True) -> sparse.csr_array:
        """An unknown level gets no column: see `unknown`. Without `smooths`, their columns are empty."""
        parts = [sparse.csr_array(np.ones((frame.height, int(self.formula.intercept))))]
        for term in self.formula.fixed:
            if smooths or term.variables[0].kind != "smooth":
                parts.append(self.term_matrix(term, frame))
            else:
                parts.append(sparse.csr_array((frame.height, self.column_terms.count(term.label))))
        return sparse.hstack(parts, format="csr")

    def unknown(self, frame: pl.DataFrame) -> dict[Variable, np.ndarray]:
        """For each factor, the rows at a level that was not learned."""
        return {each: level_codes(each.expression.evaluate(frame), known) < 0 for each, known in self.factors.items()}

    def term_matrix(self, term: Term, frame: pl.DataFrame) -> sparse.csr_array:
        n, width = frame.height, 1
        places, values = np.zeros((n, 1), dtype=int), np.ones((n, 1))
        for variable, names in zip(_members(term), self._names(term), strict=True):
            if variable in self.factors:
                levels = self.factors[variable]
                codes, kind = level_codes(variable.expression.evaluate(frame), levels), self.coding.of(variable)
                if kind != "treatment" and variable in term.variables and len(names) < len(levels):
                    own_values = np.where(codes[:, None] < 0, 0, contrast_matrix(kind, len(levels))[codes])
                    own_places = np.broadcast_to(np.arange(len(names)), own_values.shape)
                else:
                    codes = codes[:, None] - (len(levels) - len(names))
                    own_places, own_values = np.maximum(codes, 0), codes >= 0
            else:
                own_values = points_of(variable, frame)
                if basis := self.bases.get(variable):
                    _, rows, unpenalised = basis.at(own_values)
                    own_values = unpenalised[rows]
                own_places = np.broadcast_to(np.arange(len(names)), own_values.shape)
            slots = places.shape[1] * own_places.shape[1]
            places = (places[:, None] + width * own_places[:, :, None]).reshape(n, slots)
            values = (values[:, None] * own_values[:, :, None]).reshape(n, slots)
            width *= len(names)
        return from_slots(places, values, width)

    def _names(self, term: Term) -> list[list[str]]:
        """For each of a term's members, the names of its columns."""
        names = []
        for variable in _members(term):
            label, suffixes = variable.label, [""]
            if variable in self.factors:
                is_by = variable not in term.variables
                levels = self._levels_with_curves(variable) if is_by else self.factors[variable]
                suffixes = list(map(level_name, levels))
                if not is_by and self._drops_first_level(term, variable):
                    suffixes = contrast_names(self.coding.of(variable), suffixes)
            elif variable in self.bases:
                width = self.bases[variable].parts[0].stop
                if variable.kind == "smooth":  # gamm's names
                    label = f"{self._smooth_name(variable)}Fx"
                is_natural = isinstance(variable.form, Spline) and variable.form.natural
                if width != 1 or variable.kind == "smooth" or is_natural:
                    suffixes = [str(k + 1) for k in range(width)]
            names.append([label + suffix for suffix in suffixes])
        return names

    def _smooth_name(self, smooth: Variable) -> str:
        """mgcv's short name, as s(x,y), or the whole call if that would not tell it from another."""
        names = {
            each: (parse_tree(each.label).function, ",".join(x.text for x in each.covariates), each.by)
            for each in self.bases
        }
        function, covariates, _ = names[smooth]
        return f"{function}({covariates})" if list(names.values()).count(names[smooth]) == 1 else smooth.label

    def _drops_first_level(self, term: Term, variable: Variable) -> bool:
        """As in R, a factor loses its first level where an earlier term holds the other members of this one."""
        terms = self.formula.fixed
        first = next((each, member) for each in terms for member in each.variables if member in self.factors)
        if not self.contrasts or (not self.formula.intercept and (term, variable) == first):
            return False
        rest = set(term.variables) - {variable}
        return not rest or any(rest <= set(earlier.variables) for earlier in terms[: terms.index(term)])


def _members(term: Term) -> list[Variable]:
    """The variables whose columns multiply to give the term's: its own, or a smooth and its `by`."""
    return [*term.variables, *(variable.by for variable in term.variables if variable.by)]


def _variables(formula: Terms) -> list[Variable]:
    """Each `by` comes before its smooth."""
    members = (each for term in formula.fixed for variable in term.variables for each in (variable.by, variable))
    return list(dict.fromkeys(each for each in members if each))


def from_slots(places: np.ndarray, values: np.ndarray, width: int) -> sparse.csr_array:
    """A sparse matrix from each row's column numbers and values, less the zeros."""
    used = values != 0
    starts = np.concatenate([[0], np.cumsum(used.sum(1))])
    index = np.int32 if max(starts[-1], width) < 2**31 else np.int64
    parts = (values[used], places[used].astype(index, copy=False), starts.astype(index))
    return sparse.csr_array(parts, shape=(len(places), width))


def factor_columns(design: Design) -> dict[str, str]:
    """By label, the column behind each factor. A comparison, such as I(x > 0), leaves x a number, as in emmeans."""
    return {
        variable.label: variable.columns[0]
        for variable in design.factors
        if len(variable.columns) == 1 and (variable.kind == "factor" or variable.expression.tree.kind == "name")
    }
