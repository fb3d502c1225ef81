"""Opens a fit that `saving` kept, in any format that cpueflow has written."""

import os
import zipfile
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from cpueflow.core.errors import UserError
from cpueflow.core.files import read_json
from cpueflow.engine.results import Estimate, Uncertainty
from cpueflow.model import assembly, format_1, inputs
from cpueflow.model.assembly import Sample
from cpueflow.model.fit import RowSummary
from cpueflow.model.formula.levels import restore_levels
from cpueflow.model.meshes.mesh import Mesh
from cpueflow.model.model import Model
from cpueflow.model.saving import FORMAT, OF_SOLUTION, Arrays, as_path, passes
from cpueflow.model.solution import Solution
from cpueflow.model.spec import Spec
from cpueflow.model.support import Support
from cpueflow.model.terms.catalogue import Catalogue


def _inside(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(f"{prefix}."): array for name, array in arrays.items() if name.startswith(f"{prefix}.")}


def load(path: str | os.PathLike[str], data: Any = None) -> Model:
    """Open a saved model. It predicts and gives an index as it is; residuals, tests and refits need its `data`."""
    folder = as_path(path)
    try:
        record = read_json(folder / "model.json")
        if record["format"] > FORMAT:
            raise UserError(
                f"{folder} holds a fit in format {record['format']}, from a newer cpueflow. Upgrade to open it."
            )
        with np.load(folder / "arrays.npz", allow_pickle=False) as file:
            return _model(folder, record, dict(file), data)
    except UserError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise UserError(
            f"{folder} does not hold a whole saved model ({error}). Give the folder that model.save wrote."
        ) from None


def _model(folder: Path, record: dict[str, Any], arrays: Arrays, data: Any) -> Model:
    settings: Any = {name: tuple(each) if isinstance(each, list) else each for name, each in record["spec"].items()}
    if "vertices" in arrays:
        land = {"barrier": arrays.get("barrier"), "range_fraction": record.get("range_fraction", 0.1)}
        settings["mesh"] = Mesh(arrays["vertices"], arrays["triangles"], record["knots"], **land)
    spec = Spec(**settings)
    other_rows = UserError(f"The fit in {folder} was made from other rows than these. Fit it again.")
    unusual: Arrays = {name: arrays[name] for name in ("weights", "excluded", "response") if name in arrays}
    stored = np.array([part["check"] for part in record["parts"]] if record["format"] == 1 else record["checks"], float)
    if data is None:
        if not (found := record.get("findings")):
            raise UserError(f"The fit in {folder} was stored beside its rows. Give them, as load(path, data=rows).")
        found["zero_years"] = restore_levels(found["zero_years"])
        return _restored(spec, record, arrays, RowSummary(checks=stored.tolist(), unusual_rows=unusual, **found))
    rows = inputs.model_rows(data, spec.columns)
    if any(len(each) != rows.height for each in unusual.values()):
        raise other_rows
    sample = replace(Sample.of(spec, rows, unusual.get("weights", np.ones(rows.height))), **unusual)
    read = format_1.read if record["format"] == 1 else _restored
    model = read(spec, record, arrays, sample)
    if model is None or not passes(model, stored):
        raise other_rows
    return model


def _restored(spec: Spec, record: dict[str, Any], arrays: Arrays, source: Sample | RowSummary) -> Model:
    sample = source if isinstance(source, Sample) else None
    catalogue = Catalogue(spec, sample.data if sample else None, record["catalogue"], record["spread"])
    structures = assembly.structures(catalogue)
    dispersions = assembly.dispersions(catalogue, structures, *np.zeros((3, 0)))
    observed = assembly.observe(catalogue, sample, structures, dispersions) if sample else [None, None]
    solutions = []
    gradient, *logliks = np.array([record["max_gradient"], *record["logliks"]], float).tolist()  # JSON's null is NaN
    for k, (structure, loglik) in enumerate(zip(structures, logliks, strict=True)):
        own = _inside(str(k), arrays)
        supports = tuple(_support(own, place) for place in range(len(structure.predictors)))
        component = assembly.component(catalogue, k, structure, supports, dispersions[k], observed[k])
        if k in record.get("by_information", ()):
            component = component.by_information()
        uncertainty = Uncertainty(*(own[each.name] for each in fields(Uncertainty))) if "conditional" in own else None
        position: Arrays = {name: own[name] for name in OF_SOLUTION} | {"loglik": loglik, "uncertainty": uncertainty}
        saved = None if sample else _inside("posterior", own)
        solutions.append(Solution(**position, component=component, saved=saved))
    estimate = Estimate(solutions, gradient, record["reason"], arrays.get("covariance"), arrays["flat"])
    return Model(catalogue, estimate, source)


def _support(arrays: Arrays, place: int) -> Support:
    def read(prefix: str, parent: Support | None = None) -> Support:
        own = _inside(f"{prefix} {place}", arrays)
        return Support(float(own.pop("n")), **own, parent=parent)

    return read("support", read("first") if f"first {place}.n" in arrays else None)
