"""Carries a fit's fields and time-varying coefficients on beyond its last step, with no second fit."""

from collections.abc import Iterator

import numpy as np

from cpueflow.core.errors import UserError
from cpueflow.model.part import Part
from cpueflow.model.terms.latent import Latent
from cpueflow.model.terms.sites import Sites


def projected(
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
            for noise in (term.within.root(theta) @ rng.standard_normal((term.within.size, ahead.max()))).T:
                path.append(term.across.following(theta, path[-1], noise))
            places, values = term.slots(sites)
            yield term, np.where(ahead > 0, (np.array(path)[ahead[:, None], places] * values).sum(1), 0)
