"""What R keeps of a fit, and the residuals and simulations of its rows."""

from typing import Any

import numpy as np
import polars as pl
from scipy.special import ndtri

from cpueflow.model.model import Model
from cpueflow.r.crossing import columns


def describe(model: Model) -> dict[str, Any]:
    """Enough to print, tidy and compare a fit without Python."""
    fitted = model.loglik is not None
    counts = {number: len(part.columns) for number, part in enumerate(model.parts, 1)}
    is_fixed = pl.int_range(pl.len()).over("part") < pl.col("part").replace_strict(counts)
    return {
        **{name: getattr(model, name) for name in ("loglik", "n_parameters", "converged", "reason", "warnings")},
        "step": model.time,
        "discrete": model.family.discrete,
        "response": model.response,
        "parameters": columns(model.parameters.with_columns(fixed=is_fixed)),
        "groups": [columns(model.effects(number)) for number in counts] if fitted else [],
    }


def residuals(model: Model, kind: str, part: int | None, seed: int) -> np.ndarray:
    """Of the whole catch or, as in sdmTMB, of one part: whether there was a catch, or its size if there was one."""
    model.part()
    rng, y = np.random.default_rng(seed), model.response
    catch = (model.draw(rng, fixed=False) if kind == "mle-mvn" else model).distribution()
    chance, caught = catch.passing, y > 0
    if part == 1:
        difference, ends = caught - chance, np.where(caught, [1 - chance, np.ones(len(y))], [0 * y, 1 - chance])
    else:
        difference, ends = y - catch.mean, np.array([catch.cdf_below(y), catch.cdf(y)])
    if part == 2:
        difference, ends = y - catch.mean / chance, (ends - (1 - chance)) / chance
    if kind != "response":
        difference = ndtri(np.clip(rng.uniform(*np.sort(ends, axis=0)), 1e-16, 1 - 1e-16))
    return np.where(caught | (part != 2), difference, np.nan)


def simulate(model: Model, count: int, kind: str, new_effects: bool, seed: int) -> np.ndarray:
    """A column for each simulation."""
    model.part()
    rng = np.random.default_rng(seed)
    if new_effects:
        return np.column_stack([model.redraw_effects(rng).distribution().sample(rng) for _ in range(count)])
    catch = (model.draw(rng, fixed=False) if kind == "mle-mvn" else model).distribution()
    return np.column_stack([catch.sample(rng) for _ in range(count)])
