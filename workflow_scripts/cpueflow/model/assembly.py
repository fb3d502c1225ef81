"""From a specification and its rows to the components that the engine fits."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from cpueflow.core.errors import UserError, listing
from cpueflow.engine.arrangement import runs
from cpueflow.model.component import Component, Covariates, Observed
from cpueflow.model.dispersion import Dispersion, dispersion_of
from cpueflow.model.families import FAMILIES, Family
from cpueflow.model.formula.expression import Expression
from cpueflow.model.known_by_row import counts, trials, upper_bounds
from cpueflow.model.predictor import Predictor, Predictors
from cpueflow.model.priors import Assumptions, of_part
from cpueflow.model.spec import PartSpec, Spec
from cpueflow.model.support import Support
from cpueflow.model.terms.blocks import Blocks
from cpueflow.model.terms.catalogue import Catalogue
from cpueflow.model.terms.kinds import KINDS


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that a model is fitted to."""

    data: pl.DataFrame
    response: np.ndarray
    weights: np.ndarray
    excluded: np.ndarray
    """The rows that had no weight in the first fit."""
    bounds: np.ndarray | None = None
    """In a censored model, the count at which each row's gear is full; infinite where the catch is exact."""

    @classmethod
    def of(cls, spec: Spec, data: pl.DataFrame, weights: np.ndarray) -> "Sample":
        response = spec.response.numbers(data)
        bounds = np.where(censored(spec, data), response, np.inf) if spec.censored else None
        return cls(data, response, weights, weights == 0, bounds)

    def split(self, blocks: Blocks) -> list[tuple[np.ndarray, np.ndarray, np.ndarray | None]]:
        """Each component's response, weights and censored rows. A hurdle's positive part has no say in the zeros."""
        family, block = blocks.family, blocks.of(self.data)
        for name, (_, rows) in zip(blocks.family_names, family.by_block(block, self.data.height), strict=True):
            _check_response(blocks.spec, name, self.response, rows, self.data)
        if self.bounds is not None:
            least = np.minimum(self.response, self.bounds)
            if blocks.spec.censored_upper:  # Of a simulated catch above both bounds, only that much would be known.
                upper = np.maximum(upper_bounds(blocks.spec, self.data), self.bounds)
                least = np.where(self.response > upper, upper + 1, least)
            return [(least, self.weights, self.response >= self.bounds)]
        if len(family.separate) == 1:
            return [(self.response, self.weights, None)]
        first, second = np.where(family.informs(self.response, block), self.weights, 0)
        return [((self.response > 0).astype(float), first, None), (self.response, second, None)]


def censored(spec: Spec, frame: pl.DataFrame) -> np.ndarray:
    flags = Expression.parse(str(spec.censored)).numbers(frame)
    if not np.isin(flags, (0, 1)).all():
        raise UserError(f'censored must be true or false in each row, as "baits < 5" is. {spec.censored!r} is not.')
    return flags.astype(bool)


def offsets(spec: Spec, frame: pl.DataFrame) -> np.ndarray:
    """A row for each part."""
    return np.array([sum((x.numbers(frame) for x in p.formula.offsets), np.zeros(frame.height)) for p in spec.parts])


def part_runs(family: Family) -> list[slice]:
    """The parts of each component."""
    return runs([len(each.part_names) for each in family.separate])


def structures(catalogue: Catalogue, fitted: list[np.ndarray] | None = None) -> list[Predictors]:
    """One a component. `fitted` holds each part's rows. A hurdle's parts share one where they have the same terms."""
    parts = catalogue.spec.parts
    designs = [catalogue.design(f"part {p.number}", p.formula, fitted[p.number - 1] if fitted else None) for p in parts]

    def predictor(k: int) -> Predictor:
        return Predictor(designs[k], tuple(term for kind in KINDS for term in kind(parts[k], designs[k], catalogue)))

    owns = part_runs(FAMILIES[catalogue.spec.family])
    if len(owns) == 2 and _terms_of(parts[0]) == _terms_of(parts[1]) and designs[0].record() == designs[1].record():
        return [Predictors((predictor(0),))] * 2
    return [Predictors(tuple(map(predictor, range(len(parts))[own]))) for own in owns]


def _terms_of(part: PartSpec) -> PartSpec:
    return replace(part, number=0, formula=replace(part.formula, response=None, offsets=()))


