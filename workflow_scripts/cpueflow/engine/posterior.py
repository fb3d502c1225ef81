"""The normal approximation to a fitted problem's effects."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cpueflow.engine import device, rows
from cpueflow.engine.arrangement import Arrangement
from cpueflow.engine.factored import Factored, only
from cpueflow.engine.hessian import Factoriser, Hessian
from cpueflow.engine.joint import Joint, precision_of
from cpueflow.engine.laplace import Objective
from cpueflow.engine.pattern import Pattern, incidence
from cpueflow.engine.problem import Problem
from cpueflow.engine.products import Pairs, SplitColumns
from cpueflow.engine.system import factoriser


class Readout:
    """Other rows than the fitted ones, such as a grid's, set up for reading their covariances given β."""

    def __init__(self, posterior: "Posterior", matrices: list[sparse.csr_array]) -> None:
        arrangement, fitted = posterior.arrangement, posterior.pattern
        is_random = np.arange(arrangement.size) >= arrangement.fixed.stop
        twins = arrangement.twins if all(_touch_alike(each, arrangement.twins) for each in matrices) else None
        columns, nothing = SplitColumns([Factored(only(each, is_random)) for each in matrices], twins), np.zeros(0, int)
        self.pattern = Pattern(fitted.size, [fitted.pairs, *columns.pairs])
        self.pairs = Pairs.of(self.pattern, columns, (nothing, nothing))
        self.fitted = self.pattern.find(*fitted.pairs)
        """Where the fit's entries stand among its own."""
        self._arrangement = arrangement
        self._of_fit = posterior.factorise if self.pattern.count == fitted.count else None

    @cached_property
    def factorise(self) -> Factoriser:
        return self._of_fit or factoriser(self._arrangement, self.pattern)


def _touch_alike(matrix: sparse.csr_array, twins: np.ndarray) -> bool:
    """Fitted rows always touch a term as they do its twin. Others may leave one out, or lie in a step that is new."""
    own = np.flatnonzero(twins >= 0)
    folded = matrix @ incidence(own, twins[own], (len(twins),) * 2)
    return not (folded != only(matrix, np.isin(np.arange(len(twins)), twins))).nnz


class _Inverse(NamedTuple):
    """Given β: the selected inverse on a pattern, and how far the effects' mean lies from their mode."""

    pattern: Pattern
    entries: np.ndarray
    shift: np.ndarray

    def on(self, pattern: Pattern) -> np.ndarray:
        return self.entries if pattern is self.pattern else self.entries[self.pattern.find(*pattern.pairs)]


@dataclass(frozen=True, eq=False)
class Posterior:
    arrangement: Arrangement
    pattern: Pattern
    factorise: Factoriser
    entries: np.ndarray
    """Of the Hessian at the mode."""
    penalty: np.ndarray
    kept: np.ndarray
    skew_from: Callable[[np.ndarray], np.ndarray]
    """Gives the gradient of ½ log det H_uu from the selected inverse."""
    _inverses: list[_Inverse] = field(default_factory=list, init=False)
    """The last one that was worked out. It serves again for the same grid, or for a part of it."""

    @classmethod
    def at(cls, problem: Problem, theta: np.ndarray, effects: np.ndarray, penalty: np.ndarray) -> "Posterior":
        """Its sums over the rows are made wherever the mode was found."""

        def over_rows(function: Callable[..., Any], *arguments: Any) -> np.ndarray:
            if not system.on_device:
                return function(joint, effects, *arguments)
            from cpueflow.engine.gpu.kernel import run

            return run(function, problem.to_device(joint), effects, *arguments)

        with device.running():
            system, joint = problem.system, Objective(problem, theta).joint_with(constant=0.0)
            entries, skew_from = over_rows(_entries), partial(over_rows, _skew)
        return cls(system.arrangement, system.pattern, system.factorise, entries, penalty, problem.kept, skew_from)

    def arrays(self) -> dict[str, np.ndarray]:
        """Sums over the rows, from which `restore` makes it again without them."""
        with device.running():
            skew = self.skew_from(self.hessian.invert(fixed=False))
        return {"pairs": np.array(self.pattern.pairs), "entries": self.entries, "skew": skew}

    @classmethod
    def restore(
        cls, arrangement: Arrangement, arrays: dict[str, Any], penalty: np.ndarray, kept: np.ndarray
    ) -> "Posterior":
        pairs = tuple(arrays["pairs"])
        pattern = Pattern(arrangement.size, [pairs])
        with device.running():
            factorise, entries = factoriser(arrangement, pattern), pattern.entries(pairs, arrays["entries"])
        return cls(arrangement, pattern, factorise, entries, penalty, kept, lambda _: arrays["skew"])

    @cached_property
    def hessian(self) -> Hessian:
        with device.running():
            return self.factorise(self.entries, self.penalty, self.kept)

    def moments(self, readout: Readout) -> tuple[np.ndarray, np.ndarray]:
        """Given β: how far the effects' mean lies from their mode, and the covariances of the predictors in each of
        the readout's rows, by pair, with the variances halved."""
        with device.running():
            known = next((it for it in self._inverses if it.pattern.holds(readout.pattern)), None)
            if not known:
                self._inverses[:] = [known := self._inverse(readout)]
            return known.shift, readout.pairs.covariances(known.on(readout.pattern))[0]

    def _inverse(self, readout: Readout) -> _Inverse:
        if readout.factorise is self.factorise:
            hessian = self.hessian
        else:
            entries = np.bincount(readout.fitted, self.entries, readout.pattern.count)
            hessian = readout.factorise(entries, self.penalty, self.kept)
        inverse = hessian.invert(fixed=False)
        return _Inverse(readout.pattern, inverse, -hessian.solve(self.skew_from(inverse[readout.fitted]), fixed=False))

    def variances(self) -> np.ndarray:
        """Of each effect, with β uncertain too."""
        every = np.arange(self.pattern.size)
        with device.running():
            return self.hessian.invert(fixed=True)[self.pattern.find(every, every)]

    def effective_numbers(self, factors: list[tuple[np.ndarray, np.ndarray]], fixed: bool) -> np.ndarray:
        """The diagonal of I − H⁻¹P, from each term's two factors of P: how far the rows decide each effect."""
        (first, second), size = self.arrangement.pattern, self.pattern.size
        with device.running():
            inverse = self.hessian.invert(fixed)[self.pattern.find(first, second)]
        return 1 - np.bincount(first, inverse * precision_of(np, factors), size)


def _entries(joint: Joint, effects: Any) -> Any:
    return joint.entries(joint.over_rows(rows.derivatives, joint.links(effects)).second)


def _skew(joint: Joint, effects: Any, inverse: Any) -> Any:
    return joint.gather(joint.skews(joint.links(effects), inverse)[2].first)
