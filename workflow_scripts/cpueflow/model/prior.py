"""The Gaussian prior of the random effects, with precision P, and its derivatives in the variance parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpueflow.model.parameters import ANISOTROPY, Parameter
from cpueflow.model.predictor import Predictor


def prior_parameters(predictor: Predictor, spread: float) -> list[Parameter]:
    """Named as sdmTMB names them. The bounds lie where the likelihood no longer changes."""

    def deviation(name: str, least: float) -> Parameter:
        return Parameter.positive(name, spread / 2, least * spread, 1e3 * spread)

    spec = predictor.spec
    parameters = [deviation(f"sd({group.term.label})", 1e-5) for group in predictor.groups]
    if spec.has_field:
        edge, extent = predictor.mesh.typical_edge, predictor.mesh.extent
        parameters.append(Parameter.positive("range", np.sqrt(edge * extent), edge / 100, 20 * extent))
        parameters += [deviation("sigma_O", 1e-4)] if spec.spatial else []
        parameters += [deviation("sigma_E", 5e-4)] if predictor.years else []
        parameters += [Parameter("rho", 0.3, -4, 4, np.tanh)] if spec.spatiotemporal == "ar1" else []
        parameters += [Parameter(name, 0, -5, 5) for name in ANISOTROPY] if spec.anisotropy else []
    return parameters


def anisotropy_matrix(h1: float, h2: float) -> np.ndarray:
    return np.array([[np.exp(h1), h2], [h2, (1 + h2**2) / np.exp(h1)]])


@dataclass(frozen=True)
class Moments:
    """The sums of posterior covariances that tr(H⁻¹ ∂P) needs."""

    variances: np.ndarray
    omega: np.ndarray
    epsilon: np.ndarray
    """Σ R[s, t] Cov(ε_s, ε_t), for R the temporal precision and for its derivative."""


class Prior:
    def __init__(self, predictor: Predictor, theta: Mapping[str, float]) -> None:
        self.predictor, self.theta = predictor, theta
        self.intercepts = {
            f"sd({group.term.label})": own for group, own in zip(predictor.groups, predictor.intercepts, strict=True)
        }
        self.spatial, self.yearly = "sigma_O" in theta, "sigma_E" in theta

    def precision(self, deviation: str) -> float:
        return np.exp(-2 * self.theta[deviation])

    @cached_property
    def _kappa2(self) -> float:
        return 8 * np.exp(-2 * self.theta["range"])

    @cached_property
    def _operator(self) -> np.ndarray:
        """K = κ²C + G. The adjugate of H weights the edges."""
        mesh, h = self.predictor.mesh, anisotropy_matrix(*(self.theta.get(name, 0) for name in ANISOTROPY))
        return np.diag(self._kappa2 * mesh.mass) + mesh.stiffness(np.trace(h) * np.eye(2) - h)

    @cached_property
    def _left(self) -> np.ndarray:
        return self._operator / (4 * np.pi * self._kappa2 * self.predictor.mesh.mass)

    @cached_property
    def field(self) -> np.ndarray:
        """Q, the precision of a field of unit variance."""
        return self._left @ self._operator

    @cached_property
    def _operator_inverse(self) -> np.ndarray:
        return np.linalg.inv(self._operator)

    @cached_property
    def _operator_changes(self) -> dict[str, np.ndarray]:
        """∂K, and for the range also the part that stands in for the change of Q's divisor."""
        mesh = self.predictor.mesh
        changes = {"range": self._operator - np.diag(2 * self._kappa2 * mesh.mass)}
        if "h1" in self.theta:
            stretch, shear = np.exp(self.theta["h1"]), self.theta["h2"]
            changes["h1"] = mesh.stiffness(np.diag([-(1 + shear**2) / stretch, stretch]))
            changes["h2"] = mesh.stiffness(np.array([[2 * shear / stretch, -1], [-1, 0]]))
        return changes

    @cached_property
    def temporal(self) -> np.ndarray:
        """R, the precision over years of a stationary AR(1) process, stacked on its derivative in atanh ρ."""
        rho, years = np.tanh(self.theta.get("rho", 0)), len(self.predictor.years)
        beside = np.eye(years, k=1) + np.eye(years, k=-1)
        neighbours = np.diag(beside.sum(1))
        precision = np.eye(years) + (rho**2 * neighbours - rho * beside) / (1 - rho**2)
        return np.stack([precision, (2 * rho * neighbours - (1 + rho**2) * beside) / (1 - rho**2)])

    @cached_property
    def _counts(self) -> dict[str, int]:
        """How many effects each standard deviation scales."""
        slices = self.intercepts | {"sigma_O": self.predictor.omega, "sigma_E": self.predictor.yearly}
        return {name: own.stop - own.start for name, own in slices.items() if name in self.theta}

    @cached_property
    def log_determinant(self) -> float:
        total = -2 * sum(count * self.theta[name] for name, count in self._counts.items())
        if "range" in self.theta:
            mass, years = self.predictor.mesh.mass, len(self.predictor.years)
            unit = 2 * np.linalg.slogdet(self._operator)[1] - np.log(4 * np.pi * self._kappa2 * mass).sum()
            total += (years + self.spatial) * unit
            total += 2 * len(mass) * max(years - 1, 0) * np.log(np.cosh(self.theta.get("rho", 0)))
        return float(total)

    def split(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ω, and ε with one row a year."""
        m = len(self.predictor.mesh.vertices)
        omega = x[self.predictor.omega] if self.spatial else np.zeros(m)
        return omega, x[self.predictor.yearly].reshape(-1, m) - omega

    def _join(self, on_omega: np.ndarray, on_epsilon: np.ndarray) -> np.ndarray:
        """A gradient in the effects, from its parts in ω and ε."""
        joined = np.zeros(self.predictor.size)
        joined[self.predictor.yearly] = on_epsilon.ravel()
        if self.spatial:
            joined[self.predictor.omega] = on_omega - on_epsilon.sum(0)
        return joined

    def _weighted(self, x: np.ndarray, temporal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        omega, epsilon = self.split(x)
        return (
            omega * self.precision("sigma_O") if self.spatial else omega,
            temporal @ epsilon * self.precision("sigma_E") if self.yearly else epsilon,
        )

    def times(self, x: np.ndarray) -> np.ndarray:
        """P x."""
        product = np.zeros_like(x)
        if "range" in self.theta:
            product = self._join(*(each @ self.field for each in self._weighted(x, self.temporal[0])))
        for name, own in self.intercepts.items():
            product[own] = x[own] * self.precision(name)
        return product

    def pulls(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """∂P x, for each parameter."""
        pulls = {name: np.zeros_like(x) for name in self.intercepts}
        for name, own in self.intercepts.items():
            pulls[name][own] = -2 * self.precision(name) * x[own]
        if "range" in self.theta:
            omega, epsilon = fields = self._weighted(x, self.temporal[0])
            for name, change in self._operator_changes.items():
                pulls[name] = self._join(*(u @ self._left @ change + u @ change @ self._left.T for u in fields))
            pulls["sigma_O"] = self._join(-2 * omega @ self.field, 0 * epsilon)
            pulls["sigma_E"] = self._join(0 * omega, -2 * epsilon @ self.field)
            pulls["rho"] = self._join(0 * omega, self._weighted(x, self.temporal[1])[1] @ self.field)
        return {name: pull for name, pull in pulls.items() if name in self.theta}

    def traces(self, moments: Moments) -> dict[str, float]:
        """½ tr((H⁻¹ − P⁻¹) ∂P), for each parameter."""
        traces = {name: -self.precision(name) * moments.variances[own].sum() for name, own in self.intercepts.items()}
        if "range" in self.theta:
            years, m = len(self.predictor.years), len(self.field)
            summed = np.zeros((m, m))
            for name, moment in (("sigma_O", moments.omega), ("sigma_E", moments.epsilon[0])):
                if name in self.theta:
                    traces[name] = -self.precision(name) * np.vdot(moment, self.field)
                    summed += self.precision(name) * moment
            excess = summed @ self._left - (years + self.spatial) * self._operator_inverse
            traces |= {name: np.vdot(excess, change) for name, change in self._operator_changes.items()}
            if "rho" in self.theta:
                traces["rho"] = self.precision("sigma_E") * np.vdot(moments.epsilon[1], self.field) / 2
                traces["rho"] -= m * (years - 1) * np.tanh(self.theta["rho"])
        return {name: trace + self._counts.get(name, 0) for name, trace in traces.items()}

    def whiten(self, gradient: np.ndarray) -> np.ndarray:
        """Sᵀ g, where S Sᵀ = P⁻¹."""
        white = np.zeros_like(gradient)
        for name, own in self.intercepts.items():
            white[own] = gradient[own] * np.exp(self.theta[name])
        if "range" in self.theta:
            on_epsilon = gradient[self.predictor.yearly].reshape(-1, len(self.field))
            if self.spatial:
                on_omega = gradient[self.predictor.omega] + on_epsilon.sum(0)
                white[self.predictor.omega] = np.exp(self.theta["sigma_O"]) * on_omega @ self._field_root
            if self.yearly:
                white[self.predictor.yearly] = (self._temporal_root.T @ on_epsilon @ self._field_root).ravel()
        return white

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        """New random effects, with β at zero."""
        x = rng.standard_normal(self.predictor.size)
        x[self.predictor.fixed] = 0
        for name, own in self.intercepts.items():
            x[own] *= np.exp(self.theta[name])
        if self.spatial:
            x[self.predictor.omega] = np.exp(self.theta["sigma_O"]) * self._field_root @ x[self.predictor.omega]
        if self.yearly:
            epsilon = self._temporal_root @ x[self.predictor.yearly].reshape(-1, len(self.field)) @ self._field_root.T
            x[self.predictor.yearly] = (self.split(x)[0] + epsilon).ravel()
        return x

    @cached_property
    def _field_root(self) -> np.ndarray:
        return self._operator_inverse * np.sqrt(4 * np.pi * self._kappa2 * self.predictor.mesh.mass)

    @cached_property
    def _temporal_root(self) -> np.ndarray:
        return np.exp(self.theta["sigma_E"]) * np.linalg.cholesky(np.linalg.inv(self.temporal[0]))
