"""The index of a model without fields, as the sum over areas of each one's catch rate times its size."""

from functools import cached_property

import numpy as np
import polars as pl
from scipy import sparse

from cpueflow.config.modelling import Index
from cpueflow.core.findings import Kind, tell
from cpueflow.index.area_sizes import SIZE, area_sizes
from cpueflow.index.fitted import factors_of
from cpueflow.index.intervals import drawn_log_covariance
from cpueflow.index.means_index import Links, MeansIndex
from cpueflow.index.reference import positions
from cpueflow.model.model import Model
from cpueflow.model.part import Part
from cpueflow.model.terms.groups import Group


class AreaIndex(MeansIndex):
    """Each area's marginal means are back-transformed apart, since abundance adds up and its logarithm does not.

    The random intercepts of an area, and of an area in a year, describe the stock and so count, at their modes.
    """

    has_effects = True

    def __init__(self, model: Model, settings: Index, reference: pl.DataFrame | None = None) -> None:
        super().__init__(model, settings, reference)
        assert settings.areas is not None
        self._column = settings.areas
        rows = model.data if reference is None else reference
        self.sizes, self._origin = area_sizes(rows, self._column, settings.area_sizes)
        self._areas = self.sizes.select(self._column)
        self._area_of_row = positions(model.data, self._areas)
        cells = self._areas.join(self.times, how="cross", maintain_order="left_right")
        self._intercepts = [_intercepts(part, cells, self._column) for part in model.parts]

    def values(self, model: Model | None = None, weights: np.ndarray | None = None) -> np.ndarray:
        model = model or self.model
        if weights is None and np.array_equal(model.response, self.model.response):
            return self._summed(model, self._own_by_area)
        return self._summed(model, self._by_area(model, weights, self._links(model, weights)))

    def truth(self, model: Model) -> np.ndarray:
        return self._summed(model, self._own_by_area, known=True)

    def chances(self) -> np.ndarray:
        if self._additive:
            return super().chances()
        first, links = self._own_by_area[0], self._links_by_area(self.model, self._own_by_area)
        return self.sizes[SIZE].to_numpy() @ self._chance(links[0], first.certain)

    def log_covariance(self) -> np.ndarray:
        return drawn_log_covariance(self.model, self.values)

    def _explain_weights(self) -> None:
        column, count = self._column, self._areas.height
        if self._origin:
            tell(Kind.AREAS_SUMMED, count=count, column=column, origin=self._origin)
        else:
            tell(Kind.AREAS_OF_ONE_SIZE, count=count, column=column)
        terms = [term for part in self._terms for term in (*part.fixed, *part.random)]
        if not any({"year", column} <= set(term.columns) for term in terms):
            super()._explain_weights()

    @cached_property
    def _own_by_area(self) -> list[Links]:
        return self._by_area(self.model, None, self._own)

    def _by_area(self, model: Model, weights: np.ndarray | None, overall: list[Links]) -> list[Links]:
        """Each part's fixed effects, by area and time. Where an area's cannot be estimated, the overall mean serves."""
        found, count = [], self._areas.height
        for number, (part, means, whole) in enumerate(zip(model.parts, self._means, overall, strict=True)):
            rows = means.rows_by_level(whole.live, self._areas)
            estimable = np.reshape(part.estimable(rows.reshape(-1, rows.shape[-1])), rows.shape[:2])
            rows = np.where(estimable[..., None], rows, whole.rows)
            values = np.where(np.isfinite(whole.values), rows @ part.coefficients, whole.values)
            own, outcome, binary = self._outcomes(model, weights, number)
            seen, caught, live = (np.bincount(self._area_of_row, w, count) for w in (own, own & outcome, whole.live))
            is_fixed = any(self._column in factors_of(term, model.data) for term in self._terms[number].fixed)
            one_sided = is_fixed & (seen > 0) & (live == 0)
            limit = np.where(binary & (caught > seen / 2), np.inf, -np.inf)
            limit *= -1 if binary and model.family.inflated else 1
            values = np.where(one_sided[:, None] & np.isfinite(values), limit[:, None], values)
            # Areas that always have a catch now count by their size, so not among the other certain levels.
            certain = means.informative_rows(
                own & ~one_sided[self._area_of_row], outcome, binary, self._by_time[number]
            )
            found.append(Links(rows, values, whole.live, certain[2]))
        return found

    def _links_by_area(self, model: Model, by_area: list[Links]) -> list[np.ndarray]:
        links = []
        for part, own, intercepts in zip(model.parts, by_area, self._intercepts, strict=True):
            link = own.rows @ part.coefficients + (intercepts @ part.effects).reshape(own.values.shape)
            links.append(np.where(np.isfinite(own.values), link, own.values))
        return links

    def _summed(self, model: Model, by_area: list[Links], known: bool = False) -> np.ndarray:
        links = self._links_by_area(model, by_area)
        rates = self._back_transform(links, self.log_dispersion(model), known, by_area[0].certain)
        return self.sizes[SIZE].to_numpy() @ rates


def _intercepts(part: Part, cells: pl.DataFrame, area: str) -> sparse.csr_array:
    """For each cell, which of the part's effects are its random intercepts. A level that no row has gets none."""
    chosen = sparse.lil_array((cells.height, len(part.effects)))
    for term, places in part.predictor.latent.items():
        columns = term.grouping.term.columns if isinstance(term, Group) and not term.covariates else ()
        if area in columns and set(columns) <= set(cells.columns):
            codes = term.levels(part.catalogue.sites(cells))
            chosen[np.flatnonzero(codes >= 0), places.start + codes[codes >= 0]] = 1
    return chosen.tocsr()
