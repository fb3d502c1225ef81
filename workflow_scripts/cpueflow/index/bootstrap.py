"""Replicates of an index: joint draws from a fit, or refits to resampled or simulated catches."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import polars as pl

from cpueflow.core import seeds
from cpueflow.core.findings import Kind, tell
from cpueflow.data.prepare.sampling_units import units, usable_unit, years_of
from cpueflow.index.estimator import Estimator
from cpueflow.index.fitted import fit_again
from cpueflow.model.model import Model

Streams = Iterable[np.random.Generator]
Replicates = Iterator[np.ndarray | None]


def joint_draws(estimator: Estimator, count: int, rng: np.random.Generator) -> np.ndarray:
    """The index at draws of the coefficients and effects, by draws and times."""
    draws = np.array([estimator.estimand.values(draw) for draw in estimator.model.draws(rng, count)])
    if not estimator.corrects_bias:
        return draws
    # Normal draws about the mode lack the skew that the bias correction allows for, so they are centred on it.
    with np.errstate(invalid="ignore"):
        return np.where(estimator.by_time == 0, 0, draws * estimator.by_time / draws.mean(axis=0))


def scheme(model: Model, resample: str) -> str:
    """What the bootstrap does: parametric, set, trip or vessel."""
    has_effects = model.spec.has_field or any(terms.groups for terms in model.spec.formulas)
    if resample == "parametric" or (resample == "auto" and has_effects):
        return "parametric"
    if model.spec.has_field:
        tell(Kind.ROWS_RESAMPLED)
    return usable_unit(model.data, "set" if resample == "auto" else resample.removesuffix("s"), "The bootstrap")


def bootstrap(estimator: Estimator, resample: str, seed: int, fleet: str, numbers: range) -> np.ndarray:
    """The index of the numbered replicates, by replicates and times; a failed one is all NaN."""
    unit = scheme(estimator.model, resample)
    streams = (seeds.stream(seed, fleet, "bootstrap", number) for number in numbers)
    replicates = _parametric(estimator, streams) if unit == "parametric" else _resampled(estimator, unit, streams)
    failed = np.full(estimator.times.height, np.nan)
    return np.array([failed if values is None else values for values in replicates])


def _parametric(estimator: Estimator, streams: Streams) -> Replicates:
    model = estimator.model
    worlds: deque[Model] = deque()  # Those of the refits that are under way, which on a GPU are many.

    def simulated(rng: np.random.Generator) -> dict[str, Any]:
        # The new effects are a far better start than the fitted ones, which have nothing to do with these catches.
        worlds.append(world := model.redraw_effects(rng))
        return {"response": world.distribution().sample(rng), "start": world}

    for refit in model.refits(map(simulated, streams)):
        world = worlds.popleft()
        if not refit.converged:
            yield None
        elif not estimator.definition.has_effects:
            yield estimator.replicate(refit)
        else:
            # New effects have a true index of their own, so the replicate takes the refit's error relative to that.
            with np.errstate(divide="ignore", invalid="ignore"):
                ratio = estimator.replicate(refit) / estimator.exact.values(world)
            yield np.where(estimator.by_time == 0, 0, estimator.by_time * ratio)


class Resampler:
    """Draws sets or trips within each year, or vessels from the whole fleet."""

    def __init__(self, rows: pl.DataFrame, unit: str) -> None:
        self.unit_of_row = units(rows, unit)
        years = years_of(rows, self.unit_of_row)
        strata = np.zeros_like(years) if unit == "vessel" else years
        self._strata = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]

    def counts(self, rng: np.random.Generator) -> np.ndarray:
        """How often each row's unit is drawn."""
        drawn = np.concatenate([members[rng.integers(len(members), size=len(members))] for members in self._strata])
        return np.bincount(drawn, minlength=len(drawn))[self.unit_of_row]

    def rescaled(self, rng: np.random.Generator) -> np.ndarray:
        """Rao and Wu's weights: n − 1 draws worth n / (n − 1) each. With few units, n draws vary too little."""
        weights = np.zeros(self.unit_of_row.max() + 1)
        for members in self._strata:
            size = max(len(members) - 1, 1)
            np.add.at(weights, members[rng.integers(len(members), size=size)], len(members) / size)
        return weights[self.unit_of_row]


def _resampled(estimator: Estimator, unit: str, streams: Streams) -> Replicates:
    model, rows = estimator.model, estimator.model.data
    resampler = Resampler(rows, unit)
    own = {"set": set(), "trip": {"trip"}, "vessel": {"vessel", "trip"}}[unit]
    grouped = sorted({c for terms in model.spec.formulas for group in terms.groups for c in group.columns} & own)

    if grouped:
        for rng in streams:
            copies = with_copies(rows.with_columns(_weight=model.sample.weights), resampler.counts(rng), grouped)
            refit = fit_again(model, copies, copies["_weight"].to_numpy())
            yield Estimator(refit, estimator.settings, estimator.grid, rows).by_time if refit.converged else None
        return
    draw = resampler.counts if unit == "set" else resampler.rescaled
    for refit in model.refits({"weights": draw(rng) * model.sample.weights} for rng in streams):
        yield estimator.replicate(refit) if refit.converged else None


def with_copies(rows: pl.DataFrame, counts: np.ndarray, labels: list[str]) -> pl.DataFrame:
    """The resample, in which a unit drawn twice is two units with an intercept each.

    Rows not drawn stay, with no `_weight`, so that every fixed factor keeps its levels.
    """
    rows = rows.cast(dict.fromkeys(labels, pl.String))
    copies = [
        rows.filter(counts > copy).with_columns(pl.col(labels) + f"\x1f{copy}") for copy in range(1, counts.max())
    ]
    return pl.concat([rows.with_columns(_weight=np.where(counts > 0, rows["_weight"], 0)), *copies])
