"""The index of a model without fields: marginal means of each part, back-transformed and multiplied."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import expit

from cpueflow import notices
from cpueflow.analysis import lognormal
from cpueflow.analysis.areas import warn_of_weights
from cpueflow.analysis.fits import LOGNORMAL, factors_of, fitted_terms, is_quarterly, response_per_fish
from cpueflow.analysis.intervals import log_jacobian, standard_errors
from cpueflow.analysis.reference import Means, empty_cells, one_sided
from cpueflow.confidentiality.identities import level_names
from cpueflow.model.families import part_names
from cpueflow.model.formula.expression import Expression
from cpueflow.model.model import Model
from cpueflow.settings.modelling import Index


@dataclass(frozen=True)
class Links:
    """One part's means on the link scale: NaN where inestimable, infinite where a time has only one outcome."""

    rows: np.ndarray
    values: np.ndarray
    live: np.ndarray
    certain: float
    """The weight of the levels at which every row has a catch. The means are over the others."""


class MeansIndex:
    """Catch per 1,000 units of effort, by year, or by year and quarter where the model has a term for them."""

    has_effects = False
    """Whether random effects enter the index."""

    def __init__(self, model: Model, settings: Index, reference: pl.DataFrame | None = None) -> None:
        """`reference` holds the rows that set the weights and the effort, if they are not the model's own."""
        self.model, self._settings, self._family = model, settings, model.spec.family
        rows = model.data if reference is None else reference
        self._terms = fitted_terms(model)
        by = ["year", "quarter"] if is_quarterly(model) else ["year"]
        self.times = rows.select(by).unique().sort(by)
        self._by_time = [any(set(factors_of(term, rows)) >= set(by) for term in terms.fixed) for terms in self._terms]
        self._means = []
        for number, (part, terms) in enumerate(zip(model.parts, self._terms, strict=True)):
            own = rows.filter(pl.col("catch") > 0) if self._is_positive_part(number) else rows
            weighing = own if settings.weights == "observed" else None
            self._means.append(Means(part, terms, model.data, weighing, self.times, rows))

        typical = self._means[-1].typical
        self._offset = Expression.parse(model.spec.offset).evaluate(typical).item() if model.spec.offset else 0.0
        per_fish = response_per_fish(model.spec.response, typical, self._family)[0]
        self.unit = 1.0 if self._family == "binomial" else 1000 / (per_fish * typical["effort"].item())
        self._own = self._links(model, None)
        pairs = zip(self._own, model.parts, strict=True)
        self._covariances = [links.rows @ part.covariance @ links.rows.T for links, part in pairs]

    @property
    def reference_rows(self) -> np.ndarray:
        """L of the last part, whose means are L @ coefficients."""
        return self._own[-1].rows

    def values(self, model: Model | None = None, weights: np.ndarray | None = None) -> np.ndarray:
        """The index of the model, or of a draw or a refit of it; `weights` are those of the refit."""
        model = model or self.model
        dispersion = model.parts[-1].dispersion
        if weights is not None or not np.array_equal(model.response, self.model.response):
            found = self._links(model, weights)
            return self._back_transform([part.values for part in found], dispersion, certain=found[0].certain)
        pairs = zip(self._own, model.parts, strict=True)
        links = [np.where(np.isfinite(own.values), own.rows @ p.coefficients, own.values) for own, p in pairs]
        return self._back_transform(links, dispersion)

    def truth(self, model: Model) -> np.ndarray:
        """The index of a world in which the model's values are known, so that no standard error corrects it."""
        return self._back_transform([own.values for own in self._own], model.parts[-1].dispersion, known=True)

    def log_covariance(self) -> np.ndarray:
        """By the delta method in the means and the log dispersion, which enters the back-transformation too."""
        model, last = self.model, self.model.parts[-1]

        def index(at: np.ndarray) -> np.ndarray:
            return self._back_transform(np.split(at[:-1], len(self._own)), np.exp(at[-1]))

        jacobian = log_jacobian(index, np.concatenate([*(own.values for own in self._own), [np.log(last.dispersion)]]))
        in_means = np.split(jacobian[:, :-1], len(self._own), axis=1)
        gradients = [slopes @ own.rows for slopes, own in zip(in_means, self._own, strict=True)]
        return model.covariance_of(gradients, np.outer(jacobian[:, -1], last.component.dispersion.slopes()))

    def link_table(self) -> pl.DataFrame:
        """The least-squares means. A lognormal part's are means of log catch per 1,000 units of effort."""
        tables = []
        for number, (name, own) in enumerate(zip(part_names(self._family), self._own, strict=True)):
            means = own.values
            if number == len(self._own) - 1 and self._family != "binomial":
                means = means + self._offset + np.log(self.unit)
                means -= self.model.parts[-1].dispersion ** 2 / 2 if self._family == "delta_lognormal" else 0
            known = np.isfinite(means)
            columns = {"mean": means, "se": standard_errors(self._covariances[number])}
            values = [pl.Series(key, np.where(known, column, np.nan)) for key, column in columns.items()]
            tables.append(self.times.select(pl.lit(name).alias("part"), pl.all(), *values))
        return pl.concat(tables).fill_nan(None)

    def explain(self, confidential: bool = True) -> None:
        """Name what the means leave out."""
        rows = self.model.data
        self._explain_weights()
        for name, means, own, terms in zip(part_names(self._family), self._means, self._own, self._terms, strict=True):
            for group, levels in means.levels.items():
                if len(group) > 1 and (empty := empty_cells(rows, group)).height:
                    notices.note(
                        "index",
                        f"The index is over the observed cells of {' × '.join(group)}; no row has "
                        f"{level_names(empty, rows, confidential)}.",
                    )
                idle = levels.filter(np.bincount(means.level_of_row[group], own.live) == 0)
                if own.live.any() and idle.height:
                    notices.note(
                        "index",
                        f"{idle.height} of {levels.height} levels of {' × '.join(group)} have no finite coefficient in "
                        f"the {name} part, as happens when all or none of their rows have a catch, and are left out "
                        f"of its mean: {level_names(idle, rows, confidential)}.",
                    )
            if own.certain and own.live.any():
                notices.note(
                    "index",
                    f"Levels at which every row has a catch hold {own.certain:.1%} of the weights, and count with an "
                    "encounter probability of 1.",
                )
            for term in terms.fixed:
                factors = factors_of(term, rows)
                crossed = "year" in factors and set(factors) - {"year", "quarter"}
                if crossed and (empty := empty_cells(rows, factors)).height:
                    notices.warn(
                        "index",
                        f"{term.label} has {empty.height} empty cells ({level_names(empty, rows, confidential)}), so "
                        "those years have no index. Merge levels, or set model.year_interactions: random.",
                    )
        if self._family in LOGNORMAL and self._settings.back_transform == "standard_error":
            notices.note(
                "index",
                "The back-transformation is exp(mean + SE²/2), with the standard error of the mean in place of σ. "
                "It estimates the median catch rate, not the mean; the scaled index is nearly the same.",
            )

    def _explain_weights(self) -> None:
        warn_of_weights(self.model.data, self._settings)

    def _is_positive_part(self, number: int) -> bool:
        return number == 1 and self._family != "zinb2"

    def _outcomes(self, model: Model, weights: np.ndarray | None, number: int) -> tuple[np.ndarray, np.ndarray, bool]:
        """A part's rows, those whose outcome is above the least, and whether there are only two outcomes."""
        response = np.asarray(model.response)
        present = np.ones(len(response), dtype=bool) if weights is None else weights > 0
        caught = present if self._family == "gaussian" else present & (response > 0)
        binary = self._family == "binomial" or number < len(model.parts) - 1
        # A truncated count of one is the least there is, as a zero is elsewhere.
        outcome = response > 1 if self._family == "hurdle_nb2" and not binary else caught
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
                values[never if binary else never | (limit < 0) & (self._family == "hurdle_nb2")] = -np.inf
                if binary and self._family == "zinb2":
                    values = np.where(np.isinf(values), -values, values)
            found.append(Links(rows, values, live, certain))
        return found

    def _back_transform(
        self, links: list[np.ndarray], dispersion: float, known: bool = False, certain: float | None = None
    ) -> np.ndarray:
        part, certain = self.model.parts[-1], self._own[0].certain if certain is None else certain
        chance = expit(-links[0] if self._family == "zinb2" else links[0])
        # Otherwise a few poor cells would set the encounter rate of grounds where there is always a catch.
        chance = np.where(chance == 0, 0, certain + (1 - certain) * chance)
        if self._family == "binomial":
            return chance
        mean = np.exp(links[-1] + self._offset)
        if self._family in LOGNORMAL:
            sigma, method = dispersion, self._settings.back_transform
            se = standard_errors(self._covariances[-1])
            if known:
                se, method = np.zeros_like(se), "sigma" if method == "finney" else method
            median = mean if self._family == "gaussian" else mean * np.exp(-(sigma**2) / 2)
            mean = median * lognormal.correction(method, se, sigma, max(part.n - part.rank, 1))
        elif self._family == "hurdle_nb2":
            mean = np.maximum(mean, 1e-12)
            mean = mean / -np.expm1(-dispersion * np.log1p(mean / dispersion))
        if len(links) == 2:
            mean = np.where(chance == 0, 0, chance * mean)
        return mean * self.unit
