"""The normal prior of the random effects, with precision P, and its derivatives in the terms' parameters.

The derivatives come from the complex step, f′(θ) = Im f(θ + ih) / h, which is exact to rounding error.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from cpueflow.engine.arrangement import Arrangement, Placed, RandomEffects, runs
from cpueflow.engine.arrays import namespace
from cpueflow.engine.precision import Theta

_STEP = 1e-30


class Prior:
    def __init__(self, arrangement: Arrangement, theta: np.ndarray) -> None:
        """`theta` holds the values of the arrangement's parameters."""
        self.arrangement, self.theta = arrangement, theta

    def named(self, part: int) -> dict[str, Any]:
        return {name: self.theta[place] for name, place in self.arrangement.named_places[part].items()}

    @cached_property
    def loadings(self) -> np.ndarray:
        """(loaded terms, labels)"""
        return namespace(self.theta).append(self.theta, 0)[self.arrangement.loading_places]

    @cached_property
    def factors(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each term's precision across its levels and within one, on their patterns."""
        return [(t.across.values(self.named(k)), t.within.values(self.named(k))) for k, t, _ in self.arrangement.terms]

    @cached_property
    def log_determinant(self) -> Any:
        return sum(_log_determinant(term, self.named(k)) for k, term, _ in self.arrangement.terms)

    def _changes(self) -> Iterator[tuple[int, int, Theta, np.ndarray, np.ndarray]]:
        """For each parameter of each term: their numbers, θ with the step in it, and both factors' derivatives."""
        for number, (part, term, _) in enumerate(self.arrangement.terms):
            theta = self.named(part)
            for each in term.parameters:
                near = theta | {each.name: theta[each.name] + 1j * _STEP}
                slopes = (np.imag(factor.values(near)) / _STEP for factor in (term.across, term.within))
                yield self.arrangement.named_places[part][each.name], number, near, *slopes  # type: ignore[misc]

    def score(self, sums: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """The gradient of Σ weights × P − ½ log det P, from the gradient of that sum in each term's two factors."""
        score = np.zeros(len(self.theta))
        for place, number, near, across, within in self._changes():
            normaliser = np.imag(_log_determinant(self.arrangement.terms[number].term, near)) / _STEP
            score[place] += across @ sums[number][0] + sums[number][1] @ within - normaliser / 2
        return score

    def pulls(self, x: np.ndarray) -> np.ndarray:
        """∂P x, with a row for each parameter."""
        pulls = np.zeros((len(self.theta), len(x)))
        entries = runs([len(across) * len(within) for across, within in self.factors])
        for place, number, _, across, within in self._changes():
            rows, columns = (side[entries[number]] for side in self.arrangement.pattern)
            change = np.outer(across, self.factors[number][1]) + np.outer(self.factors[number][0], within)
            pulls[place] += np.bincount(rows, change.ravel() * x[columns], len(x))
        return pulls

    @cached_property
    def _roots(self) -> list[tuple[Placed, Any, Any]]:
        named = [(each, self.named(each.part)) for each in self.arrangement.terms]
        return [(each, each.term.across.root(theta), each.term.within.root(theta)) for each, theta in named]

    def whiten(self, gradient: np.ndarray) -> np.ndarray:
        """Sᵀ g, where S Sᵀ = P⁻¹."""
        xp = namespace(gradient)
        white = [xp.zeros(self.arrangement.fixed.stop)]
        for (_, term, own), across, within in self._roots:
            table = gradient[own].reshape(term.across.size, -1)
            is_zero = xp is np and not table.any()
            white.append((table if is_zero else across.T @ table @ within).ravel())
        return xp.concatenate(white)

    def redraw(self, effects: np.ndarray, rng: np.random.Generator, curves: bool = False) -> np.ndarray:
        """With new effects for the terms that are chance, such as groups and fields; with `curves`, for all."""
        drawn, noise = effects.copy(), rng.standard_normal(len(effects))
        for (_, term, own), across, within in self._roots:
            if curves or term.is_chance:
                drawn[own] = (across @ noise[own].reshape(term.across.size, -1) @ within.T).ravel()
        return drawn


def _log_determinant(term: RandomEffects, theta: Theta) -> Any:
    """The 2π of the prior and of the Laplace approximation cancel, except in a direction with a flat prior."""
    across, within = term.across, term.within
    total = within.size * across.log_determinant(theta) + (across.size - across.flat) * within.log_determinant(theta)
    return total + across.flat * within.size * np.log(2 * np.pi)
