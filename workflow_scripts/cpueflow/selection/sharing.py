"""The selected fit as it may be handed on: with no row, and with codes for its vessels and trips."""

import numpy as np
import polars as pl

from cpueflow.confidentiality.identities import identities
from cpueflow.core import notices
from cpueflow.core.errors import UserError
from cpueflow.core.files import digest
from cpueflow.index.fitted import fit_again
from cpueflow.index.strata import with_sandwich
from cpueflow.model.model import Model


def shareable(model: Model, confidential: bool) -> Model | None:
    """The codes sort otherwise than the names, so the model is fitted to them anew."""
    rows, weights = model.data, model.sample.weights
    if secret := identities(rows, [name for name in model.spec.columns if name in rows]) if confidential else []:
        try:
            coded = with_sandwich(fit_again(model, rows.with_columns(_codes(rows, name) for name in secret), weights))
        except UserError:
            coded = None
        if not (coded and coded.converged and np.isclose(coded.loglik or 0, model.loglik or 0, rtol=1e-6, atol=0.05)):
            notices.warn(
                "confidentiality",
                "The folder model/ is not written, since the model cannot be fitted the same with codes in place of "
                "its vessels' names. With confidential: false it is written with the names.",
            )
            return None
        model = coded
    return model


def _codes(rows: pl.DataFrame, column: str) -> pl.Series:
    """In an order that only those who have the catches could work out."""
    totals = rows.group_by(column).agg(pl.col("catch", "effort").sort().sum())
    order = pl.Series([digest(list(map(str, row))) for row in totals.rows()]).rank("ordinal")
    codes = order if rows.schema[column].is_numeric() else f"{column} " + order.cast(pl.String)
    return rows[column].replace_strict(totals[column], codes)
