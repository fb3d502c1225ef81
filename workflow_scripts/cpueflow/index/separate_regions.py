"""An index whose regions each have a fit of their own, as in the tuna commissions' joint analyses."""

from typing import Any

import numpy as np
import polars as pl
from scipy.linalg import block_diag

from cpueflow.core.errors import UserError
from cpueflow.data.geography.grid import REGION
from cpueflow.index.fitted import fit_again
from cpueflow.index.series import Series
from cpueflow.model.formula.parsing import parse
from cpueflow.model.model import Model


def fit_region(model: Model, by: str, name: str) -> Model:
    """To the region's own rows, less the terms that do not vary among them."""
    spec, inside = model.spec, (model.data[by] == name).to_numpy()
    rows, weights = model.data.filter(inside), model.sample.weights[inside]
    constant = [column for column in spec.columns if column in rows and rows[column].n_unique() == 1]
    texts = {key: getattr(spec, key) for key in ("formula", "zero_formula", "dispersion_formula")}
    changes: dict[str, Any] = {key: parse(text).without(constant).text for key, text in texts.items() if text}
    changes["formula"] = f"{spec.response.text} ~ {changes['formula']}"
    fitted = fit_again(model, rows, weights / weights.mean(), **changes)
    if not fitted.converged:
        raise UserError(f"its own fit did not converge: {fitted.reason} Set index.apart: false to use one fit.")
    return fitted


def with_own_trends(whole: Series, regions: list[Series]) -> Series:
    """Each region's trend is that of its own fit. The fit to all rows gives its mean, since only there are the same
    vessels compared between regions. The two are taken to have independent errors."""
    times, region = whole.times, whole.times[REGION].to_physical().to_numpy()
    places = whole.regions().values()
    stacked = [whole, *(own.at(times.filter(where)) for own, where in zip(regions, places, strict=True))]
    covariance = block_diag(*(each.log_covariance for each in stacked))
    both = Series(pl.concat([times, times]), np.concatenate([each.values for each in stacked]), covariance)

    def matched(values: np.ndarray) -> np.ndarray:
        of_all, own = np.split(values, 2)
        wanted, found = (np.bincount(region, np.where(np.isfinite(of_all + own), each, 0)) for each in (of_all, own))
        return own * (wanted / np.where(found > 0, found, np.nan))[region]

    return both.through(matched, times, whole.sizes)
