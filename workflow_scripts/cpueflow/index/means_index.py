"""Builds the index of a model without fields: marginal means of each part, back-transformed and multiplied."""

from functools import partial

import numpy as np
import polars as pl
from scipy import sparse
from scipy.special import expit

from cpueflow.confidentiality.identities import level_names
from cpueflow.config.modelling import LOGNORMAL, STEP, Index
from cpueflow.core.findings import Kind, tell
from cpueflow.core.frames import crossed
from cpueflow.data.calendar import running
from cpueflow.index import lognormal
from cpueflow.index.area_sizes import SIZE, area_sizes, warn_of_weights
from cpueflow.index.fitted import factors_of, per_thousand, time_columns
from cpueflow.index.part_means import Links, PartMeans
from cpueflow.index.reference_conditions import dispersion_by_time, empty_cells
from cpueflow.model.assembly import offsets
from cpueflow.model.estimand import DesignRows, Estimand
from cpueflow.model.families.likelihood import Psi
from cpueflow.model.families.negative_binomial import Truncated
from cpueflow.model.families.zeros import PoissonLink
from cpueflow.model.inference.means import on_link_scale
from cpueflow.model.model import Model
from cpueflow.model.part import Part
from cpueflow.model.terms.groups import Group


class MeansIndex:
    """Catch per 1,000 units of effort, by step. A yearly index is by quarter too if the model's terms are.

    With `index.areas`, each area's means are back-transformed before they are summed by size, since abundance adds up
    and its logarithm does not. The random intercepts of an area then describe the stock, and so count at their modes.
    """

    def __init__(self, model: Model, settings: Index, reference: pl.DataFrame | None = None) -> None:
        """`reference` holds the rows that set the weights and the effort, if they are not the model's own."""
        self.model, self._settings = model, settings
        rows, by = model.data if reference is None else reference, time_columns(model, settings)
        columns = by if settings.step == "year" else [*by, STEP]
        self.times = rows.select(columns).unique().sort(running(by[-1], settings.year_start))
        if model.spec.extra_time and columns == ["year"]:
            self.times = pl.DataFrame({"year": model.years}, self.times.schema)
        self._means = [PartMeans(model, number, settings, rows, self.times) for number in range(len(model.parts))]
        self.links = [means.by_time(model) for means in self._means]
        typical = self._means[-1].typical
        self.unit, self._offsets = per_thousand(model, typical), offsets(model.spec, typical)
        self._dispersion = dispersion_by_time(model, rows, self.times, settings.weights == "equal")
        self._errors = self._on_link_scale(-1).errors()

        area = settings.areas or ""
        self.has_effects = area in model.data and not model.data[area].has_nulls()
        self._areas, self._origin = pl.DataFrame({SIZE: [1.0]}), None
        if self.has_effects:
            self._areas, self._origin = area_sizes(rows, area, settings.area_sizes)
        self._cells = crossed(self._areas, self.times.with_row_index("_time"))
        self._time = self._cells["_time"].to_numpy()

    def estimand(self, model: Model, exact: bool = False) -> Estimand:
        """Of the model or a refit of it. If its values are `exact`, no standard error corrects the means."""
        rows, certain = self._design(model)
        errors = None if exact else np.nan_to_num(self._errors)[self._time]
        weights = self._cells[SIZE].to_numpy() * self.unit
        return Estimand(model, rows, partial(self._catch, certain, errors), self.times, self._time, weights)

    def chances(self) -> np.ndarray:
        """The first part's own index."""
        rows, certain = self._design(self.model)
        return np.bincount(self._time, self._cells[SIZE].to_numpy() * self._chance(certain, rows.links(self.model)[0]))

    def sigma(self) -> np.ndarray:
        """A lognormal part's residual standard deviation, at each time."""
        return np.exp(self.model.psi(self._dispersion)[0])

    def link_table(self) -> pl.DataFrame:
        """The least-squares means. A lognormal part's are means of log catch per 1,000 units of effort."""
        tables, family = [], self.model.family
        for number, name in enumerate(family.part_names):
            links = self._on_link_scale(number)
            means = links.values()
            if name == family.part_names[-1] and not self.model.spec.trials:
                means += np.log(self.unit)
                if self.model.spec.family in LOGNORMAL and not family.identity_link:
                    means -= self.sigma() ** 2 / 2
            table = self.times.select(pl.lit(name).alias("part"), pl.exclude(STEP))
            tables.append(table.with_columns(mean=np.where(np.isfinite(means), means, np.nan), se=links.errors()))
        return pl.concat(tables).fill_nan(None)

    def explain(self) -> None:
        """Say how the areas are weighted, and name what the means leave out."""
        model, rows, area = self.model, self.model.data, self._settings.areas
        if self.has_effects and self._origin:
            tell(Kind.AREAS_SUMMED, count=self._areas.height, column=area, origin=self._origin)
        elif self.has_effects:
            tell(Kind.AREAS_OF_ONE_SIZE, count=self._areas.height, column=area)
        terms = [term for means in self._means for term in (*means.terms.fixed, *means.terms.random)]
        if not (self.has_effects and any({"year", area} <= set(term.columns) for term in terms)):
            warn_of_weights(rows, self._settings)
        held = [name for name in list(model.timeline.by_step)[1:] if name not in self.times]
        if held and not any(means.has_time_factor for means in self._means):
            tell(Kind.YEARLY_COVARIATE_HELD, columns=held)
        for name, means, links in zip(model.family.part_names, self._means, self.links, strict=True):
            self._explain_part(name, means, links)
        if model.spec.family in LOGNORMAL and self._settings.back_transform == "standard_error":
            tell(Kind.MEDIAN_BACK_TRANSFORM)

    def _explain_part(self, name: str, means: PartMeans, links: Links) -> None:
        rows = self.model.data
        for group, levels in means.levels.items():
            columns, idle = " × ".join(group), levels.filter(np.bincount(means.level_of_row[group], links.live) == 0)
            if len(group) > 1 and (empty := empty_cells(rows, group)).height:
                tell(Kind.OBSERVED_CELLS_ONLY, columns=columns, **level_names(empty, rows))
            if links.live.any() and idle.height:
                facts = {"count": idle.height, "total": levels.height, "columns": columns, "part": name}
                tell(Kind.LEVELS_WITHOUT_EFFECT, **facts, **level_names(idle, rows))
        if links.certain and links.live.any():
            tell(Kind.CERTAIN_LEVELS, share=links.certain)
        for term in means.terms.fixed:
            factors = factors_of(term, rows)
            is_crossed = {"year", STEP} & set(factors) and set(factors) - {"quarter", *self.times.columns}
            if is_crossed and (empty := empty_cells(rows, factors)).height:
                tell(Kind.EMPTY_YEAR_CELLS, term=term.label, count=empty.height, **level_names(empty, rows))

    def _on_link_scale(self, number: int) -> Estimand:
        part, links = self.model.parts[number], self.links[number]
        return on_link_scale(self.model, part, self.times, links.rows, links.limits + self._offsets[number])

    def _design(self, model: Model) -> tuple[DesignRows, float]:
        """With the first part's weight of certain levels."""
        found = self.links if model is self.model else [means.by_time(model) for means in self._means]
        matrices = [sparse.csr_array(links.rows) for links in found]
        if self.has_effects:
            areas = self._areas.drop(SIZE)
            found = [means.by_area(model, links, areas) for means, links in zip(self._means, found, strict=True)]
            matrices = [self._with_intercepts(part, links.rows) for part, links in zip(model.parts, found, strict=True)]
        dispersion = None if self._dispersion is None else self._dispersion[self._time]
        return DesignRows(matrices, self._offsets + [links.limits for links in found], dispersion), found[0].certain

    def _with_intercepts(self, part: Part, rows: np.ndarray) -> sparse.csr_array:
        """Those of each area, and of each area at each time. A level that no row has gets none."""
        blocks, sites = [sparse.csr_array(rows)], part.catalogue.sites(self._cells)
        for term in (term for term in part.predictor.terms if term.role != "curve"):
            columns = term.grouping.term.columns if isinstance(term, Group) and not term.covariates else ()
            counts = self._settings.areas in columns and set(columns) <= set(self._cells.columns)
            blocks.append(term.design(sites) if counts else sparse.csr_array((len(rows), term.size)))
        return sparse.hstack(blocks, format="csr")

    def _chance(self, certain: float, link: np.ndarray) -> np.ndarray:
        family = self.model.family
        if isinstance(family.zeros, PoissonLink):
            return -np.expm1(-np.exp(link))
        chance = family.likelihood.mean(link, ()) if family.is_presence else expit(-link if family.inflated else link)
        # Without `certain`, a few poor cells would set the encounter rate of grounds where there is always a catch.
        return np.where(chance == 0, 0, certain + (1 - certain) * chance)

    def _catch(self, certain: float, errors: np.ndarray | None, links: list[np.ndarray], psi: Psi) -> np.ndarray:
        """The estimand's transform. `errors` are those of the last part's means."""
        family, name, part = self.model.family, self.model.spec.family, self.model.parts[-1]
        if isinstance(family.zeros, PoissonLink):  # Its links add up to the log of the mean.
            return np.where(np.isneginf(links[0]), 0, np.exp(links[0] + links[1]))
        if family.is_presence:
            return self._chance(certain, links[0])
        if name in LOGNORMAL:
            mean = np.exp(links[-1])
            sigma = np.exp(psi[0])
            median = mean if family.identity_link else mean * np.exp(-(sigma**2) / 2)
            mean = median * lognormal.correction(
                self._settings.back_transform, errors, sigma, max(part.n - part.rank, 1)
            )
        elif isinstance(family.likelihood, Truncated):
            mean = family.likelihood.mean(np.maximum(links[-1], np.log(1e-12)), psi)
        else:
            mean = np.exp(links[-1]) if family.identity_link else family.likelihood.mean(links[-1], psi)
        chance = self._chance(certain, links[0]) if family.two_part else 1
        return np.where(chance == 0, 0, chance * mean)
