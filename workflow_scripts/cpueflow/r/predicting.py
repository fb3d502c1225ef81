"""Predictions as sdmTMB makes them: of the rows as they are, with nothing repeated or filled in."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from cpueflow.core.errors import UserError, listing
from cpueflow.model.estimand import Estimand
from cpueflow.model.families.distribution import Distribution
from cpueflow.model.families.likelihood import Psi
from cpueflow.model.families.mixture import Mixture
from cpueflow.model.families.zeros import PoissonLink
from cpueflow.model.formula.design import from_slots
from cpueflow.model.inference.grids import Cells
from cpueflow.model.model import Model
from cpueflow.model.part import Part
from cpueflow.model.terms.fields import Field, VaryingCoefficient
from cpueflow.model.terms.sites import Sites
from cpueflow.r.crossing import Columns


def sites_of(model: Model, rows: pl.DataFrame, anywhere: bool = False) -> Sites:
    model.part()
    return replace(model.catalogue.sites(rows), lenient=True, anywhere=anywhere)


class Prediction:
    """A `part` counts from 1, and None stands for the whole catch."""

    def __init__(self, model: Model, rows: pl.DataFrame, fields: bool, groups: bool) -> None:
        self.model, self.sites, self.fields, self.groups = model, sites_of(model, rows, anywhere=True), fields, groups
        roles = {"curve": True, "field": fields, "group": groups}
        self.cells = Cells.at(model, self.sites, roles=tuple(role for role, is_kept in roles.items() if is_kept))
        self.rows, self.known = self.cells.rows, self.cells.estimable(model)
        if isinstance(model.family.zeros, PoissonLink):  # sdmTMB predicts with the offset in the second part
            self.rows = replace(self.rows, offsets=self.rows.offsets[::-1])
        self.mask = Distribution(model.family, self.rows.links(model), model.psi(self.rows.dispersion)).mask(self.known)

    def estimand(self, part: int | None, response: bool) -> Estimand:
        family, last = self.model.family, len(self.known)
        part = part if family.two_part else None if response else 1

        def transform(links: list[np.ndarray], psi: Psi) -> np.ndarray:
            catch = Distribution(family, links, psi)
            if part is None:
                with np.errstate(divide="ignore"):
                    return catch.mean * self.mask if response else np.log(catch.mean * self.mask)
            if response and part == 1:
                values = 1 - catch.passing if family.inflated else catch.passing
            elif response:
                values = catch.mean / catch.passing
            elif part == last and isinstance(family.likelihood, Mixture):  # sdmTMB's link has the extreme catches in it
                values = np.log(family.likelihood.mean(links[-1], psi))
            else:
                values = links[part - 1]
            return np.where(self.known[part - 1], values, np.nan)

        return Estimand.by_row(self.model, self.rows, transform)

    def table(self, response: bool, se: bool, part: int | None) -> dict[str, Any]:
        """sdmTMB's columns. `grouped` marks the rows with a group's effect in them, and `unseen` those of a new one."""
        model, two_part, pieces = self.model, self.model.family.two_part, Columns()
        grouped, unseen = np.zeros((2, self.sites.frame.height), dtype=bool)
        for number, own in enumerate(model.parts, 1):
            found = {"est": self.estimand(number, response).row_values()}
            if self.fields and (model.spec.has_field or two_part):
                fields = {name: self._at(own, matrix) for name, matrix in field_matrices(own, self.sites).items()}
                found |= {"est_non_rf": self.estimand(number, False).row_values() - fields["est_rf"]} | fields
            pieces |= {f"{name}{number if two_part else ''}": values for name, values in found.items()}
            for term in (term for term in own.predictor.terms if self.groups and term.role == "group"):
                new = term.levels(self.sites) < 0
                grouped, unseen = grouped | ~new, unseen | new
        if two_part and (response or se or not self.fields):
            pieces["est"] = self.estimand(part, response).row_values()
        if se:
            model.require_errors()
            pieces["est_se"] = self.estimand(part, response).row_errors()
        return {"columns": pieces, "grouped": bool(grouped.any()), "unseen": int(unseen.sum())}

    def draws(self, count: int, seed: int, response: bool, part: int | None, column: str) -> Columns:
        """A matrix for each of the table's columns whose name starts so, with a column for each joint draw."""
        self.model.require_errors()
        drawn = self.model.draws(np.random.default_rng(seed), count)
        if column == "est":
            estimand = self.estimand(part, response)
            return {column: _side_by_side(map(estimand.row_values, drawn), len(self.mask), count)}
        place, models = (part or 1) - 1, list(drawn)
        matrices = field_matrices(self.model.parts[place], self.sites)
        if not (wanted := [name for name in matrices if name.startswith(column)]):
            raise UserError(f"This model has no {column} to draw. It has est, {listing(list(matrices))}.")
        return {name: np.column_stack([self._at(x.parts[place], matrices[name]) for x in models]) for name in wanted}

    def futures(self, ahead: np.ndarray, count: int, seed: int, uncertainty: str) -> Columns:
        """Each part's link and spatio-temporal field, with a column for each simulated future."""
        model, rng, found = self.model, np.random.default_rng(seed), defaultdict(list)
        model.require_errors()
        timed = [field_matrices(part, self.sites).get("epsilon_st") for part in model.parts]
        for future in model.futures(self.rows, self.sites, np.array(ahead, dtype=int), count, uncertainty, rng):
            for k, part in enumerate(future.fit.parts):
                suffix = k + 1 if model.family.two_part else ""
                found[f"est{suffix}"].append(np.where(self.known[k], future.links[k], np.nan))
                if (matrix := timed[k]) is not None:
                    found[f"epsilon_st{suffix}"].append(self._at(part, matrix) + future.fields[k])
        return {name: np.column_stack(found[name]) for name in sorted(found, key=lambda name: name.startswith("eps"))}

    def _at(self, part: Part, matrix: sparse.csr_array) -> np.ndarray:
        return part.link_at(matrix, self.rows.categories)


