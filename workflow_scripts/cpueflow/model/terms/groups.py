"""Random intercepts and slopes: each level of a group has its own coefficients."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from cpueflow.core import limits
from cpueflow.engine.arrays import dense, namespace
from cpueflow.engine.parameters import Parameter
from cpueflow.engine.precision import Independent, Precision, Theta
from cpueflow.model.formula.design import Design
from cpueflow.model.formula.levels import find_levels, level_codes, level_name
from cpueflow.model.formula.term_sets import Term
from cpueflow.model.spec import PartSpec
from cpueflow.model.terms.catalogue import Catalogue
from cpueflow.model.terms.latent import Latent
from cpueflow.model.terms.sites import Sites


@dataclass(frozen=True, eq=False)
class Grouping:
    """The combinations of levels that occur."""

    term: Term
    levels: list[list[str]]
    combinations: np.ndarray

    @classmethod
    def of(cls, term: Term, catalogue: Catalogue) -> "Grouping":
        def learn(rows: pl.DataFrame) -> dict[str, Any]:
            levels = [list(map(level_name, find_levels(each.expression.evaluate(rows)))) for each in term.variables]
            found = np.unique(_combine(term, levels, rows))
            limits.require(len(found), limits.RANDOM_LEVELS, "levels", f"(1|{term.label})", "Use coarser groups.")
            return {"levels": levels, "combinations": found.tolist()}

        record = catalogue.remember(f"levels of {term.label}", learn)
        return cls(term, record["levels"], np.array(record["combinations"]))

    def codes(self, frame: pl.DataFrame) -> np.ndarray:
        """Each row's combination, or −1 if it is new."""
        combined = _combine(self.term, self.levels, frame)
        places = np.minimum(np.searchsorted(self.combinations, combined), len(self.combinations) - 1)
        return np.where(self.combinations[places] == combined, places, -1)

    @property
    def names(self) -> list[str]:
        codes = zip(*np.unravel_index(self.combinations, [len(each) for each in self.levels]), strict=True)
        return [":".join(each[k] for each, k in zip(self.levels, row, strict=True)) for row in codes]


def _combine(term: Term, levels: list[list[str]], frame: pl.DataFrame) -> np.ndarray:
    pairs = zip(term.variables, levels, strict=True)
    codes = np.array([level_codes(variable.expression.evaluate(frame), known) for variable, known in pairs])
    return np.where((codes < 0).any(0), -1, np.ravel_multi_index(tuple(codes), list(map(len, levels)), mode="clip"))


@dataclass(frozen=True, eq=False)
class Correlated(Precision):
    """Any covariance. The correlations are those of L Lᵀ, where L has a unit diagonal and sinh θ below it."""

    deviations: list[Parameter]
    correlations: list[str]
    """Their names, row by row below the diagonal."""

    @property
    def size(self) -> int:  # type: ignore[override]
        return len(self.deviations)

    @property
    def parameters(self) -> list[Parameter]:
        return self.deviations + [Parameter(name, 0, -6, 6) for name in self.correlations]

    @cached_property
    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        return np.divmod(np.arange(self.size**2), self.size)

    def root(self, theta: Theta) -> np.ndarray:
        xp = namespace(theta[self.deviations[0].name])
        logs, below = xp.split(xp.array([theta[each.name] for each in self.parameters]), [self.size])
        lower = np.eye(self.size) + dense(xp.sinh(below), np.tril_indices(self.size, -1), self.size)
        return lower * (xp.exp(logs) / xp.sqrt((lower**2).sum(1)))[:, None]

    def values(self, theta: Theta) -> np.ndarray:
        inverse = namespace(root := self.root(theta)).linalg.inv(root)
        return (inverse.T @ inverse).ravel()

    def log_determinant(self, theta: Theta) -> Any:
        return -2 * namespace(root := self.root(theta)).log(root.diagonal()).sum()

    def reported(self, theta: Theta) -> dict[str, float]:
        root = self.root(theta)
        unit = root / np.linalg.norm(root, axis=1, keepdims=True)
        correlations = (unit @ unit.T)[np.tril_indices(self.size, -1)]
        return super().reported(theta) | dict(zip(self.correlations, correlations, strict=True))


@dataclass(frozen=True, eq=False)
class Group(Latent):
    grouping: Grouping
    role, grouped = "group", True

    def levels(self, sites: Sites) -> np.ndarray:
        return self.grouping.codes(sites.frame)

    @property
    def names(self) -> list[str]:
        """Of a level's effects: the group alone for its intercept, and as depth|vessel for a slope."""
        return _names(self.grouping.term, self.covariates)


def _names(group: Term, covariates: Design | None) -> list[str]:
    return [f"{name}|{group.label}" for name in covariates.columns] if covariates else [group.label]


def groups(part: PartSpec, design: Design, catalogue: Catalogue) -> list[Latent]:
    terms = list[Latent]()
    for group in part.formula.random:
        grouping, deviation = Grouping.of(group, catalogue), Parameter.deviation(f"sd({group.label})", catalogue.spread)
        across = Independent(len(grouping.combinations))
        terms.append(Group(across, Independent(1, deviation), f"(1|{group.label})", grouping))
    for slopes in part.formula.slopes:
        label, grouping = f"({slopes.label})", Grouping.of(slopes.group, catalogue)
        covariates = catalogue.design(label, slopes.effects)
        names, columns = _names(slopes.group, covariates), covariates.columns
        spreads = zip(names, catalogue.spreads(label, covariates), strict=True)
        within = Correlated(
            [Parameter.deviation(f"sd({name})", spread) for name, spread in spreads],
            [f"cor({columns[j]}, {names[i]})" for i in range(len(names)) for j in range(i)],
        )
        terms.append(Group(Independent(len(grouping.combinations)), within, label, grouping, covariates=covariates))
    return terms
