"""Predictions and totals as sdmTMB makes them: of the rows as they are, with nothing repeated or filled in."""

import numpy as np
import polars as pl
from scipy import sparse

from cpueflow.core.errors import UserError, listing
from cpueflow.model.assembly import offsets
from cpueflow.model.families.distribution import Distribution
from cpueflow.model.families.zeros import PoissonLink
from cpueflow.model.inference import totals
from cpueflow.model.inference.projection import Projection
from cpueflow.model.model import Model
from cpueflow.model.part import Part
from cpueflow.model.terms.fields import VaryingCoefficient
from cpueflow.model.terms.sites import Sites
from cpueflow.r.crossing import Columns, columns


def predict(model: Model, rows: pl.DataFrame, response: bool, fields: bool, groups: bool) -> Columns:
    """sdmTMB's columns. `grouped` marks the rows with a group's effect in them, and `unseen` those of a new group."""
    model.part()
    sites, shifts = _sites(model, rows), offsets(model.spec, rows)
    if isinstance(model.family.zeros, PoissonLink):  # sdmTMB predicts with the offset in the second part
        shifts = shifts[::-1]
    roles = ("curve", *["field"] * fields, *["group"] * groups)
    links, known, pieces = [], [], Columns()
    grouped, unseen = np.zeros((2, rows.height), dtype=bool)
    for number, (part, shift) in enumerate(zip(model.parts, shifts, strict=True), 1):
        matrix = _matrix(part, sites, roles)
        links.append(matrix @ part.effects + shift)
        known.append(part.estimable(matrix))
        own = {"est": np.where(known[-1], links[-1], np.nan)}
        if fields and (model.spec.has_field or model.family.two_part):
            own |= _fields(part, sites, own["est"])
        pieces |= {f"{name}{number if model.family.two_part else ''}": values for name, values in own.items()}
        for term in (term for term in part.predictor.terms if groups and term.role == "group"):
            new = term.levels(sites) < 0
            grouped, unseen = grouped | ~new, unseen | new

    last = model.estimate.solutions[-1]
    psi = last.component.dispersion.psi(last.theta, model.dispersion_of_mean(rows))
    catch = Distribution(model.family, links, psi)
    mean = catch.mean * catch.mask(known)
    if response and model.family.two_part:
        pieces["est1"] = np.where(known[0], 1 - catch.passing if model.family.inflated else catch.passing, np.nan)
        pieces["est2"] = np.where(known[1], catch.mean / catch.passing, np.nan)
    if response:
        pieces["est"] = mean
    elif model.family.two_part and not fields:
        with np.errstate(divide="ignore"):
            pieces["est"] = np.log(mean)
    return {"columns": pieces, "grouped": bool(grouped.any()), "unseen": int(unseen.sum())}


def index(model: Model, rows: pl.DataFrame, steps: np.ndarray, areas: np.ndarray, bias_correct: bool) -> Columns:
    """A total for each of `steps`, which are counted from 0. The effects of groups are zero."""
    sites, outputs = _sites(model, rows), np.array(steps, dtype=int)
    projection = Projection(
        model=model,
        frame=rows,
        keys=pl.DataFrame({"step": np.arange(outputs.max() + 1)}),
        outputs=outputs,
        areas=np.array(areas, dtype=float),
        known=np.ones(rows.height, dtype=bool),
        matrices=[_matrix(part, sites, ("curve", "field")) for part in model.parts],
        offsets=offsets(model.spec, rows),
        dispersion=model.dispersion_of_mean(rows),
    )
    return columns(totals.index(projection, bias_correct).with_columns(plain=projection.totals()))


def _sites(model: Model, rows: pl.DataFrame) -> Sites:
    return Sites(rows, model.spec, model.catalogue.steps, lenient=True)


def _matrix(part: Part, sites: Sites, roles: tuple[str, ...]) -> sparse.csr_array:
    for factor, (_, new) in part.predictor.unknown(sites.frame).items():
        if new.any():
            levels = listing(factor.expression.evaluate(sites.frame).filter(new).unique().sort())
            raise UserError(f"In newdata, {factor.label} has levels that the model was not fitted to: {levels}.")
    return part.predictor.matrix(sites, roles)


def _fields(part: Part, sites: Sites, link: np.ndarray) -> dict[str, np.ndarray]:
    each, total = {}, np.zeros(len(link))
    for term, places in part.predictor.latent.items():
        if term.role == "field":
            total += (values := term.design(sites) @ part.effects[places])
            if not (isinstance(term, VaryingCoefficient) and term.covariates):
                each["epsilon_st" if term.timed else "omega_s"] = values
            else:
                (vertices, weights), name = sites.corners, term.covariates.columns[term.column]
                each.setdefault("omega_s", np.zeros(len(link)))
                each[f"zeta_s_{name}"] = (part.effects[places][vertices] * weights).sum(1)
    return {"est_non_rf": link - total, "est_rf": total} | each