def learn(spec: Spec, sample: Sample, known: dict[str, Any] | None = None) -> tuple[Catalogue, list[Component]]:
    """The catalogue learns from the rows all that is not `known` already."""
    catalogue = Catalogue(spec, sample.data, known or {})
    family, block, y = catalogue.blocks.family, catalogue.blocks.of(sample.data), sample.split(catalogue.blocks)[-1][0]
    fitted = np.where(family.informs(sample.response, block), sample.weights, 0)
    spread = family.likelihood.spread(y[fitted[-1] > 0] if fitted[-1].any() else np.ones(1))
    catalogue = replace(catalogue, spread=spread)
    _require_catches(catalogue, sample)
    found = structures(catalogue, list(fitted > 0))
    kinds, components = dispersions(catalogue, found, y, fitted[-1], block), list[Component]()
    observed = observe(catalogue, sample, found, kinds)
    for own, dispersion, rows, parts in zip(family.separate, kinds, observed, part_runs(family), strict=True):
        columns = zip(rows.covariates.fixed, rows.covariates.levels, fitted[parts], _centres(own, rows), strict=True)
        supports = tuple(Support.learn(*each, spread) for each in columns)
        components.append(component(catalogue, len(components), rows.covariates.structure, supports, dispersion, rows))
    return catalogue, components


def component(
    catalogue: Catalogue,
    number: int,
    structure: Predictors,
    supports: tuple[Support, ...],
    dispersion: Dispersion,
    rows: Observed | None,
) -> Component:
    spec, family = catalogue.spec, catalogue.blocks.family
    parts = range(len(family.part_names))[part_runs(family)[number]]
    assumptions = Assumptions(*(tuple(of_part(each, k) for k in parts) for each in (spec.priors, spec.fixed)))
    own, reml = family.separate[number], spec.is_restricted(parts[0])
    return Component(own, structure, supports, dispersion, catalogue.spread, reml, rows, assumptions)


def _centres(family: Family, rows: Observed) -> np.ndarray:
    """For each predictor, a value to start from in each row: one for each block."""
    centres = np.zeros(rows.offsets.shape)
    for own, inside in family.by_block(rows.block, len(rows.y)):
        if (used := inside & rows.used).any():
            parts = slice(-len(own.part_names), None)
            centres[parts, used] = np.array(own.centres(rows.y[used], list(rows.offsets[parts, used])))[:, None]
    return centres


def _require_catches(catalogue: Catalogue, sample: Sample) -> None:
    if catalogue.categories:
        caught = catalogue.sites(sample.data).categories[(sample.response != 0) & (sample.weights > 0)]
        if empty := [catalogue.categories[k] for k in np.setdiff1d(np.arange(len(catalogue.categories)), caught)]:
            raise UserError(
                f"No row has a catch in the {catalogue.spec.category} {listing(empty)}, so nothing can be estimated "
                "there. Leave those rows out, or merge them with a neighbouring category."
            )


def dispersions(
    catalogue: Catalogue, found: list[Predictors], y: np.ndarray, weights: np.ndarray, block: np.ndarray | None
) -> list[Dispersion]:
    """One a component. The rows are those of the last part, and are needed only to learn them."""
    return [Dispersion([]), dispersion_of(catalogue, len(found[-1].predictors) - 1, y, weights, block)][-len(found) :]


def observe(catalogue: Catalogue, sample: Sample, found: list[Predictors], kinds: list[Dispersion]) -> list[Observed]:
    """Each component's rows."""
    spec, sites = catalogue.spec, catalogue.sites(sample.data)
    covariates, every = {structure: Covariates(structure, sites) for structure in found}, offsets(spec, sample.data)
    block = catalogue.blocks.of(sample.data)
    each = zip(found, sample.split(catalogue.blocks), part_runs(FAMILIES[spec.family]), kinds, strict=True)
    return [
        Observed(covariates[structure], y, weights, every[parts], bounded, dispersion.matrix(sample.data), block)
        for structure, (y, weights, bounded), parts, dispersion in each
    ]


def _check_response(spec: Spec, name: str, y: np.ndarray, rows: np.ndarray, data: pl.DataFrame) -> None:
    """In these rows, which have the family of that name."""

    def refuse(bad: np.ndarray, cause: str, remedy: str) -> None:
        if (bad := bad & rows).any():
            raise UserError(
                f"{spec.response.text} {cause} in {bad.sum():,} rows (counted from 1: "
                f"{listing(np.flatnonzero(bad) + 1)}), which the family {name} cannot fit. {remedy}"
            )

    family = FAMILIES[name]
    if spec.trials:
        refuse(
            y > counts("trials", trials(spec, data)),
            f"is above {spec.trials}",
            "The response must count the successes.",
        )
    elif family.is_presence:
        refuse((y != 0) & (y != 1), "is neither 0 nor 1", "Write the response as I(catch > 0), or give trials.")
    if spec.censored_upper:  # A refit's simulated catches may pass it, but the recorded ones may not.
        is_above = spec.response.numbers(data) > upper_bounds(spec, data)
        refuse(is_above, f"is above {spec.censored_upper}", "Correct the catch or its bound.")
    if not family.identity_link:
        refuse(y < 0, "is negative", "Correct those rows or leave them out.")
    if family.likelihood.positive and not family.two_part:
        refuse(y == 0, "is zero", "Use a hurdle or delta family, or tweedie.")
    if family.discrete:
        refuse(y != np.round(y), "is not a whole number", "Use tweedie, delta_gamma or delta_lognormal.")