def _side_by_side(columns: Iterator[np.ndarray], rows: int, count: int) -> np.ndarray:
    """In R's order, and with no second copy: a large grid's draws can fill much of the memory."""
    return np.fromiter(columns, np.dtype((float, rows)), count).T


def field_matrices(part: Part, sites: Sites) -> dict[str, sparse.csr_array]:
    """By sdmTMB's names, over all the part's effects. A varying coefficient's leaves out the covariate."""
    size = len(part.effects)
    found = {"est_rf": (nothing := sparse.csr_array((sites.frame.height, size)))}
    for term, own in part.predictor.latent.items():
        if not isinstance(term, Field):
            continue
        block = term.design(sites)
        matrix = sparse.csr_array((block.data, block.indices + own.start, block.indptr), nothing.shape, copy=True)
        found["est_rf"], name = found["est_rf"] + matrix, "epsilon_st" if term.timed else "omega_s"
        if isinstance(term, VaryingCoefficient) and term.covariates:
            found.setdefault("omega_s", nothing)
            (vertices, weights), name = sites.corners, f"zeta_s_{term.covariates.columns[term.column]}"
            if term.piece is not None:
                weights = np.where(sites.categories[:, None] == term.piece, weights, 0)
            matrix = from_slots(vertices + own.start, weights, size)
        found[name] = found.get(name, nothing) + matrix
    return found


def table(model: Model, rows: pl.DataFrame, fields: bool, groups: bool, **options: Any) -> dict[str, Any]:
    return Prediction(model, rows, fields, groups).table(**options)


def draws(model: Model, rows: pl.DataFrame, fields: bool, groups: bool, **options: Any) -> Columns:
    return Prediction(model, rows, fields, groups).draws(**options)


def futures(model: Model, rows: pl.DataFrame, fields: bool, groups: bool, **options: Any) -> Columns:
    return Prediction(model, rows, fields, groups).futures(**options)
