"""The kinds of latent term, in the order in which their effects follow a predictor's coefficients.

Each kind is a function of a part's specification and design that gives the part's terms of that kind.
"""

from cpueflow.model.terms.fields import fields
from cpueflow.model.terms.groups import groups
from cpueflow.model.terms.offset_errors import offset_errors
from cpueflow.model.terms.smooths import smooths
from cpueflow.model.terms.time_varying import time_varying

KINDS = (smooths, time_varying, offset_errors, groups, fields)
"""Those that give curves come first, so that the coefficients and the curves' effects are one run."""
