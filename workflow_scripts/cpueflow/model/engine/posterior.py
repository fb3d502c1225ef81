"""The normal approximation to a fitted component's effects."""

from functools import cached_property

import numpy as np

from cpueflow.model import device
from cpueflow.model.component import Component
from cpueflow.model.engine.laplace import Problem, Surface
from cpueflow.model.engine.runtime import running


class Posterior:
    def __init__(self, component: Component, theta: np.ndarray, effects: np.ndarray, curvature: np.ndarray | float):
        with running(device.choose()):
            self._surface = Surface(Problem(component), theta, curvature)
            self._state = self._surface.state(effects, np.zeros(len(component.kept)))
            self.hessian = self._surface.precision.factorise(self._state.terms.second)

    @cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Given β: how far the effects' mean lies from their mode, and the covariance of the field that rows touch."""
        with running(device.choose()):
            entries, moments = self.hessian.invert(fixed=False)
            skew = self._surface.gather(self._surface.skews(self._state, entries)[1].first)
            shift = -self.hessian.solve(skew, fixed=False)
        return shift, self.hessian.field_covariances(entries, moments)
