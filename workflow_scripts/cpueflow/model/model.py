"""A fitted model."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from os import PathLike
from typing import Any

import numpy as np
import polars as pl
from scipy.special import ndtri

from cpueflow.core.errors import UserError
from cpueflow.data.geography.coordinates import XY, MapProjection
from cpueflow.engine import device
from cpueflow.model import assembly, inputs, saving
from cpueflow.model.estimand import DesignRows, Estimand, one_link
from cpueflow.model.families.distribution import Distribution
from cpueflow.model.fit import Fit
from cpueflow.model.formula.expression import Expression
from cpueflow.model.inference import anova, correlations, effects, grids, means, projections, summary, totals
from cpueflow.model.part import Part
from cpueflow.model.predictor import ROLES
from cpueflow.model.robust_errors import with_robust_errors
from cpueflow.model.solution import Solution
from cpueflow.model.solving import solve
from cpueflow.model.spec import choose
from cpueflow.model.terms.sites import Sites

PROJECTION = "map projection"
Names = str | Sequence[str] | None


class Model(Fit):
    """What `cpueflow.fit` returns. Where a method takes `part`, it counts from 1 and defaults to the last."""

    def __repr__(self) -> str:
        state = f"loglik {self.loglik:.3f}" if self.converged else f"not converged: {self.reason}"
        return f"<cpueflow.Model {self.spec.formula}; {self.spec.families or self.spec.family}; {state}>"

    @property
    def max_gradient(self) -> float | None:
        return _number(self.estimate.max_gradient)

    @property
    def loglik(self) -> float | None:
        return _number(sum(solution.loglik for solution in self.estimate.solutions))

    @property
    def n_parameters(self) -> int:
        return int((~self.held).sum()) + sum(part.rank for part in self.parts)

    @property
    def aic(self) -> float | None:
        return None if self.loglik is None else 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float | None:
        return None if self.loglik is None else float(self.n_parameters * np.log(self.n) - 2 * self.loglik)

    @property
    def log_prior(self) -> float | None:
        """The log density of the priors at the estimates. The fit maximises its sum with `loglik`."""
        return _number(sum(solution.log_prior for solution in self.estimate.solutions))

    @property
    def conditional_aic(self) -> float | None:
        """AIC for predicting new rows from the same fields and groups (Zheng, Cadigan and Thorson 2024)."""
        if self.loglik is None:
            return None
        count, used = self.n_parameters + self.effective_parameters()["edf"].sum(), self.sample.weights > 0
        return _number(2 * count - 2 * self.sample.weights[used] @ self.distribution().log_density(self.response)[used])

    def effective_parameters(self) -> pl.DataFrame:
        """Each random term's effective degrees of freedom."""
        self._require_fit()
        return effects.effective_parameters(self)

    @cached_property
    def parameters(self) -> pl.DataFrame:
        return summary.parameter_table(self)

    @cached_property
    def warnings(self) -> list[str]:
        return summary.warnings(self)

    def part(self, number: int | None = None) -> Part:
        count, is_number = len(self.parts), isinstance(number, int | float | np.integer)
        if number is not None and not (is_number and number in (1, count)):
            raise UserError(f"The family {self.spec.family} has {count} part(s), so part cannot be {number!r}.")
        self._require_fit()
        return self.parts[int(number or 0) - 1]

    def _require_fit(self) -> None:
        if self.loglik is None:
            raise UserError(f"The model has no estimates. {self.reason}")

    def predict(
        self, data: Any = None, random: bool = True, se: bool = False, draws: int = 0, seed: int | None = None
    ) -> pl.DataFrame:
        """Each row's expected response and links. Without `random`, random intercepts and slopes are zero.

        `unseen` marks a group or year with no effect of its own. A row that is not `estimable` has null values.
        `se` adds standard errors, and `draws` that many joint draws of the expected response.
        """
        frame = self.data if data is None else self._frame(data)
        se, draws = inputs.switch("se", se), inputs.whole_number("draws", draws, 0)
        rows, known, unseen = self._design(frame, inputs.switch("random", random))
        mask = Distribution(self.family, rows.links(self), self.psi(rows.dispersion)).mask(known)
        mean = Estimand.by_row(self, rows, lambda links, psi: Distribution(self.family, links, psi).mean * mask)
        links = {f"link_{k + 1}": Estimand.by_row(self, rows, one_link(k, own)) for k, own in enumerate(known)}
        columns = {name: each.row_values() for name, each in ({"estimate": mean} | links).items()}
        columns |= {"unseen": unseen, "estimable": ~np.isnan(mask)}
        if se:
            self.require_errors()
            columns |= {"se": mean.row_errors()} | {f"se_{name}": each.row_errors() for name, each in links.items()}
        if draws:
            self.require_errors()
            drawn = self.draws(inputs.generator(seed), draws)
            columns |= {f"draw_{k}": mean.row_values(each) for k, each in enumerate(drawn, 1)}
        return pl.DataFrame(columns).fill_nan(None)

    def project(
        self, data: Any, draws: int = 200, uncertainty: str = "both", random: bool = True, seed: int | None = None
    ) -> pl.DataFrame:
        """Each row's expected response in simulated futures, which carry the fields and time-varying coefficients on.

        Each future starts from a draw of `"both"` the parameters and the effects, of the `"random"` effects alone, or
        of `"none"`.
        """
        self.require_errors()
        sites, count = self.catalogue.sites(self._frame(data)), inputs.whole_number("draws", draws, 1)
        ahead = projections.steps_ahead(self, sites)
        cells = grids.Cells.at(self, sites, roles=_roles(inputs.switch("random", random)))
        rows, mask = cells.rows, cells.mask(self)
        futures = self.futures(rows, sites, ahead, count, uncertainty, inputs.generator(seed))
        catches = (Distribution(self.family, each.links, each.fit.psi(rows.dispersion)) for each in futures)
        return pl.DataFrame({f"draw_{k}": each.mean * mask for k, each in enumerate(catches, 1)}).fill_nan(None)

    def futures(
        self, rows: DesignRows, sites: Sites, ahead: np.ndarray, count: int, uncertainty: str, rng: np.random.Generator
    ) -> Iterator[projections.Future]:
        choose("uncertainty", uncertainty, ["both", "random", "none"])
        for _ in range(count):
            drawn = self if uncertainty == "none" else self.draw(rng, fixed=uncertainty == "both")
            yield projections.Future.of(drawn, rows, sites, ahead, rng)

    def require_errors(self) -> None:
        if not self.converged:
            raise UserError(f"The model did not converge, so it gives no standard errors or draws. {self.reason}")
        if self.theta_covariance is None:
            raise UserError("Standard errors and draws need a model that was fitted with standard_errors=True.")

    def _frame(self, data: Any, *others: str) -> pl.DataFrame:
        """A workflow's fit knows its map projection, so `lon` and `lat` serve for its plane coordinates."""
        stored = self.catalogue.record.get(PROJECTION)
        frame = inputs.as_polars(data, [*self.spec.columns, *others, *(("lon", "lat") if stored else ())])
        if not stored or XY[0] in frame or not {"lon", "lat"} <= set(frame.columns):
            return frame
        x, y = MapProjection(**stored).forward(*(Expression.parse(name).numbers(frame) for name in ("lon", "lat"))).T
        return frame.with_columns(pl.Series(XY[0], x), pl.Series(XY[1], y))

    def _design(self, frame: pl.DataFrame, random: bool) -> tuple[DesignRows, list[np.ndarray], np.ndarray]:
        """With the rows that each part can estimate, and those of a new group or step."""
        self._require_fit()
        matrices, known, unseen = [], [], np.zeros(frame.height, dtype=bool)
        sites, roles = self.catalogue.sites(frame), _roles(random)
        for part in self.parts:
            matrix = part.predictor.matrix(sites, roles)
            new = [rows for _, rows in part.predictor.unknown(frame).values()]
            # A coefficient that follows time has no value to fall back on outside the fitted steps.
            new += [term.levels(sites) < 0 for term in part.predictor.terms if term.role == "curve"]
            matrices.append(matrix)
            known.append(part.estimable(matrix) & ~np.any(new, axis=0))
            unseen |= part.predictor.unseen(sites, roles)
        categories, offsets = sites.categories if self.spec.factors else None, assembly.offsets(self.spec, frame)
        dispersion = self.dispersion.matrix(frame) if self.family.likelihood.mean_needs_dispersion else None
        return DesignRows(matrices, offsets, dispersion, categories), known, unseen

    def distribution(self, data: pl.DataFrame | None = None) -> Distribution:
        if data is None:
            rows, links = self.parts[-1].component.observed, [part.link for part in self.parts]
            return Distribution(self.family, links, self.psi(rows.dispersion), rows.censored)
        censored = assembly.censored(self.spec, data) if self.spec.censored else None
        links = self._design(data, True)[0].links(self)
        return Distribution(self.family, links, self.psi(self.dispersion.matrix(data)), censored)

    def simulate(self, n: int = 1, seed: int | None = None) -> pl.DataFrame:
        """New responses for the fitted rows, given the fitted effects: a column for each of `n` sets of them."""
        self._require_fit()
        distribution, rng = self.distribution(), inputs.generator(seed)
        return pl.DataFrame({f"sim_{k + 1}": distribution.sample(rng) for k in range(inputs.whole_number("n", n, 1))})

    def residuals(self, kind: str = "quantile", seed: int | None = 1) -> pl.Series:
        """Randomised quantile residuals, which are standard normal if the model is true; or `"response"` ones."""
        choose("kind", kind, ["quantile", "response"])
        self._require_fit()
        if kind == "response":
            return pl.Series("residual", self.response - self.distribution().mean)
        # The effects' modes are shrunk towards the data, which skews residuals. One draw of them does not.
        rng = inputs.generator(seed)
        drawn = self.draw(rng, fixed=False).distribution()
        shares = rng.uniform(*np.sort([drawn.cdf_below(self.response), drawn.cdf(self.response)], axis=0))
        return pl.Series("residual", ndtri(np.clip(shares, 1e-16, 1 - 1e-16)))

    def _totals(self, grid: Any, area: str | None, by: Names) -> Estimand:
        self._require_fit()
        area, by = inputs.text("area", area, "area"), inputs.names("by", by)
        estimand = grids.grid_totals(self, self._frame(grid, area or "", *by), area, by)
        if not self.converged:
            raise UserError(f"The model did not converge, so it gives no index. {self.reason}")
        return estimand

    def index(self, grid: Any, area: str | None = None, bias_correct: bool = False, by: Names = None) -> pl.DataFrame:
        """By time step, and by region if `by` names the grid's column of them: the expected catch summed over the
        cells, and the standard error of its log."""
        table = totals.index(self._totals(grid, area, by), inputs.switch("bias_correct", bias_correct))
        return table if self.spec.time else table.rename({self.time or "year": "year"})

    def composition(
        self, grid: Any, area: str | None = None, bias_correct: bool = True, by: Names = None
    ) -> pl.DataFrame:
        """Each category's share of the index in each step, its standard error, and the step's effective sample size."""
        if not self.spec.category:
            raise UserError("A composition needs a model of several categories. Fit one with category=.")
        estimand = self._totals(grid, area, by)
        if (found := estimand.keys[self.spec.category].n_unique()) < len(self.catalogue.categories):
            raise UserError(
                f"The grid has {found} of the {len(self.catalogue.categories)} categories, and a composition needs "
                f"all. Leave {self.spec.category!r} out of the grid."
            )
        table = totals.composition(estimand, self.spec.category, inputs.switch("bias_correct", bias_correct))
        return table if self.spec.time else table.rename({self.time or "year": "year"})

    def correlations(self) -> pl.DataFrame:
        """Between each pair of categories, of their spatial fields and of their spatio-temporal ones."""
        if not self.spec.factors:
            raise UserError(
                "Only categories that load on factors are correlated. Fit them with category= and factors=."
            )
        self._require_fit()
        return correlations.correlations(self)

    def centre_of_gravity(self, grid: Any, area: str | None = None, by: Names = None, xy: Names = None) -> pl.DataFrame:
        """By time step, the mean of each coordinate weighted by the expected catch, and its standard error."""
        if not (axes := inputs.names("xy", xy) or self.spec.xy):
            raise UserError("The model has no coordinates. Name the grid's with xy=(x column, y column).")
        return totals.centre_of_gravity(self._totals(grid, area, by), inputs.as_polars(grid, [*axes]), axes)

    def area_occupied(self, grid: Any, area: str | None = None, by: Names = None) -> pl.DataFrame:
        """By time step, the area that would hold the total at its mean density, and the standard error of its log."""
        return totals.area_occupied(self._totals(grid, area, by))

    def marginal_means(
        self, variable: str, weights: str = "equal", at: Mapping[str, Any] | None = None, part: int | None = None
    ) -> pl.DataFrame:
        """Least-squares means of a factor's levels, on the link scale and without the offset."""
        choose("weights", weights, ["equal", "observed"])
        name = str(inputs.text("variable", variable, "year"))
        return means.marginal_means(self, self.part(part), name, weights, inputs.values(at))

    def anova(
        self, kind: str = "sequential", part: int | None = None, likelihood_ratios: bool | None = None
    ) -> pl.DataFrame:
        """Type III tables hold likelihood ratios unless the model has fields, where their refits take long."""
        choose("kind", kind, ["sequential", "type3"])
        wanted = not self.spec.has_field if likelihood_ratios is None else likelihood_ratios
        ratios = inputs.switch("likelihood_ratios", wanted)
        return anova.type3(self.part(part), ratios) if kind == "type3" else anova.sequential(self.part(part))

    def effect(self, term: str, part: int | None = None, at: Mapping[str, Any] | None = None) -> pl.DataFrame:
        """A term's curve or levels on the link scale, with 95% intervals. `at` gives the values to show."""
        return effects.effect(self.part(part), str(inputs.text("term", term, "s(depth)")), inputs.values(at))

    def effects(self, part: int | None = None) -> pl.DataFrame:
        """The modes of the random intercepts and slopes."""
        return effects.group_modes(self.part(part))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit to a folder, for `cpueflow.load`. It holds sums over the rows, and no row."""
        saving.save(self, saving.as_path(path), alone=True)

    def refit(
        self, weights: Any = None, response: Any = None, standard_errors: bool = False, start: "Model | None" = None
    ) -> "Model":
        """The same model with other row weights or another response, starting from this fit or a draw of it."""
        self._require_fit()
        sample, start = self.sample, inputs.instance("start", start, Model) or self
        if weights is not None:
            sample = replace(sample, weights=inputs.vector(weights, self.data, "weights"))
        if response is not None:
            sample = replace(sample, response=inputs.vector(response, self.data, "response"))
        if sample.weights[sample.excluded].any():
            raise UserError("A refit cannot give weight to rows that had none in the first fit. Fit them anew.")
        components, split = [], sample.split(self.catalogue.blocks)
        for solution, (y, own_weights, censored) in zip(self.estimate.solutions, split, strict=True):
            old = solution.component
            rows = replace(old.observed, y=y, weights=own_weights, censored=censored)
            components.append(old.refit(rows, solution.effects[old.structure.fixed], response is not None))
        found = solve(components, start.estimate.solutions, inputs.switch("standard_errors", standard_errors))
        return replace(self, source=sample, estimate=with_robust_errors(found) if self.spec.robust_errors else found)

    def refits(self, changes: Iterable[Mapping[str, Any]]) -> Iterator["Model"]:
        """`refit` with each set of arguments in turn. On a GPU they run in batches."""
        if device.batch_size() == 1:
            return (self.refit(**each) for each in changes)
        from cpueflow.engine.gpu.batch import in_batches

        return in_batches((partial(self.refit, **each) for each in changes), device.batch_size())

    def draw(self, rng: np.random.Generator, fixed: bool = True) -> "Model":
        """The model at one joint draw of all its parameters and effects; without `fixed`, of the effects alone."""
        change = np.where(fixed, self.theta_root @ rng.standard_normal(len(self.flat)), 0)
        return self._with_solutions([each.drawn(rng, change[places], fixed) for each, places in self.places.items()])

    def draws(self, rng: np.random.Generator, count: int) -> Iterator["Model"]:
        return (self.draw(rng) for _ in range(count))

    def redraw_effects(self, rng: np.random.Generator) -> "Model":
        """The model with new groups, fields and errors of the offset from their prior."""
        drawn = {each: each.prior.redraw(each.effects, rng) for each in self.estimate.solutions}
        return self._with_solutions([replace(each, effects=new, origin=None) for each, new in drawn.items()])

    def _with_solutions(self, solutions: list[Solution]) -> "Model":
        return replace(self, estimate=replace(self.estimate, solutions=solutions))


def _roles(random: bool) -> tuple[str, ...]:
    return tuple(role for role in ROLES if random or role != "group")


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
