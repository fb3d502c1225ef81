"""R's ways of coding a factor in one column fewer than it has levels."""

from dataclasses import dataclass

import numpy as np

from cpueflow.model.formula.variables import Variable

CONTRASTS = ("treatment", "sum", "helmert", "poly")


@dataclass(frozen=True)
class Coding:
    ordered: tuple[str, ...] = ()
    """The columns that are ordered factors."""
    contrasts: tuple[str, ...] = ("treatment", "poly")
    """Of plain factors and of ordered ones, as in R's options()."""

    def is_ordered(self, factor: Variable) -> bool:
        """As in R, factor(x) keeps the order of x."""
        tree = factor.expression.tree
        return tree.kind == "name" and tree.value in self.ordered

    def of(self, factor: Variable) -> str:
        plain, ordered = self.contrasts
        return ordered if self.is_ordered(factor) else plain


def contrast_names(kind: str, levels: list[str]) -> list[str]:
    numbers = range(1, len(levels))
    if kind == "poly":
        return [f".{'LQC'[k - 1]}" if k < 4 else f"^{k}" for k in numbers]
    return levels[1:] if kind == "treatment" else list(map(str, numbers))


def contrast_matrix(kind: str, levels: int) -> np.ndarray:
    """A row for each level. Treatment contrasts are sparse, and need none."""
    if kind == "sum":
        return np.vstack([np.eye(levels - 1), -np.ones(levels - 1)])
    if kind == "helmert":
        return (np.diag(np.arange(levels)) - np.triu(np.ones((levels, levels)), 1))[:, 1:]
    columns, triangle = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, levels), levels - 1))
    return (columns * np.sign(np.diag(triangle)))[:, 1:]
