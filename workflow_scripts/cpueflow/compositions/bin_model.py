"""Fits the numbers in each bin as one category of a spatial model, and sums them over the index's cells."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cpueflow.compositions.raising import Raised
from cpueflow.compositions.replicates import DRAWS
from cpueflow.config.modelling import PER_YEAR, STEP
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, tell
from cpueflow.core.frames import crossed, positions
from cpueflow.data.geography.coordinates import XY
from cpueflow.data.sizes.cells import CELL, GROUP, Strata
from cpueflow.model.estimand import Estimand
from cpueflow.model.fitting import fit
from cpueflow.model.inference.grids import grid_totals
from cpueflow.model.meshes.mesh import Mesh
from cpueflow.model.model import Model

LEAST_SAMPLES = 30
"""A bin that is in fewer samples cannot show its own fields."""


@dataclass(frozen=True)
class BinModel:
    raised: Raised
    fished: pl.DataFrame
    strata: Strata

    def common(self, bins: np.ndarray) -> np.ndarray:
        """The categories of these bins that can be modelled."""
        found = np.count_nonzero(self.raised.numbers, axis=0)
        if found.max() < LEAST_SAMPLES:
            raise UserError(f"sizes.method: no bin has fish in {LEAST_SAMPLES} samples. Use wider bins, or `weighted`.")
        if rare := np.count_nonzero((found > 0) & (found < LEAST_SAMPLES)):
            tell(Kind.RARE_BINS, count=rare, least=LEAST_SAMPLES)
        return np.flatnonzero((found >= LEAST_SAMPLES) & np.isin(self.raised.categories["bin"], bins))

    def fit(self, categories: np.ndarray, mesh: Mesh, factors: int | None, rng: np.random.Generator) -> Model:
        rows, family = self._rows(categories, rng)
        for yearly in ("iid", "off"):
            model = fit(
                f"number ~ 0 + factor(category):factor({STEP})",
                rows,
                family=family,
                offset="log(effort)",
                weights="weight",
                category="category",
                factors=factors and min(factors, len(categories)),
                mesh=mesh,
                xy=XY,
                time=STEP,
                spatiotemporal=yearly,
            )
            if model.converged:
                tell(Kind.BINS_MODELLED if yearly == "iid" else Kind.BINS_WITHOUT_YEARLY_FIELDS, family=family)
                return model
        raise UserError(
            f"sizes.method: the model of the bins did not converge ({model.reason}). Use wider bins, or `weighted`."
        )

    def totals(self, model: Model, places: pl.DataFrame, corrects_bias: bool, rng: np.random.Generator) -> pl.DataFrame:
        """What `Modelled` takes. `places` has the index's cells in each step, with their `_weight`."""
        grid = places.group_by(*GROUP, *XY, maintain_order=True).agg(area=pl.sum("_weight")).filter(pl.col("area") > 0)
        grid = self._with_steps(grid.join(self.raised.samples, GROUP, "semi", nulls_equal=True, maintain_order="left"))
        every = grid_totals(model, grid.with_columns(effort=1.0), "area", ["region"])
        groups = grid.select(*GROUP, STEP).unique(maintain_order=True)
        keys = every.keys.join(groups, ["region", STEP]).sort(*GROUP, "category")
        key_of_row = positions(every.keys, keys.select(every.keys.columns))[every.key_of_row]
        estimand = replace(every, keys=keys, key_of_row=key_of_row, weights=np.where(key_of_row >= 0, every.weights, 0))
        totals = estimand.corrected() if corrects_bias else estimand.values()
        totals = np.where(np.isfinite(totals), totals, estimand.values())
        size = keys.height // groups.height
        errors = [_errors(estimand, slice(start, start + size), rng) for start in range(0, keys.height, size)]
        return keys.select(*GROUP, pl.col("category").cast(pl.Int64), total=totals, errors=np.vstack(errors))

    def _rows(self, categories: np.ndarray, rng: np.random.Generator) -> tuple[pl.DataFrame, str]:
        """One for each category in each set that was sampled or empty, and the family that suits them."""
        samples = self.raised.samples
        sets = self.fished.join(samples, ["year", "period"], "semi", nulls_equal=True, maintain_order="left")
        sets = pl.concat(map(self._with_weights, sets.partition_by("year", "period", maintain_order=True)))
        sets = self._with_steps(sets.filter(pl.col("weight") > 0))
        numbers = sets["catch"].to_numpy()[:, None] * self.raised.numbers[positions(sets, samples.select("sample"))]
        rows = crossed(sets.select(STEP, *XY, "effort", "weight"), pl.DataFrame({"category": categories}))
        if (samples["catch"] % 1 == 0).all() and samples["amount"].equals(samples["measured"], check_names=False):
            # Small counts would drive a Tweedie's power to its bound. Rounding at random keeps their mean.
            counts = np.floor(numbers[:, categories].round(9) + rng.random((sets.height, len(categories))))
            return rows.with_columns(number=counts.ravel()), "nb2"
        return rows.with_columns(number=numbers[:, categories].ravel() / numbers.mean()), "tweedie"

    def _with_weights(self, sets: pl.DataFrame) -> pl.DataFrame:
        """An empty set counts as much as the share of the catches near it that were sampled.

        At full weight, empty sets would make a thinly sampled ground seem to have few fish.
        """
        caught, is_sampled = pl.col("catch") > 0, pl.col("sample").is_not_null()
        cells = sets.group_by(CELL, maintain_order=True).agg(caught=caught.sum(), sampled=is_sampled.sum())
        nearness = self.strata.nearness(cells, cells)
        share = (nearness @ cells["sampled"].to_numpy()) / (nearness @ cells["caught"].to_numpy())
        near = pl.Series(share[positions(sets, cells.select(CELL))])
        return sets.with_columns(weight=pl.when(caught).then(is_sampled.cast(pl.Float64)).otherwise(near))

    def _with_steps(self, table: pl.DataFrame) -> pl.DataFrame:
        step = PER_YEAR[self.strata.index.step] * pl.col("year") + pl.col("period").fill_null(1) - 1
        return table.with_columns(step.alias(STEP))


def _errors(estimand: Estimand, sums: slice, rng: np.random.Generator) -> np.ndarray:
    """By sums and draws, errors of the logarithms. The draws are orthogonal, so that they have this very covariance."""
    values = estimand.values()[sums]
    scale = np.where(values > 0, values, np.inf)
    variances, axes = np.linalg.eigh(np.nan_to_num(estimand.covariance(sums)) / np.outer(scale, scale))
    left, _, right = np.linalg.svd(rng.standard_normal((len(values), DRAWS)), full_matrices=False)
    return axes * np.sqrt(np.maximum(variances, 0) * max(len(values), DRAWS)) @ left @ right
