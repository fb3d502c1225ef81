"""The normal approximation to a fitted component's effects."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from cpueflow.model.engine import device
from cpueflow.model.engine.component import Component
from cpueflow.model.engine.hessian import Factoriser
from cpueflow.model.engine.laplace import Problem, Surface
from cpueflow.model.engine.layout import Layout
from cpueflow.model.engine.products import Pairs, dense_columns
from cpueflow.model.engine.runtime import running


class Readout:
    """Other rows than the fitted ones, such as a grid's, set up for reading their covariances given β."""

    def __init__(self, layout: Layout, matrices: list[sparse.csr_array]) -> None:
        is_random = np.arange(len(layout.nodes)) >= layout.fixed
        random = [sparse.csr_array(matrix @ sparse.diags_array(is_random.astype(float))) for matrix in matrices]
        self.layout = layout.with_rows(random)
        everywhere = (self.layout.meets.sum(0) == layout.count) & (layout.homes == layout.count)
        dense = [dense_columns(matrix) & everywhere[layout.nodes] for matrix in random]
        nothing = np.zeros(0, dtype=int)
        with running(device.choose()):
            self.pairs = Pairs(self.layout, random, dense, random[0].shape[0], (nothing, nothing))


class Posterior:
    """`entries` are those of the Hessian at the mode, and `skew` gives the gradient of ½ log det H_uu from H⁻¹."""

    def __init__(self, factorise: Factoriser, entries: Any, skew: Callable[[Any], np.ndarray]) -> None:
        self.layout, self._entries, self._skew = factorise.layout, entries, skew
        with running(device.choose()):
            self.hessian = factorise(entries)

    @classmethod
    def at(cls, component: Component, theta: np.ndarray, effects: np.ndarray, penalty: np.ndarray) -> "Posterior":
        with running(device.choose()):
            surface = Surface(Problem(component), theta)
            state = surface.state(effects, np.zeros(len(component.kept)))
            return cls(
                Factoriser(surface.system.layout, penalty, component.kept),
                surface.entries(state.derivatives.second),
                lambda inverse: surface.gather(surface.skews(state, inverse)[2].first),
            )

    def arrays(self) -> dict[str, np.ndarray]:
        """All that it needs of the rows, as sums over them."""
        layout, triangle = self.layout, self.layout.triangle(np.asarray(self._entries))
        return {
            "nodes": layout.nodes,
            "homes": layout.homes,
            "meets": layout.meets.toarray(),
            "pairs": np.array(triangle.coords),
            "entries": triangle.data,
            "skew": self.skew,
        }

    @classmethod
    def restore(cls, arrays: dict[str, np.ndarray], penalty: np.ndarray, kept: np.ndarray) -> "Posterior":
        layout = Layout(arrays["nodes"], len(kept), arrays["homes"], sparse.csr_array(arrays["meets"]))
        triangle = sparse.coo_array((arrays["entries"], tuple(arrays["pairs"])), shape=(len(layout.nodes),) * 2)
        with running(device.choose()):
            return cls(Factoriser(layout, penalty, kept), layout.stored(triangle), lambda _: arrays["skew"])

    @cached_property
    def _inverse(self) -> Any:
        return self.hessian.invert(fixed=False)

    @cached_property
    def skew(self) -> np.ndarray:
        with running(device.choose()):
            return self._skew(self._inverse)

    @cached_property
    def shift(self) -> np.ndarray:
        """Given β, how far the effects' mean lies from their mode."""
        return -self.hessian.solve(self.skew, fixed=False)

    def covariances(self, readout: Readout) -> np.ndarray:
        """Given β, of the predictors in each of its rows, by pair, with the variances halved."""
        with running(device.choose()):
            if readout.layout is self.layout:
                inverse = self._inverse
            else:
                own, entries = self.hessian.factoriser, self.layout.triangle(np.asarray(self._entries))
                inverse = Factoriser(readout.layout, own.penalty, own.kept)(readout.layout.stored(entries)).invert(
                    False
                )
            return np.asarray(readout.pairs.covariances(inverse)[0])

    def variances(self) -> np.ndarray:
        """Of each effect, with β uncertain too."""
        every = np.arange(len(self.layout.nodes))
        return np.asarray(self.hessian.invert(fixed=True))[self.layout.addresses_of(every, every)]
