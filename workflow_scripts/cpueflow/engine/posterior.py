"""The normal approximation to a fitted component's effects."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from cpueflow.engine import device
from cpueflow.engine.hessian import Factoriser, Hessian
from cpueflow.engine.laplace import Objective, Problem
from cpueflow.engine.pattern import Pattern
from cpueflow.engine.products import Pairs, SplitColumns, only
from cpueflow.engine.runtime import running
from cpueflow.engine.system import factoriser
from cpueflow.model.component import Component
from cpueflow.model.predictor import Predictors


class Readout:
    """Other rows than the fitted ones, such as a grid's, set up for reading their covariances given β."""

    def __init__(self, posterior: "Posterior", matrices: list[sparse.csr_array]) -> None:
        structure, fitted = posterior.structure, posterior.pattern
        is_random = np.arange(structure.size) >= structure.fixed.stop
        columns, nothing = SplitColumns([only(each, is_random) for each in matrices]), np.zeros(0, dtype=int)
        self.pattern = Pattern(fitted.size, [fitted.pairs, *columns.pairs])
        self.pairs = Pairs.of(self.pattern, columns, columns.rows, (nothing, nothing))
        self.fitted = self.pattern.find(*fitted.pairs)
        """Where the fit's entries stand among its own."""
        with running(device.choose()):
            same = self.pattern.count == fitted.count
            self.factorise = posterior.factorise if same else factoriser(structure, self.pattern)


@dataclass(frozen=True, eq=False)
class Posterior:
    structure: Predictors
    pattern: Pattern
    factorise: Factoriser
    entries: np.ndarray
    """Of the Hessian at the mode."""
    penalty: np.ndarray
    kept: np.ndarray
    skew_from: Callable[[np.ndarray], np.ndarray]
    """Gives the gradient of ½ log det H_uu from the selected inverse."""

    @classmethod
    def at(cls, component: Component, theta: np.ndarray, effects: np.ndarray, penalty: np.ndarray) -> "Posterior":
        with running(device.choose()):
            objective = Objective(Problem(component), theta)
            joint, state = objective.joint, objective.joint.state(effects, np.zeros(len(component.kept)))
            return cls(
                component.structure,
                objective.system.pattern,
                joint.maps.factorise,
                joint.entries(state.derivatives.second),
                penalty,
                component.kept,
                lambda inverse: joint.gather(joint.skews(state, inverse)[2].first),
            )

    def arrays(self) -> dict[str, np.ndarray]:
        """All that it needs of the rows, as sums over them."""
        with running(device.choose()):
            skew = self.skew_from(self.hessian.invert(fixed=False))
        return {"pairs": np.array(self.pattern.pairs), "entries": self.entries, "skew": skew}

    @classmethod
    def restore(cls, component: Component, arrays: dict[str, Any], penalty: np.ndarray) -> "Posterior":
        structure, pairs = component.structure, tuple(arrays["pairs"])
        pattern = Pattern(structure.size, [pairs])
        with running(device.choose()):
            factorise, entries = factoriser(structure, pattern), pattern.entries(pairs, arrays["entries"])
        return cls(structure, pattern, factorise, entries, penalty, component.kept, lambda _: arrays["skew"])

    @cached_property
    def hessian(self) -> Hessian:
        with running(device.choose()):
            return self.factorise(self.entries, self.penalty, self.kept)

    def moments(self, readout: Readout) -> tuple[np.ndarray, np.ndarray]:
        """Given β: how far the effects' mean lies from their mode, and the covariances of the predictors in each of
        the readout's rows, by pair, with the variances halved."""
        with running(device.choose()):
            if readout.factorise is self.factorise:
                hessian = self.hessian
            else:
                entries = np.bincount(readout.fitted, self.entries, readout.pattern.count)
                hessian = readout.factorise(entries, self.penalty, self.kept)
            inverse = hessian.invert(fixed=False)
            shift = -hessian.solve(self.skew_from(inverse[readout.fitted]), fixed=False)
            return shift, readout.pairs.covariances(inverse)[0]

    def variances(self) -> np.ndarray:
        """Of each effect, with β uncertain too."""
        every = np.arange(self.pattern.size)
        with running(device.choose()):
            return self.hessian.invert(fixed=True)[self.pattern.find(every, every)]
