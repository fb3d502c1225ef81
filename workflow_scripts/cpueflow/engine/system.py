"""What the engine works out once from a component's covariates."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from cpueflow.engine import device, memory
from cpueflow.engine.cpu import tree
from cpueflow.engine.cpu.multifrontal import Multifrontal
from cpueflow.engine.gpu import layout
from cpueflow.engine.gpu.cholesky import Frontal
from cpueflow.engine.gpu.gathered import Gathered
from cpueflow.engine.hessian import Factoriser
from cpueflow.engine.joint import Maps
from cpueflow.engine.pattern import Pattern, incidence
from cpueflow.engine.products import Pairs, SplitColumns
from cpueflow.engine.runtime import jax
from cpueflow.model.predictor import Predictors

if TYPE_CHECKING:
    from cpueflow.model.component import Covariates


class System:
    def __init__(self, covariates: "Covariates") -> None:
        structure, rows = covariates.structure, covariates.sites.frame.height
        # Rounded up, so that similar numbers of rows share compiled code.
        self.height = layout.round_up(rows, max(4096, 2 ** (rows.bit_length() - 4)))
        columns, self.pattern, factorise = arrange(covariates)
        prior, count = structure.pattern, len(structure.pattern[0])
        fixed = np.full((structure.fixed.stop,) * 2, self.pattern.count)
        first, second = (side[self.pattern.pairs[0] < len(fixed)] for side in self.pattern.pairs)
        fixed[first, second] = fixed[second, first] = self.pattern.find(first, second)
        sums = incidence(prior[0], np.arange(count), (structure.size, count)).astype(float)
        self.maps = Maps(Pairs.of(self.pattern, columns, self.height, prior), factorise, prior, sums, fixed)

    @cached_property
    def on_device(self) -> Maps | None:
        """None where the host finds the mode."""
        if not isinstance(self.maps.factorise, Frontal):
            return None
        return jax.device_put(jax.tree.map(lambda x: Gathered.of(x) if sparse.issparse(x) else x, self.maps))

    def padded(self, per_row: np.ndarray, fill: float = 0) -> np.ndarray:
        missing = [(0, 0)] * (per_row.ndim - 1) + [(0, self.height - per_row.shape[-1])]
        return np.pad(per_row, missing, constant_values=fill)

    def gram(self, weights: np.ndarray) -> np.ndarray:
        return self.maps.gram(self.padded(weights))


def arrange(covariates: "Covariates") -> tuple[SplitColumns, Pattern, Factoriser]:
    """A model too large for the machine is refused before its large arrays are made."""
    structure = covariates.structure
    columns = SplitColumns(structure.widened(covariates.matrices), structure.twins)
    memory.require(structure, columns)
    pattern = Pattern(structure.size, [*columns.pairs, structure.pattern])
    factorise = factoriser(structure, pattern)
    memory.require(structure, columns, factorise)
    return columns, pattern, factorise


def factoriser(structure: Predictors, pattern: Pattern) -> Factoriser:
    """A model with no field has too little work to repay a GPU's compilation, so it goes there only if told to."""
    if any(term.role == "field" or device.insists() for _, term, _ in structure.terms) and device.is_gpu():
        return Frontal.of(layout.plan(structure, pattern), pattern)
    return Multifrontal(tree.plan(structure, pattern), pattern)
