"""Predictions and totals as sdmTMB makes them: of the rows as they are, with nothing repeated or filled in."""

from dataclasses import replace

import numpy as np
import polars as pl

from cpueflow.model.families.zeros import PoissonLink
from cpueflow.model.inference import totals
from cpueflow.model.inference.grids import Cells
from cpueflow.model.model import Model
from cpueflow.model.part import Part
from cpueflow.model.terms.fields import VaryingCoefficient
from cpueflow.model.terms.sites import Sites
from cpueflow.r.crossing import Columns, columns


def predict(model: Model, rows: pl.DataFrame, response: bool, fields: bool, groups: bool) -> Columns:
    """sdmTMB's columns. `grouped` marks the rows with a group's effect in them, and `unseen` those of a new group."""
    model.part()
    sites, roles = _sites(model, rows), ["curve"]
    if fields:
        roles.append("field")
    if groups:
        roles.append("group")
    cells = Cells.at(model, sites, roles=tuple(roles))
    if isinstance(model.family.zeros, PoissonLink):  # sdmTMB predicts with the offset in the second part
        cells = replace(cells, rows=replace(cells.rows, offsets=cells.rows.offsets[::-1]))
    catch, known, pieces = cells.distribution(model), cells.estimable(model), Columns()
    grouped, unseen = np.zeros((2, rows.height), dtype=bool)
    for number, (part, link, is_known) in enumerate(zip(model.parts, catch.links, known, strict=True), 1):
        own = {"est": np.where(is_known, link, np.nan)}
        if fields and (model.spec.has_field or model.family.two_part):
            own |= _fields(part, sites, own["est"])
        pieces |= {f"{name}{number if model.family.two_part else ''}": values for name, values in own.items()}
        for term in (term for term in part.predictor.terms if groups and term.role == "group"):
            new = term.levels(sites) < 0
            grouped, unseen = grouped | ~new, unseen | new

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
    step = np.array(steps, dtype=int)
    keys = pl.DataFrame({"step": np.arange(step.max() + 1)})
    estimand = Cells.at(model, _sites(model, rows)).catch(model, keys, step, np.array(areas, dtype=float))
    return columns(totals.index(estimand, bias_correct).with_columns(plain=estimand.values()))


def _sites(model: Model, rows: pl.DataFrame) -> Sites:
    return Sites(rows, model.spec, model.catalogue.steps, lenient=True)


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
