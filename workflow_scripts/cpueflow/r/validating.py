"""Cross-validation on the folds that R has drawn."""

from typing import Any

import numpy as np

from cpueflow.core.errors import UserError
from cpueflow.model.inference.deviances import deviance_residuals
from cpueflow.model.model import Model
from cpueflow.r.crossing import columns
from cpueflow.selection.validation import hold_out


def folds(model: Model, fold_of_row: np.ndarray, ahead: int, standard_errors: bool) -> list[dict[str, Any]]:
    """Each fold's refit and its rows' scores. Folds count from 0."""
    model.part()
    numbers = np.array(fold_of_row, dtype=int)
    return [
        {"model": trained, "scores": columns(scores.with_columns(deviance=_deviances(trained)[scores["row"]]))}
        | {"converged": trained.converged, "gradient": trained.estimate.max_gradient}
        for trained, scores in hold_out(model, numbers, range(ahead, numbers.max() + 1), ahead, standard_errors)
    ]


def _deviances(model: Model) -> np.ndarray:
    """As in sdmTMB, they are those of the first part, and NaN in a family that has none."""
    try:
        return deviance_residuals(model.distribution(), model.response, 1)
    except UserError:
        return np.full(len(model.response), np.nan)
