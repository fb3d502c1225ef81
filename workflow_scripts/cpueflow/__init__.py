"""Standardised CPUE indices from longline records."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cpueflow.core.importing import defer_unused, without_collection

if TYPE_CHECKING:
    from cpueflow.core.errors import UserError
    from cpueflow.model.fitting import fit
    from cpueflow.model.invention import simulate
    from cpueflow.model.loading import load
    from cpueflow.model.meshes.mesh import Mesh
    from cpueflow.model.model import Model
    from cpueflow.selection.cross_validation import cross_validate, stacking_weights

__all__ = ["Mesh", "Model", "UserError", "cross_validate", "fit", "load", "simulate", "stacking_weights"]

_HOMES = {
    "Mesh": "model.meshes.mesh",
    "Model": "model.model",
    "UserError": "core.errors",
    "cross_validate": "selection.cross_validation",
    "fit": "model.fitting",
    "load": "model.loading",
    "simulate": "model.invention",
    "stacking_weights": "selection.cross_validation",
}


def __getattr__(name: str) -> Any:
    # Lazy, so that a step that fits nothing does not wait for JAX.
    if name in _HOMES:
        with without_collection():
            defer_unused()
            return getattr(import_module(f"cpueflow.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'cpueflow' has no attribute {name!r}")
