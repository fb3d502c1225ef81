"""Refuses a model that the machine cannot hold."""

import psutil

from cpueflow.core.errors import UserError
from cpueflow.engine.hessian import Factoriser
from cpueflow.engine.products import SplitColumns
from cpueflow.model.predictor import Predictors

_BYTES_A_PRODUCT, _BYTES_A_PRIOR_ENTRY = 16, 120


def require(structure: Predictors, columns: SplitColumns, factorise: Factoriser | None = None) -> None:
    """Without `factorise`, only what is needed to plan the factorisation is counted."""
    prior = sum(len(term.across.pattern[0]) * len(term.within.pattern[0]) for _, term, _ in structure.terms)
    needed = _BYTES_A_PRODUCT * sum(each.sum() for each in columns.counts) + _BYTES_A_PRIOR_ENTRY * prior
    needed += factorise.bytes if factorise else 0
    if needed > (present := psutil.virtual_memory().total):
        raise UserError(
            f"This model needs about {needed / 2**30:,.0f} GiB or more, and the machine has {present / 2**30:,.0f}: "
            f"it has {columns.rows:,} rows and {structure.size:,} effects. Use fewer knots or fewer random effects."
        )
