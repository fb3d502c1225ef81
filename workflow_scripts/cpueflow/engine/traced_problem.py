"""A problem inside a compiled loop, where θ and the arrays are JAX's."""

from dataclasses import dataclass, field, fields
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from numpy.lib.mixins import NDArrayOperatorsMixin

from cpueflow.engine.arrangement import Arrangement
from cpueflow.engine.joint import Maps, precision_of
from cpueflow.engine.parameters import Parameter
from cpueflow.engine.prior import Prior
from cpueflow.engine.problem import Problem
from cpueflow.engine.rows import Rows
from cpueflow.engine.runtime import jax

_OF_FIXED = ("ridge", "anchor", "weak_ridge", "kept", "scale")


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _DeviceSystem:
    maps: Maps
    arrangement: Arrangement = field(metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _LinearPsi:
    """ψ is linear in θ, so its values at zero and along each axis say all of it, whatever its formula or its blocks."""

    origins: list[Any]
    axes: list[Any]
    """For each of ψ, its slope in each parameter: one number, or one in each row."""
    parameters: tuple[Parameter, ...] = field(metadata={"static": True})

    @classmethod
    def of(cls, problem: Problem) -> "_LinearPsi":
        count = problem.of_prior.start
        origins, *ends = (problem.of_loss.psi(theta, problem.psi_matrix) for theta in np.eye(count + 1, count, -1))
        axes = [np.reshape([end[k] - at for end in ends], (count, *np.shape(at))) for k, at in enumerate(origins)]
        return cls(list(origins), axes, tuple(problem.parameters[:count]))

    def psi(self, theta: Any, matrix: None = None) -> tuple[Any, ...]:
        return tuple(at + theta[: len(axes)] @ axes for at, axes in zip(self.origins, self.axes, strict=True))

    def gradient(self, slopes: list[Any], matrix: None = None) -> Any:
        each = (
            own @ slope if own.ndim > 1 else own * slope.sum() for own, slope in zip(self.axes, slopes, strict=True)
        )
        return sum(each, jnp.zeros(len(self.parameters)))


class _TracedPrior(Prior):
    """JAX takes its derivatives, since a Cholesky factorisation does not pass the complex step on."""

    def __init__(self, system: Any, theta: Any) -> None:
        super().__init__(system.arrangement, theta)
        self._maps = system.maps

    def score(self, sums: list[tuple[Any, Any]]) -> Any:
        def weighted(theta: Any) -> Any:
            prior = Prior(self.arrangement, theta)
            pairs = zip(jax.tree.leaves(prior.factors), jax.tree.leaves(sums), strict=True)
            return sum(values @ weights for values, weights in pairs) - prior.log_determinant / 2

        return jax.grad(weighted)(self.theta)

    def pulls(self, x: Any) -> Any:
        def pull(theta: Any) -> Any:
            return self._maps.prior_times(precision_of(jnp, Prior(self.arrangement, theta).factors), x)

        return jax.jacfwd(pull)(self.theta).T


@dataclass(frozen=True)
class _ForNumPy(NDArrayOperatorsMixin):
    """One of JAX's numbers, which the ufuncs of NumPy and SciPy hand on to JAX's of the same name."""

    number: Any

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> "_ForNumPy":
        function = getattr(jnp if hasattr(jnp, ufunc.__name__) else special, ufunc.__name__)
        return _ForNumPy(function(*map(_number, inputs)))


def _number(value: Any) -> Any:
    return value.number if isinstance(value, _ForNumPy) else value


class TracedProblem(Problem):
    @classmethod
    def shared_by(cls, problem: Problem) -> "TracedProblem":
        """All but its `own_arrays`. It is the same in every refit."""
        assert problem.system.on_device
        system, parameters = _DeviceSystem(problem.system.on_device, problem.system.arrangement), problem.parameters
        changes = {"system": system, "of_loss": _LinearPsi.of(problem), "parameters": tuple(parameters)}
        given: Any = {each.name: getattr(problem, each.name) for each in fields(problem)}
        return cls(**given | changes | dict.fromkeys(("psi_matrix", "rows", *_OF_FIXED)))

    @property
    def valid_rows(self) -> Rows:
        return self.rows

    def constant(self, theta: Any) -> tuple[Any, Any]:
        """In every row, which costs a GPU less than it costs the host to find the distinct ones."""
        y, weights, _, censored = self.rows
        counted = (weights > 0) & self.loss.has_constant(y, censored)
        found = self.loss.constant(jnp.where(counted, y, 1), self.of_loss.psi(theta, None))
        value, *slopes = (jnp.where(counted, weights * each, 0) for each in found)
        return value.sum(), self.of_loss.gradient(slopes, None)  # type: ignore[arg-type]

    def prior(self, theta: Any) -> Prior:
        return _TracedPrior(self.system, theta[self.of_prior])

    def penalties(self, theta: Any) -> Any:
        found = (each.penalty(_ForNumPy(theta[k])) for k, each in enumerate(self.parameters))  # type: ignore[arg-type]
        return jnp.array([list(map(_number, each)) for each in found], float).T


def own_arrays(problem: Problem) -> dict[str, Any]:
    """The fields that differ from one refit to the next."""
    return {"rows": problem.valid_rows} | {name: getattr(problem, name) for name in _OF_FIXED}


_ARRAYS = ["system", "of_loss", "rows", *_OF_FIXED]
jax.tree_util.register_dataclass(TracedProblem, _ARRAYS, [it.name for it in fields(Problem) if it.name not in _ARRAYS])
