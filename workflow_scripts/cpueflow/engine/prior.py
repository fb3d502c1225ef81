"""The normal prior of the latent effects, with precision P, and its derivatives in the terms' parameters.

The derivatives come from the complex step, f′(θ) = Im f(θ + ih) / h, which is exact to rounding error.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from cpueflow.engine.precision import Precision, Theta
from cpueflow.model.predictor import Placed, Predictors, runs
from cpueflow.model.terms.latent import Latent

_STEP = 1e-30


class Prior:
    def __init__(self, structure: Predictors, theta: np.ndarray) -> None:
        """`theta` holds the values of the structure's parameters."""
        self.structure, self.theta = structure, theta

    def named(self, part: int) -> dict[str, Any]:
        pairs = zip(self.structure.parameters, self.theta, strict=True)
        return {parameter.name: value for parameter, value in pairs if parameter.shared or parameter.part == part}

    @cached_property
    def factors(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each term's precision across its levels and within one, on their patterns."""
        return [(t.across.values(self.named(k)), t.within.values(self.named(k))) for k, t, _ in self.structure.terms]

    @cached_property
    def _runs(self) -> list[slice]:
        return runs([len(across) * len(within) for across, within in self.factors])

    @cached_property
    def log_determinant(self) -> float:
        return float(sum(_log_determinant(term, self.named(k)) for k, term, _ in self.structure.terms))

    def _changes(self) -> Iterator[tuple[int, int, Theta, np.ndarray, np.ndarray]]:
        """For each parameter of each term: their numbers, θ with the step in it, and both factors' derivatives."""
        places = {parameter.key: j for j, parameter in enumerate(self.structure.parameters)}
        for number, (part, term, _) in enumerate(self.structure.terms):
            theta = self.named(part)
            for each in term.parameters:
                near = theta | {each.name: theta[each.name] + 1j * _STEP}
                slopes = (np.imag(factor.values(near)) / _STEP for factor in (term.across, term.within))
                yield places[None if each.shared else part, each.name], number, near, *slopes  # type: ignore[misc]

    def score(self, sums: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """The gradient of Σ weights × P − ½ log det P, from the gradient of that sum in each term's two factors."""
        score = np.zeros(len(self.theta))
        for place, number, near, across, within in self._changes():
            normaliser = np.imag(_log_determinant(self.structure.terms[number].term, near)) / _STEP
            score[place] += across @ sums[number][0] + sums[number][1] @ within - normaliser / 2
        return score

    def pulls(self, x: np.ndarray) -> np.ndarray:
        """∂P x, with a row for each parameter."""
        pulls = np.zeros((len(self.theta), len(x)))
        for place, number, _, across, within in self._changes():
            rows, columns = (side[self._runs[number]] for side in self.structure.pattern)
            change = np.outer(across, self.factors[number][1]) + np.outer(self.factors[number][0], within)
            pulls[place] += np.bincount(rows, change.ravel() * x[columns], len(x))
        return pulls

    @cached_property
    def _roots(self) -> list[tuple[Placed, Any, Any]]:
        def root(factor: Precision, part: int) -> Any:
            return factor.root(self.named(part))

        return [(p, root(p.term.across, p.part), root(p.term.within, p.part)) for p in self.structure.terms]

    def whiten(self, gradient: np.ndarray) -> np.ndarray:
        """Sᵀ g, where S Sᵀ = P⁻¹."""
        white = np.zeros_like(gradient)
        for (_, term, own), across, within in self._roots:
            if gradient[own].any():
                white[own] = (across.T @ gradient[own].reshape(term.across.size, -1) @ within).ravel()
        return white

    def redraw(self, effects: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """New groups and fields. The coefficients and the curves stay, since they are what a fit is to find."""
        drawn, noise = effects.copy(), rng.standard_normal(len(effects))
        for (_, term, own), across, within in self._roots:
            if term.role != "curve":
                drawn[own] = (across @ noise[own].reshape(term.across.size, -1) @ within.T).ravel()
        return drawn


def _log_determinant(term: Latent, theta: Theta) -> Any:
    """A flat direction has no normalising constant, so it gives back the 2π that the Laplace approximation takes."""
    across, within = term.across, term.within
    total = within.size * across.log_determinant(theta) + (across.size - across.flat) * within.log_determinant(theta)
    return total + across.flat * within.size * np.log(2 * np.pi)
