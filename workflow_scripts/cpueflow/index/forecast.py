"""The index in years that have no rows. It has a fit of its own, so that asking for it changes nothing else."""

from collections.abc import Collection

import numpy as np

from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind, collecting, tell
from cpueflow.index.estimator import Estimator
from cpueflow.index.fitted import fit_again
from cpueflow.index.series import Series


def forecast(estimator: Estimator, years: Collection[int]) -> Series | None:
    """The yearly index of the model with these years added, if it can give any of those that the index lacks."""
    model = estimator.model
    if not (wanted := sorted(set(years) - set(estimator.years.tolist()))):
        return None
    try:
        with collecting():  # The index has said what there is to say of this model.
            extended = fit_again(model, model.data, model.sample.weights, extra_time=tuple(wanted))
            extended.require_errors()
            series = Estimator(extended, estimator.settings, estimator.grid).series().yearly()
    except UserError as error:
        tell(Kind.NO_FORECAST, missed=wanted, detail=str(error))
        return None
    known = series.times["year"].filter(np.isfinite(series.values)).to_list()
    if missed := [year for year in wanted if year not in known]:
        tell(Kind.NO_FORECAST, missed=missed)
    return None if missed == wanted else series
