"""Carries a fit's fields and time-varying coefficients on beyond its last step, with no second fit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cpueflow.core import limits
from cpueflow.core.errors import UserError, listing
from cpueflow.model.estimand import DesignRows
from cpueflow.model.fit import Fit
from cpueflow.model.formula.expression import Expression
from cpueflow.model.formula.levels import level_name
from cpueflow.model.formula.syntax import Node
from cpueflow.model.part import Part
from cpueflow.model.terms.latent import Latent
from cpueflow.model.terms.sites import Sites

_MOST_AHEAD = 2000


class Future(NamedTuple):
    """One simulation, at some rows."""

    fit: Fit
    """The draw of the fit that it starts from."""
    links: list[np.ndarray]
    fields: list[np.ndarray]
    """For each part, its spatio-temporal field in the rows beyond the last step. It is zero in the others."""

    @classmethod
    def of(cls, fit: Fit, rows: DesignRows, sites: Sites, ahead: np.ndarray, rng: np.random.Generator) -> "Future":
        links, fields = rows.links(fit), list(np.zeros(rows.offsets.shape))
        for k, part in enumerate(fit.parts):
            for term, values in _projected(part, sites, ahead, rng):
                links[k] += values
                if term.role == "field":
                    fields[k] += values
        return cls(fit, links, fields)


def steps_ahead(fit: Fit, sites: Sites) -> np.ndarray:
    """How far each row lies beyond the fit's last step, or 0 if it is in one of the fit's own."""
    steps, time = fit.catalogue.steps, str(fit.spec.time)
    if not steps:
        raise UserError("The model has no spatio-temporal field or time-varying coefficient to project. Use predict.")
    if fit.timeline.is_factor or not isinstance(steps[-1], int | float):
        raise UserError(
            f"To be projected, {time} must be a number, and no factor in the formula: a step with no data has no "
            'coefficient. Put time_varying="1" or a smooth in the factor\'s place.'
        )
    times = Expression(Node("name", time)).numbers(sites.frame)
    ahead = np.where(sites.steps < 0, times - steps[-1], 0)
    if (is_odd := (ahead < 0) | (ahead != np.round(ahead))).any():
        raise UserError(
            f"The rows have {time} {listing(list(map(level_name, np.unique(times[is_odd]).tolist())))}. Give only the "
            f"fit's own steps, and those that are a whole number beyond {level_name(steps[-1])}."
        )
    limits.require(int(ahead.max(initial=0)), _MOST_AHEAD, "steps ahead", "The projection", f"Check {time!r}.")
    return ahead.astype(int)


def _projected(
    part: Part, sites: Sites, ahead: np.ndarray, rng: np.random.Generator
) -> Iterator[tuple[Latent, np.ndarray]]:
    """What each timed term adds to the link, in one simulated future.

    `ahead` counts each row's steps beyond the last. A row with 0 gets nothing here, since the fit has its effects.
    """
    if part.factors:
        raise UserError("Categories that load on factors cannot be projected. Give the fit those steps in extra_time.")
    theta = part.solution.prior.named(part.place)
    for term, own in part.predictor.latent.items():
        if term.timed:
            path = [part.effects[own][-term.within.size :]]
            for noise in (term.within.root(theta) @ rng.standard_normal((term.within.size, ahead.max(initial=0)))).T:
                path.append(term.across.following(theta, path[-1], noise))
            places, values = term.slots(sites)
            yield term, np.where(ahead > 0, (np.array(path)[ahead[:, None], places] * values).sum(1), 0)
