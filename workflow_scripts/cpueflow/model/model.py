"""A fitted model."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np
import polars as pl

from cpueflow.errors import UserError, suggest
from cpueflow.model import device
from cpueflow.model.component import Component
from cpueflow.model.components import as_polars, checked_vector, offsets, refit_component, split
from cpueflow.model.distribution import Distribution
from cpueflow.model.families import FAMILIES, Family
from cpueflow.model.formula.levels import find_levels
from cpueflow.model.inference import anova, means, summary
from cpueflow.model.inference.projection import Projection
from cpueflow.model.parameters import joint_places
from cpueflow.model.part import Part
from cpueflow.model.solving import Estimate, solve
from cpueflow.model.spec import Spec


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """What `cpueflow.fit` returns. Where a method takes `part`, it counts from 1 and defaults to the last."""

    spec: Spec
    data: pl.DataFrame
    response: np.ndarray
    estimate: Estimate

    def __repr__(self) -> str:
        state = f"loglik {self.loglik:.3f}" if self.converged else f"not converged: {self.reason}"
        return f"<cpueflow.Model {self.spec.formula}; {self.spec.family}; {state}>"

    @property
    def parts(self) -> list[Part]:
        return self.estimate.parts

    @property
    def family(self) -> Family:
        return FAMILIES[self.spec.family]

    @property
    def converged(self) -> bool:
        return self.reason is None

    @property
    def reason(self) -> str | None:
        return self.estimate.reason

    @property
    def max_gradient(self) -> float | None:
        return _number(self.estimate.max_gradient)

    @property
    def n(self) -> int:
        return round(self.parts[0].n)

    @property
    def loglik(self) -> float | None:
        return _number(sum(part.loglik for part in self.parts))

    @property
    def n_parameters(self) -> int:
        return len(self.flat) + sum(part.rank for part in self.parts if not part.is_inflation)

    @property
    def aic(self) -> float | None:
        return None if self.loglik is None else 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float | None:
        return None if self.loglik is None else float(self.n_parameters * np.log(self.n) - 2 * self.loglik)

    @cached_property
    def parameters(self) -> pl.DataFrame:
        return summary.parameter_table(self)

    @cached_property
    def warnings(self) -> list[str]:
        return summary.list_warnings(self)

    @cached_property
    def places(self) -> list[np.ndarray]:
        """Where each part's θ stands among all the model's."""
        own = joint_places([p.component.names[: len(p.theta)] if len(p.theta) else [] for p in self._fitted_parts])
        return own * (len(self.parts) // len(own))

    @property
    def _fitted_parts(self) -> list[Part]:
        return [part for part in self.parts if not part.is_inflation]

    @property
    def flat(self) -> np.ndarray:
        size = len(set(np.concatenate(self.places)))
        return self.estimate.flat if len(self.estimate.flat) == size else np.zeros(size, dtype=bool)

    @property
    def theta_covariance(self) -> np.ndarray | None:
        return self.estimate.covariance

    @property
    def psi(self) -> np.ndarray:
        return self.parts[-1].psi

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of all the parts' coefficients, one part after the other."""
        ends = np.cumsum([0, *(len(part.columns) for part in self.parts)])
        covariance, moves = np.zeros((ends[-1], ends[-1])), np.zeros((ends[-1], len(self.flat)))
        for part, places, own in zip(self.parts, self.places, map(slice, ends, ends[1:]), strict=False):
            covariance[own, own], moves[own, places] = part.conditional, part.sensitivity[part.predictor.fixed]
        return covariance if self.theta_covariance is None else covariance + moves @ self.theta_covariance @ moves.T

    @cached_property
    def time(self) -> str | None:
        """The column of years: `time`, or else a column of the formula that is called year."""
        return self.spec.time or next((name for name in self.spec.columns if name.casefold() == "year"), None)

    @cached_property
    def _has_year_factor(self) -> bool:
        return any(self.time in means.factor_columns(part.predictor.design).values() for part in self.parts)

    @cached_property
    def years(self) -> list[Any]:
        """Those that have an index: the observed ones and, under AR(1) with no year factor, those between."""
        if self.spec.spatiotemporal == "ar1" and not self._has_year_factor:
            return self.parts[-1].predictor.years
        return find_levels(self.data[self.time]) if self.time else [None]

    @cached_property
    def zero_years(self) -> list[Any]:
        """Those with no catch at all, where year is a factor. Their index is zero."""
        if not self.time or not self._has_year_factor or self.spec.family == "gaussian":
            return []
        times, used = self.data[self.time], self.parts[0].component.used
        return sorted(set(times.filter(used).unique()) - set(times.filter(used & (self.response > 0)).unique()))

    def part(self, number: int | None = None) -> Part:
        if number is not None and number not in range(1, len(self.parts) + 1):
            raise UserError(f"The family {self.spec.family} has {len(self.parts)} part(s), so part cannot be {number}.")
        self._require_fit()
        return self.parts[(number or 0) - 1]

    def _require_fit(self) -> None:
        if self.loglik is None:
            raise UserError(f"The model has no estimates. {self.reason}")

    def predict(self, data: Any = None, random: bool = True) -> pl.DataFrame:
        """Each row's expected response and links. Without `random`, random intercepts are zero.

        `unseen` marks a group or year with no effect of its own. A row that is not `estimable` has null values.
        """
        frame = self.data if data is None else as_polars(data, self.spec.columns)
        links, known, unseen = self._links(frame, random)
        mean = Distribution(self.family, links, self.psi).mean
        estimable = np.all(known, axis=0)
        if self.family.two_part and not self.family.inflated:  # where nothing is ever caught, its size is no matter
            estimable |= known[0] & (links[0] < np.log(1e-4))
            mean = np.where(known[1], mean, 0)
        columns = {"estimate": np.where(estimable, mean, np.nan)}
        columns |= {f"link_{k}": np.where(known[k - 1], link, np.nan) for k, link in enumerate(links, 1)}
        return pl.DataFrame(columns | {"unseen": unseen, "estimable": estimable}).fill_nan(None)

    def _links(self, frame: pl.DataFrame, random: bool) -> tuple[list[np.ndarray], list[np.ndarray], np.ndarray]:
        self._require_fit()
        links, known, unseen = [], [], np.zeros(frame.height, dtype=bool)
        for part, offset in zip(self.parts, offsets(self.spec, frame), strict=True):
            fixed, (effects, new) = part.matrix(frame), part.predictor.random_matrix(frame, intercepts=random)
            links.append(fixed @ part.coefficients + effects @ part.effects[part.predictor.fixed.stop :] + offset)
            known.append(part.estimable(fixed) & ~np.any(list(part.predictor.design.unknown(frame).values()), axis=0))
            unseen |= new
        return links, known, unseen

    def distribution(self, data: pl.DataFrame | None = None) -> Distribution:
        links = [part.link for part in self.parts] if data is None else self._links(data, random=True)[0]
        return Distribution(self.family, links, self.psi)

    def project(self, grid: Any, area: str | None = None) -> Projection:
        self._require_fit()
        return Projection.build(self, as_polars(grid, [*self.spec.columns, area or ""]), area)

    def index(self, grid: Any, area: str | None = None, bias_correct: bool = False) -> pl.DataFrame:
        """By year, the expected catch summed over the grid's cells, and the standard error of its log."""
        projection = self.project(grid, area)
        if not self.converged:
            raise UserError(f"The model did not converge, so it gives no index. {self.reason}")
        totals = projection.corrected() if bias_correct else projection.totals()
        errors = np.sqrt(np.diag(projection.log_covariance()))
        return pl.DataFrame({"year": self.years, "estimate": totals, "se_log": errors}).fill_nan(None)

    def marginal_means(
        self, variable: str, weights: str = "equal", at: Mapping[str, Any] | None = None, part: int | None = None
    ) -> pl.DataFrame:
        """Least-squares means of a factor's levels, on the link scale and without the offset."""
        return means.marginal_means(self.part(part), variable, weights, at or {})

    def anova(self, kind: str = "sequential", part: int | None = None) -> pl.DataFrame:
        if kind not in ("sequential", "type3"):
            raise UserError(f"There is no table called {kind!r}. {suggest(kind, ['sequential', 'type3'])}")
        own = self.part(part)
        return anova.type3(own) if kind == "type3" else anova.sequential(self.parts, self.parts.index(own))

    def effects(self, part: int | None = None) -> pl.DataFrame:
        """The random intercepts' modes."""
        own = self.part(part)
        groups = zip(own.predictor.groups, own.predictor.intercepts, strict=True)
        rows = [(g.term.label, *pair) for g, at in groups for pair in zip(g.names, own.effects[at], strict=True)]
        return pl.DataFrame(rows, {"term": pl.String, "level": pl.String, "estimate": pl.Float64}, orient="row")

    def fields(self, xy: np.ndarray, part: int | None = None) -> tuple[np.ndarray | None, np.ndarray | None]:
        """At these points: ω, and ε with a row for each of `years`. None for a field that the part lacks."""
        own = self.part(part)
        if not own.predictor.spec.has_field:
            return None, None
        vertices, weights = own.predictor.mesh.locate(np.asarray(xy, dtype=float))
        omega, epsilon = ((field[..., vertices] * weights).sum(-1) for field in own.prior.split(own.effects))
        years = [own.predictor.years.index(year) for year in self.years] if own.prior.yearly else None
        return omega if own.prior.spatial else None, epsilon[years] if years else None

    def refit(
        self, weights: Any = None, response: Any = None, standard_errors: bool = False, start: "Model | None" = None
    ) -> "Model":
        """The same model with other row weights or another response, starting from this fit or a draw of it."""
        self._require_fit()
        n, components = self.data.height, list[Component]()
        weights = self.parts[0].component.weights if weights is None else checked_vector(weights, n, "weights")
        if weights[~self.parts[0].component.original.used].any():
            raise UserError("A refit cannot give weight to rows that had none in the first fit. Fit them anew.")
        response = self.response if response is None else checked_vector(response, n, "response")
        for part, (y, own_weights) in zip(self.parts, split(self.spec, response, weights), strict=True):
            components.append(refit_component(part.component, part.coefficients, y, own_weights, components))
        return replace(self, response=response, estimate=solve(components, (start or self).parts, standard_errors))

    def refits(self, changes: Iterable[Mapping[str, Any]]) -> Iterator["Model"]:
        """`refit` with each set of arguments in turn. On a GPU they run in batches."""
        from cpueflow.model.engine.batch import together

        tasks, size = (partial(self.refit, **each) for each in changes), device.batch_size()
        while some := list(islice(tasks, size)):
            yield from together(some) if size > 1 else [some[0]()]

    def draw(self, rng: np.random.Generator, fixed: bool = True) -> "Model":
        """The model at one joint draw of all its parameters and effects; without `fixed`, of the effects alone."""
        change = fixed * self._theta_root @ rng.standard_normal(len(self.flat))
        return self._with_parts(
            replace(
                part,
                effects=part.effects + part.scatter(rng, fixed) + part.sensitivity @ change[places],
                theta=part.theta + change[places],
            )
            for part, places in zip(self.parts, self.places, strict=True)
        )

    def draws(self, rng: np.random.Generator, count: int) -> Iterator["Model"]:
        return (self.draw(rng) for _ in range(count))

    def redraw_effects(self, rng: np.random.Generator) -> "Model":
        """The model with new random effects from their prior."""
        drawn = [part.prior.sample(rng) for part in self.parts]
        for effects, part in zip(drawn, self.parts, strict=True):
            effects[part.predictor.fixed] = part.coefficients
        return self._with_parts(replace(part, effects=new) for part, new in zip(self.parts, drawn, strict=True))

    @cached_property
    def _theta_root(self) -> np.ndarray:
        if self.theta_covariance is None:
            return np.zeros((len(self.flat),) * 2)
        variances, axes = np.linalg.eigh(self.theta_covariance)
        return axes * np.sqrt(np.maximum(variances, 0))

    def _with_parts(self, parts: Iterator[Part]) -> "Model":
        return replace(self, estimate=replace(self.estimate, parts=list(parts)))


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
