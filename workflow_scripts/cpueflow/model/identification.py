"""Finds terms that the rows cannot tell apart, and names both."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import null_space

from cpueflow.core.errors import UserError
from cpueflow.core.findings import Finding, Kind
from cpueflow.model.component import Component
from cpueflow.model.formula.aliasing import Aliasing
from cpueflow.model.formula.design import INTERCEPT, Design
from cpueflow.model.part import Part


def require(components: list[Component]) -> None:
    """A curve that fixed terms repeat is refused. A group or a field only collapses, and `absorbed` warns of it."""
    for component in components:
        for place in range(len(component.supports)):
            for finding in absorbed(component, place, ("curve",), "the model"):
                raise UserError(finding.in_full)


def absorbed(component: Component, place: int, roles: tuple[str, ...], part: str) -> Iterator[Finding]:
    """Each latent term of one predictor that its fixed terms can stand in for. `part` is the predictor in words."""
    predictor, rng = component.structure.predictors[place], np.random.default_rng(0)
    for term, own in predictor.latent.items():
        if term.role not in roles:
            continue
        if other := _repeating(component, place, own, rng.standard_normal(term.size)):
            yield Finding.of(Kind.ABSORBED_TERM, part=part, term=term.label, others=[other])
        elif term.across.flat and (other := _repeating(component, place, own, np.ones(term.size))):
            yield Finding.of(Kind.ABSORBED_WALK, part=part, term=term.label, others=[other])


def sharing_variance(part: Part, deviations: set[str]) -> list[str]:
    """Of the terms with these deviations and the dispersion, those whose covariances over the rows repeat each other.

    A flat likelihood does not show this, since a deviation also trades against its own field's range.
    """
    terms = [term for term in part.predictor.terms if deviations & set(term.deviations)]
    if not terms:
        return []
    used, rng = part.weights > 0, np.random.default_rng(0)
    matrix = part.component.observed.covariates.matrices[part.place].placed(part.places, len(part.solution.effects))

    def variances(combination: np.ndarray) -> list[float]:
        """What each term, and then independent noise, adds to the variance of this combination of the rows."""
        white = part.solution.prior.whiten(matrix.sums(combination))[part.places]
        return [each @ each for each in (*(white[part.predictor.latent[term]] for term in terms), combination)]

    labels = [term.label for term in terms] + (["the dispersion"] if "phi" in deviations else [])
    table = np.array([variances(np.where(used, rng.standard_normal(len(used)), 0)) for _ in range(len(labels) + 5)])
    table = table[:, : len(labels)] / table[:, : len(labels)].max(0, initial=1e-300)
    repeats = np.linalg.norm(null_space(table, rcond=1e-6), axis=1) > 1e-3
    return [label for label, repeated in zip(labels, repeats, strict=True) if repeated]


def _repeating(component: Component, place: int, own: slice, effects: np.ndarray) -> str | None:
    """The first fixed term that, with those before it, reproduces what these effects add to the rows."""
    matrix = component.observed.covariates.matrices[place]
    values = matrix @ np.pad(effects, (own.start, matrix.shape[1] - own.stop))
    support, weights = component.supports[place], component.part_weights[place]
    terms = np.array(component.structure.predictors[place].design.column_terms)
    target, total = matrix.sums(weights * values)[: len(terms)], weights @ values**2

    def reproduces(kept: np.ndarray) -> bool:
        explained = target[kept] @ np.linalg.solve(support.gram[np.ix_(kept, kept)], target[kept])
        return bool(total > 0 and explained > (1 - 1e-10) * total)

    if not reproduces(support.kept):
        return None
    labels = list(dict.fromkeys(terms.tolist()))
    label = next(each for k, each in enumerate(labels, 1) if reproduces(support.kept & np.isin(terms, labels[:k])))
    return "the intercept" if label == INTERCEPT else label


def repeated(design: Design, aliasing: Aliasing, part: str) -> Iterator[Finding]:
    """Each fixed term that has columns which other terms reproduce."""
    terms = np.array(design.column_terms)
    for label in dict.fromkeys(terms[~aliasing.kept].tolist()):
        shares = aliasing.null_space[:, terms[~aliasing.kept] == label] * aliasing.scale[:, None]
        others = [each for each in dict.fromkeys(terms[(np.abs(shares) > 1e-6).any(1)].tolist()) if each != label]
        if others := [each for each in others if each != INTERCEPT] or others:
            yield Finding.of(Kind.REPEATED_TERM, part=part, term=label, others=others)
