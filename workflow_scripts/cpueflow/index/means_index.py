"""The index of a model without fields: marginal means of each part, back-transformed and multiplied."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import expit

from cpueflow.confidentiality.identities import level_names
from cpueflow.config.modelling import LOGNORMAL, STEP, Index
from cpueflow.core.findings import Kind, tell
from cpueflow.data.calendar import running
from cpueflow.index import lognormal
from cpueflow.index.area_sizes import warn_of_weights
from cpueflow.index.fitted import factors_of, fitted_terms, response_per_fish, time_columns
from cpueflow.index.intervals import log_jacobian, standard_errors
from cpueflow.index.reference import Means, dispersion_by_time, empty_cells, one_sided
from cpueflow.model.assembly import offsets
from cpueflow.model.families import part_names
from cpueflow.model.families.negative_binomial import Truncated
from cpueflow.model.families.zeros import Hurdle, PoissonLink
from cpueflow.model.model import Model


@dataclass(frozen=True)
class Links:
    """One part's means on the link scale: NaN where inestimable, infinite where a time has only one outcome."""

    rows: np.ndarray
    values: np.ndarray
    live: np.ndarray
    certain: float
    """The weight of the levels at which every row has a catch. The means are over the others."""


class MeansIndex:
    """Catch per 1,000 units of effort, by step. A yearly index is by quarter too if the model's terms are."""

    has_effects = False
    """Whether random effects enter the index."""

    def __init__(self, model: Model, settings: Index, reference: pl.DataFrame | None = None) -> None:
        """`reference` holds the rows that set the weights and the effort, if they are not the model's own."""
        self.model, self._settings, self._family = model, settings, model.spec.family
        rows = model.data if reference is None else reference
        self._terms = fitted_terms(model)
        # The predictors of a Poisson link add up to the log of the mean, so they are averaged as one.
        self._additive = isinstance(model.family.zeros, PoissonLink)
        self._truncated = isinstance(model.family.likelihood, Truncated)
        by, steps = time_columns(model, settings), [STEP] * (settings.step != "year")
        self.times = rows.select(*by, *steps).unique().sort(running(by[-1], settings.year_start))
        own_coefficients = [{"year", by[-1]}, *[{STEP}] * len(steps)]
        self._by_time = [
            any(set(factors_of(term, rows)) >= each for term in terms.fixed for each in own_coefficients)
            for terms in self._terms
        ]
        self._means = []
        for number, (part, terms) in enumerate(zip(model.parts, self._terms, strict=True)):
            own = rows.filter(pl.col("catch") > 0) if self._is_positive_part(number) else rows
            weighing = own if settings.weights == "observed" else None
            timed = model.spec.parts[number].time_varying
            self._means.append(Means(part, terms, model.data, weighing, self.times, rows, timed.terms if timed else ()))

        typical = self._means[-1].typical
        self._offsets = offsets(model.spec, typical)[:, 0]
        self._dispersion = dispersion_by_time(model, rows, self.times, settings.weights == "equal")
        per_fish = response_per_fish(model.spec.response, typical, self._family)[0]
        self.unit = 1.0 if self._family == "binomial" else 1000 / (per_fish * typical["effort"].item())
        self._own = self._links(model, None)
        pairs = zip(self._own, model.parts, strict=True)
        self._covariances = [links.rows @ part.covariance @ links.rows.T for links, part in pairs]

    @property
    def reference_rows(self) -> np.ndarray:
        """L of the last part, whose means are L @ coefficients."""
        return self._own[-1].rows

    def log_dispersion(self, model: Model, theta: np.ndarray | None = None) -> np.ndarray:
        """At each time: under the model, or at other parameters of its likelihood."""
        last = model.estimate.solutions[-1]
        psi = last.component.dispersion.psi(last.theta if theta is None else theta, self._dispersion)
        return np.zeros(self.times.height) + (psi[0] if psi else 0)

    def values(self, model: Model | None = None, weights: np.ndarray | None = None) -> np.ndarray:
        """The index of the model, or of a draw or a refit of it; `weights` are those of the refit."""
        model = model or self.model
        dispersion = self.log_dispersion(model)
        if weights is not None or not np.array_equal(model.response, self.model.response):
            found = self._links(model, weights)
            return self._back_transform([part.values for part in found], dispersion, certain=found[0].certain)
        pairs = zip(self._own, model.parts, strict=True)
        links = [np.where(np.isfinite(own.values), own.rows @ p.coefficients, own.values) for own, p in pairs]
        return self._back_transform(links, dispersion)

    def truth(self, model: Model) -> np.ndarray:
        """The index of a world in which the model's values are known, so that no standard error corrects it."""
        return self._back_transform([own.values for own in self._own], self.log_dispersion(model), known=True)

    def chances(self) -> np.ndarray:
        """The first part's own index."""
        first = self._own[0]
        if self._additive:
            return -np.expm1(-np.exp(first.values + self._offsets[0]))
        return self._chance(first.values, first.certain)

    def _chance(self, link: np.ndarray, certain: float) -> np.ndarray:
        link = link + self._offsets[0]
        chance = expit(-link if self.model.family.inflated else link)
        # Otherwise a few poor cells would set the encounter rate of grounds where there is always a catch.
        return np.where(chance == 0, 0, certain + (1 - certain) * chance)

    def log_covariance(self) -> np.ndarray:
        """By the delta method in the means and the log dispersion, which enters the back-transformation too."""
        model, count = self.model, len(self._own) + 1

        def index(at: np.ndarray) -> np.ndarray:
            *links, dispersion = np.split(at, count)
            return self._back_transform(links, dispersion)

        jacobian = log_jacobian(index, np.concatenate([*(own.values for own in self._own), self.log_dispersion(model)]))
        *in_means, in_dispersion = np.split(jacobian, count, axis=1)
        gradients = [slopes @ own.rows for slopes, own in zip(in_means, self._own, strict=True)]
        # The log dispersion is linear in the likelihood's parameters.
        axes = np.eye(len(model.parts[-1].component.dispersion.parameters))
        slopes = np.reshape([self.log_dispersion(model, axis) for axis in axes], (len(axes), self.times.height))
        return model.covariance_of(gradients, in_dispersion @ slopes.T)

    def link_table(self) -> pl.DataFrame:
        """The least-squares means. A lognormal part's are means of log catch per 1,000 units of effort."""
        tables = []
        for number, (name, own) in enumerate(zip(part_names(self._family), self._own, strict=True)):
            means = own.values + self._offsets[number]
            if number == len(self._own) - 1 and self._family != "binomial":
                means = means + np.log(self.unit)
                if self._family in LOGNORMAL and not self.model.family.identity_link:
                    means -= np.exp(2 * self.log_dispersion(self.model)) / 2
            known = np.isfinite(means)
            columns = {"mean": means, "se": standard_errors(self._covariances[number])}
            values = [pl.Series(key, np.where(known, column, np.nan)) for key, column in columns.items()]
            tables.append(self.times.select(pl.lit(name).alias("part"), pl.exclude(STEP), *values))
        return pl.concat(tables).fill_nan(None)

    def explain(self) -> None:
        """Name what the means leave out."""
        rows = self.model.data
        self._explain_weights()
        held = [name for name in list(self.model.timeline.by_step)[1:] if name not in self.times]
        if held and not any(self._by_time):
            tell(Kind.YEARLY_COVARIATE_HELD, columns=held)
        for name, means, own, terms in zip(part_names(self._family), self._means, self._own, self._terms, strict=True):
            for group, levels in means.levels.items():
                if len(group) > 1 and (empty := empty_cells(rows, group)).height:
                    tell(Kind.OBSERVED_CELLS_ONLY, columns=" × ".join(group), **level_names(empty, rows))
                idle = levels.filter(np.bincount(means.level_of_row[group], own.live) == 0)
                if own.live.any() and idle.height:
                    tell(
                        Kind.LEVELS_WITHOUT_EFFECT,
                        count=idle.height,
                        total=levels.height,
                        columns=" × ".join(group),
                        part=name,
                        **level_names(idle, rows),
                    )
            if own.certain and own.live.any():
                tell(Kind.CERTAIN_LEVELS, share=own.certain)
            for term in terms.fixed:
                factors = factors_of(term, rows)
                crossed = {"year", STEP} & set(factors) and set(factors) - {"quarter", *self.times.columns}
                if crossed and (empty := empty_cells(rows, factors)).height:
                    tell(Kind.EMPTY_YEAR_CELLS, term=term.label, count=empty.height, **level_names(empty, rows))
        if self._family in LOGNORMAL and self._settings.back_transform == "standard_error":
            tell(Kind.MEDIAN_BACK_TRANSFORM)

    def _explain_weights(self) -> None:
        warn_of_weights(self.model.data, self._settings)

    def _is_positive_part(self, number: int) -> bool:
        return number == 1 and isinstance(self.model.family.zeros, Hurdle)

    def _outcomes(self, model: Model, weights: np.ndarray | None, number: int) -> tuple[np.ndarray, np.ndarray, bool]:
        """A part's rows, those whose outcome is above the least, and whether there are only two outcomes."""
        response = np.asarray(model.response)
        present = np.ones(len(response), dtype=bool) if weights is None else weights > 0
        caught = present if model.family.identity_link else present & (response > 0)
        binary = self._family == "binomial" or (number < len(model.parts) - 1 and not self._additive)
        # A truncated count of one is the least there is, as a zero is elsewhere.
        outcome = response > 1 if self._truncated and not binary else caught
        return caught if self._is_positive_part(number) else present, outcome, binary

    def _links(self, model: Model, weights: np.ndarray | None) -> list[Links]:
        found = []
        for number, (part, means, by_time) in enumerate(zip(model.parts, self._means, self._by_time, strict=True)):
            own, outcome, binary = self._outcomes(model, weights, number)
            live, limit, certain = means.informative_rows(own, outcome, binary, by_time)
            rows, estimable = means.rows(part, live)
            sampled = np.bincount(means.time_of_row, live, self.times.height) > 0
            known = estimable & (sampled | (not by_time)) & ~np.isnan(limit)
            values = np.where(known, rows @ part.coefficients, np.nan)
            if by_time:
                never, always = one_sided(means.time_of_row, own, outcome)
                values[(limit > 0) | (always & binary)] = np.inf
                # A time that has a catch must not read as zero because its other levels explain that catch.
                values[never if binary else never | (limit < 0) & self._truncated] = -np.inf
                if binary and model.family.inflated:
                    values = np.where(np.isinf(values), -values, values)
            found.append(Links(rows, values, live, certain))
        return found

    def _back_transform(
        self, links: list[np.ndarray], log_dispersion: np.ndarray, known: bool = False, certain: float | None = None
    ) -> np.ndarray:
        part, certain = self.model.parts[-1], self._own[0].certain if certain is None else certain
        chance = self._chance(links[0], certain)
        family, links = self.model.family, [link + offset for link, offset in zip(links, self._offsets, strict=True)]
        if self._additive:
            return np.where(np.isneginf(links[0]), 0, np.exp(links[0] + links[1])) * self.unit
        if self._family == "binomial":
            return chance
        mean = np.exp(links[-1])
        if self._family in LOGNORMAL:
            sigma, method = np.exp(log_dispersion), self._settings.back_transform
            se = standard_errors(self._covariances[-1])
            if known:
                se, method = np.zeros_like(se), "sigma" if method == "finney" else method
            median = mean if family.identity_link else mean * np.exp(-(sigma**2) / 2)
            mean = median * lognormal.correction(method, se, sigma, max(part.n - part.rank, 1))
        elif self._truncated:
            mean = family.likelihood.mean(np.maximum(links[-1], np.log(1e-12)), (log_dispersion,))
        if len(links) == 2:
            mean = np.where(chance == 0, 0, chance * mean)
        return mean * self.unit
