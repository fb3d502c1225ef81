"""Builds the estimand of a grid: the expected catch, summed over its cells in each step and region."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from cpueflow.core.errors import UserError, listing
from cpueflow.core.frames import positions
from cpueflow.model.assembly import offsets
from cpueflow.model.estimand import DesignRows, Estimand
from cpueflow.model.families import Family
from cpueflow.model.families.distribution import Distribution
from cpueflow.model.families.likelihood import Psi
from cpueflow.model.fit import Fit
from cpueflow.model.formula.expression import Expression
from cpueflow.model.formula.levels import level_codes
from cpueflow.model.formula.syntax import Node
from cpueflow.model.predictor import Predictor
from cpueflow.model.terms.sites import Sites, column


@dataclass(frozen=True, eq=False)
class Cells:
    """A row for each cell in each step."""

    frame: pl.DataFrame
    rows: DesignRows
    known: np.ndarray | bool
    """The rows in steps that have an index."""
    family: Family
    """The one whose mean is summed. It is not the fit's own where the response is the logarithm of the catch."""

    @classmethod
    def at(
        cls,
        fit: Fit,
        sites: Sites,
        known: np.ndarray | bool = True,
        family: Family | None = None,
        roles: tuple[str, ...] = ("curve", "field"),
    ) -> "Cells":
        """Terms of other roles are zero: by default, the effects of groups such as vessels."""
        frame, family, predictors = sites.frame, family or fit.family, [part.predictor for part in fit.parts]
        matrices = {each: _matrix(each, sites, known, roles) for each in dict.fromkeys(predictors)}
        dispersion = fit.dispersion.matrix(frame) if family.likelihood.mean_needs_dispersion else None
        categories = sites.categories if fit.spec.factors else None
        rows = DesignRows([matrices[each] for each in predictors], offsets(fit.spec, frame), dispersion, categories)
        return cls(frame, rows, known, family)

    def distribution(self, fit: Fit) -> Distribution:
        return Distribution(self.family, self.rows.links(fit), fit.psi(self.rows.dispersion))

    def estimable(self, fit: Fit) -> list[np.ndarray]:
        """For each part, the rows whose link it can estimate."""
        return [part.estimable(matrix) & self.known for part, matrix in zip(fit.parts, self.rows.matrices, strict=True)]

    def mask(self, fit: Fit) -> np.ndarray:
        """1 for an ordinary row; 0 where nothing is ever caught; NaN where the mean cannot be estimated."""
        mask = self.distribution(fit).mask(self.estimable(fit))
        if fit.zero_years:
            mask[level_codes(self.frame[str(fit.time)], fit.zero_years) >= 0] = 0
        if fit.zero_cells:
            is_zero = np.zeros((len(fit.catalogue.categories), len(fit.years) + 1), dtype=bool)  # and a new step's
            is_zero[tuple(np.transpose(fit.zero_cells))] = True
            mask[
                is_zero[fit.catalogue.sites(self.frame).categories, level_codes(self.frame[str(fit.time)], fit.years)]
            ] = 0
        return mask

    def catch(self, fit: Fit, keys: pl.DataFrame, key_of_row: np.ndarray, areas: np.ndarray) -> Estimand:
        """Under the fit or a refit of it."""
        mask = self.mask(fit)

        def mean(links: list[np.ndarray], psi: Psi) -> np.ndarray:
            return Distribution(self.family, links, psi).mean * mask

        return Estimand(fit, self.rows, mean, keys, key_of_row, areas)


def grid_totals(fit: Fit, grid: pl.DataFrame, area: str | None, by: list[str]) -> Estimand:
    """A grid with several time steps is used as it is. Any other is repeated over the fit's steps.

    The same holds for categories.
    """
    areas = Expression(Node("name", area)).numbers(grid) if area else np.ones(grid.height)
    if not grid.height or (areas < 0).any():
        raise UserError("A grid needs at least one row, and its areas cannot be negative.")
    time, cells = fit.time or "year", np.arange(grid.height)
    by = [name for name in dict.fromkeys(by) if name not in (time, fit.spec.category)]
    for name in by:
        column(grid, name)
    frame = grid.select(name for name in grid.columns if name in {*fit.spec.columns, *by})
    repeated = {time: fit.years} | ({fit.spec.category: fit.catalogue.categories} if fit.spec.category else {})
    for name, levels in repeated.items():
        if not (name in frame.columns and frame[name].n_unique() > 1):
            rows = np.tile(np.arange(len(cells)), len(levels))
            values = _in_order(name, levels).gather(np.repeat(np.arange(len(levels)), len(cells)))
            others, cells = frame.drop(name, strict=False), cells[rows]
            frame = others[rows].with_columns(values) if others.width else values.to_frame()
    frame, known = fit.timeline.filled(frame, warn=True)
    keys = frame.select(*list(repeated)[1:], *by, time).unique().sort(pl.all())
    sites = replace(fit.catalogue.sites(frame), source=(Sites(grid, fit.spec, [], lenient=True), cells))
    return Cells.at(fit, sites, known).catch(fit, keys, positions(frame, keys), areas[cells])


def _in_order(name: str, levels: list[Any]) -> pl.Series:
    """Text levels that have an order of their own keep it when they are sorted."""
    values = pl.Series(name, levels)
    return values.cast(pl.Enum(levels)) if values.dtype == pl.String and not values.is_sorted() else values


def _matrix(predictor: Predictor, sites: Sites, known: np.ndarray | bool, roles: tuple[str, ...]) -> sparse.csr_array:
    for variable, (levels, unknown) in predictor.unknown(sites.frame).items():
        if (unknown & known).any():
            raise UserError(
                f"In the rows to predict, {variable.label} has levels that the model was not fitted to: "
                f"{listing(variable.expression.evaluate(sites.frame).filter(unknown & known).unique().sort())}. "
                f"Use one of: {listing(levels, 20)}."
            )
    return predictor.matrix(sites, roles)
