"""Keeps a fitted model as JSON and arrays, in a folder. No row of its data is stored."""

import os
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from cpueflow.core.errors import UserError
from cpueflow.core.files import write_json
from cpueflow.model.assembly import Sample, censored
from cpueflow.model.fit import Fit
from cpueflow.model.formula.levels import record_levels
from cpueflow.model.inference import summary
from cpueflow.model.inference.effects import reference_values

FORMAT = 3
"""Format 2 is read in the same way: it lacks only the settings and the records of blocks and categories."""
OF_SOLUTION = ("effects", "theta", "tilt", "steering")
OF_SUPPORT = ("n", "gram", "means", "ridge", "anchor", "kept")

Arrays = dict[str, Any]


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise UserError(f"A model is kept in a folder, so give that folder's path, not {type(path).__name__}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111  Path's own raises on a name that only starts with ~


def save(model: Fit, folder: Path, alone: bool = False, by_row: bool = True) -> None:
    """With `alone`, it can be loaded without its rows. Without `by_row`, it keeps not even their weights."""
    spec, estimate = model.spec, model.estimate
    arrays = {"flat": estimate.flat, "covariance": estimate.covariance} | (_unusual_rows(model) if by_row else {})
    if spec.mesh:
        arrays |= {name: getattr(spec.mesh, name) for name in ("vertices", "triangles", "barrier")}
    for k, solution in enumerate(estimate.solutions):
        own = {name: getattr(solution, name) for name in OF_SOLUTION}
        own |= vars(solution.uncertainty) if solution.uncertainty else {}
        if alone and np.isfinite(solution.loglik):
            own |= _within("posterior", solution.saved or solution.posterior.arrays())
        for place, support in enumerate(solution.component.supports):
            own |= _within(f"support {place}", {name: getattr(support, name) for name in OF_SUPPORT})
            own |= _within(f"first {place}", {name: getattr(support.parent, name, None) for name in OF_SUPPORT})
        arrays |= _within(str(k), own)
    record = {
        "format": FORMAT,
        "spec": {each.name: getattr(spec, each.name) for each in fields(spec) if each.name != "mesh"},
        "knots": spec.mesh and spec.mesh.knots,
        "range_fraction": spec.mesh and spec.mesh.range_fraction,
        "reason": estimate.reason,
        "max_gradient": estimate.max_gradient,
        "logliks": [solution.loglik for solution in estimate.solutions],
        "by_information": [k for k, each in enumerate(estimate.solutions) if each.component.family.by_information],
        "checks": checks(model) if isinstance(model.source, Sample) else model.source.checks,
        "findings": _findings(model) if alone else None,
        "spread": model.catalogue.spread,
        "catalogue": model.catalogue.record,
    }
    present = {name: array for name, array in arrays.items() if array is not None}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        np.savez_compressed(folder / "arrays.npz", allow_pickle=False, **present)
        write_json(folder / "model.json", record)
    except OSError as error:
        cause = f"The model cannot be saved in the folder {folder}: {error.strerror}."
        raise UserError(f"{cause} Give another path.") from None


def _unusual_rows(model: Fit) -> Arrays:
    """The weights and the response, where the data would not give them again."""
    if not isinstance(model.source, Sample):
        return model.source.unusual_rows
    sample, weighted = model.source, (model.source.weights != 1).any()
    changed = not np.array_equal(sample.response, model.spec.response.numbers(sample.data))
    arrays = {"weights": sample.weights, "excluded": sample.excluded} if weighted else {}
    return arrays | ({"response": sample.response} if changed else {})


def _findings(model: Fit) -> dict[str, Any]:
    """Working these out also has the catalogue learn what an index and an effect need."""
    for part in model.parts:
        for name in (name for term in part.predictor.design.formula.fixed for name in term.columns):
            reference_values(part, name)
    model.timeline.by_step  # noqa: B018
    return {
        "warnings": summary.warnings(model),
        "zero_years": record_levels(model.zero_years),
        "zero_cells": model.zero_cells,
        "n": model.n,
    }


def checks(model: Fit) -> list[float]:
    """Sums that change with any value that the fit read. Earlier formats kept only the last of them."""
    waves = np.cos(np.arange(model.data.height))
    values = (*_beside_the_mean(model), model.spec.response.numbers(model.data), *(p.link for p in model.parts))
    return [float(waves @ each) for each in values]


def passes(model: Fit, stored: np.ndarray) -> bool:
    """A smooth's basis at many points has seven digits, and the rest differ between processors and releases.

    Beside far outliers its coefficients cancel, and the curve then keeps only four.
    """
    found, rows = np.array(checks(model)), model.data.height
    slack = [1e-3 * np.std(it.link) * rows**0.5 if it.predictor.design.penalised else 0 for it in model.parts]
    slacks = np.pad(slack, (len(found) - len(slack), 0))[-len(stored) :]
    return bool(np.isclose(found[-len(stored) :], stored, rtol=1e-9, atol=1e-8 + slacks, equal_nan=True).all())


def _beside_the_mean(model: Fit) -> Iterator[np.ndarray]:
    """What a row gives the likelihood and the index, though its linear predictor need not show it."""
    spec, data = model.spec, model.data
    if (blocks := model.catalogue.blocks.of(data)) is not None:
        yield blocks
    if spec.category:
        yield model.catalogue.sites(data).categories
    if spec.censored:
        yield censored(spec, data)
    # This matrix also holds a binomial's trials, or a censored count's upper bound.
    if (matrix := model.estimate.solutions[-1].component.dispersion.matrix(data)) is not None:
        yield matrix @ np.sqrt(2 + np.arange(matrix.shape[1]))


def _within(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}
