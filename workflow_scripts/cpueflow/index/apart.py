"""An index whose regions each have a fit of their own, as in the tuna commissions' joint analyses."""

from functools import cached_property

import numpy as np
import polars as pl

from cpueflow.core import findings
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, tell
from cpueflow.data.geography.grid import REGION
from cpueflow.index.fitted import fit_again
from cpueflow.index.grid_index import GridIndex
from cpueflow.model.formula.term_sets import Terms
from cpueflow.model.model import Model


class ApartIndex(GridIndex):
    """Each region's trend comes from its own rows. The fit to all rows gives its mean, since only there are the same
    vessels compared between regions."""

    def values(self, model: Model | None = None, weights: np.ndarray | None = None) -> np.ndarray:
        assert model is None, "the settings refuse replicates of such an index"
        whole, own = (self._in_common(each).sum(axis=1) for each in (self._whole, self._own[0]))
        return self._own[0] * whole / np.where(own > 0, own, np.nan)

    def log_covariance(self) -> np.ndarray:
        """A region's shape and its mean are taken to have independent errors."""

        def shares(values: np.ndarray) -> np.ndarray:
            parts = self._in_common(values)
            return parts / np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)

        own, covariance = self._own
        shape, level = np.eye(len(own)) - shares(own), shares(self._whole)
        total = shape @ np.nan_to_num(covariance) @ shape.T + level @ np.nan_to_num(super().log_covariance()) @ level.T
        return np.where(np.outer(own > 0, own > 0), total, np.nan)

    def explain(self) -> None:
        super().explain()
        tell(Kind.REGIONS_FITTED_APART)

    def _in_common(self, values: np.ndarray) -> np.ndarray:
        """A row for each time, with its region's values where both fits have an estimate."""
        codes = self.times[REGION].to_physical().to_numpy()
        return np.where((codes[:, None] == codes) & np.isfinite(self._whole + self._own[0]), values, 0)

    @cached_property
    def _whole(self) -> np.ndarray:
        return super().values()

    @cached_property
    def _own(self) -> tuple[np.ndarray, np.ndarray]:
        values, covariance = np.full(self.times.height, np.nan), np.zeros((self.times.height,) * 2)
        numbered = self.times.with_row_index("_number")
        for name in self.times[REGION].unique(maintain_order=True):
            with findings.about(f"The region {name}"):
                own = GridIndex(self._fit(name), self._settings, self.grid.filter(pl.col(REGION) == name))
            pairs = own.times.with_row_index("_own").join(numbered, own.times.columns)
            here, there = pairs["_own"].to_numpy(), pairs["_number"].to_numpy()
            values[there] = own.values()[here]
            covariance[np.ix_(there, there)] = own.log_covariance()[np.ix_(here, here)]
        return values, covariance

    def _fit(self, name: str) -> Model:
        model, spec = self.model, self.model.spec
        inside = (model.data[str(self._settings.by)] == name).to_numpy()
        rows, weights = model.data.filter(inside), model.sample.weights[inside]
        constant = [column for column in spec.columns if column in rows and rows[column].n_unique() == 1]
        texts = {key: getattr(spec, key) for key in ("formula", "zero_formula", "dispersion_formula")}
        changes = {key: Terms.of(text).without(constant).text for key, text in texts.items() if text}
        changes["formula"] = f"{spec.response.text} ~ {changes['formula']}"
        fitted = fit_again(model, rows, weights / weights.mean(), **changes)
        if not fitted.converged:
            raise UserError(f"its own fit did not converge: {fitted.reason} Set index.apart: false to use one fit.")
        return fitted
