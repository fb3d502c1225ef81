"""Keeps a fitted model as JSON and arrays. The rows are not stored: loading takes them again."""

from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import polars as pl

from cpueflow.errors import UserError
from cpueflow.files import read_json, write_json
from cpueflow.model.components import first_components, model_rows
from cpueflow.model.model import Model
from cpueflow.model.part import Part, Uncertainty
from cpueflow.model.solving import Estimate, inflation_part
from cpueflow.model.spec import Spec
from cpueflow.model.terms.mesh import Mesh

FORMAT = 1
_PART_ARRAYS = ("effects", "theta", "tilt", "steering")


def save(model: Model, folder: Path) -> None:
    spec, estimate = model.spec, model.estimate
    parts = [part for part in model.parts if not part.is_inflation]
    record = {
        "format": FORMAT,
        "spec": {each.name: getattr(spec, each.name) for each in fields(spec) if each.name != "mesh"},
        "knots": spec.mesh and spec.mesh.knots,
        "reason": estimate.reason,
        "max_gradient": estimate.max_gradient,
        "parts": [{"loglik": part.loglik, "columns": part.columns, "check": _check(part)} for part in parts],
    }
    arrays = {"response": model.response, "weights": model.parts[0].component.weights, "flat": estimate.flat}
    arrays |= {} if estimate.covariance is None else {"covariance": estimate.covariance}
    arrays |= {"vertices": spec.mesh.vertices, "triangles": spec.mesh.triangles} if spec.mesh else {}
    for k, part in enumerate(parts):
        arrays |= {f"{name}_{k}": getattr(part, name) for name in _PART_ARRAYS}
        arrays |= {f"{name}_{k}": array for name, array in vars(part.uncertainty).items()} if part.uncertainty else {}
    write_json(folder / "model.json", record)
    np.savez_compressed(folder / "arrays.npz", allow_pickle=False, **arrays)


def load(folder: Path, data: pl.DataFrame) -> Model:
    record = read_json(folder / "model.json")
    if record["format"] > FORMAT:
        raise UserError(
            f"{folder} holds a fit in format {record['format']}, from a newer cpueflow. Upgrade to open it."
        )
    with np.load(folder / "arrays.npz", allow_pickle=False) as file:
        arrays = dict(file)
    mesh = Mesh(arrays["vertices"], arrays["triangles"], record["knots"]) if "vertices" in arrays else None
    spec = Spec(**record["spec"], mesh=mesh)
    spec = replace(spec, xy=tuple(spec.xy) if spec.xy else None)
    data, response = model_rows(spec, data), arrays["response"]
    other_rows = UserError(f"The fit in {folder} was made from other rows than these. Fit it again.")
    if data.height != len(response):
        raise other_rows
    components, parts = first_components(spec, data, response, arrays["weights"]), []
    for k, (component, stored) in enumerate(zip(components[-len(record["parts"]) :], record["parts"], strict=True)):
        names = [f"{each.name}_{k}" for each in fields(Uncertainty)]
        uncertainty = Uncertainty(*(arrays[name] for name in names)) if names[0] in arrays else None
        effects, theta, tilt, steering = (arrays[f"{name}_{k}"] for name in _PART_ARRAYS)
        part = Part(component, effects, theta, _number(stored["loglik"]), tilt, steering, uncertainty)
        alike = part.columns == stored["columns"] and len(effects) == component.predictor.size
        if not alike or not np.isclose(_check(part), _number(stored["check"]), rtol=1e-9, equal_nan=True):
            raise other_rows
        parts += [inflation_part(part), part] if component.inflation and len(record["parts"]) == 1 else [part]
    estimate = Estimate(
        parts, _number(record["max_gradient"]), record["reason"], arrays.get("covariance"), arrays["flat"]
    )
    return Model(spec, data, response, estimate)


def _check(part: Part) -> float:
    """A sum that changes with any row's covariates or place."""
    return float(np.cos(np.arange(len(part.link))) @ part.link)


def _number(stored: float | None) -> float:
    return np.nan if stored is None else stored
