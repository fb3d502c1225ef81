"""What the engine works out once from the predictors' matrices. It serves every fit to those rows."""

from functools import cached_property

import numpy as np
import psutil
from scipy import sparse

from cpueflow.core.errors import UserError
from cpueflow.engine import device
from cpueflow.engine.arrangement import Arrangement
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

_BYTES_A_PRODUCT, _BYTES_A_PRIOR_ENTRY = 16, 120


class System:
    """A model too large for the machine is refused here, before its large arrays are made."""

    def __init__(self, arrangement: Arrangement, matrices: list[sparse.csr_array]) -> None:
        self.arrangement, self._columns = arrangement, SplitColumns(arrangement.widened(matrices), arrangement.twins)
        rows = self._columns.rows
        # Rounded up, so that similar numbers of rows share compiled code.
        self.height = layout.round_up(rows, max(4096, 2 ** (rows.bit_length() - 4)))
        prior = sum(len(term.across.pattern[0]) * len(term.within.pattern[0]) for _, term, _ in arrangement.terms)
        needed = _BYTES_A_PRODUCT * sum(each.sum() for each in self._columns.counts) + _BYTES_A_PRIOR_ENTRY * prior
        self._require(needed)
        self.pattern = Pattern(arrangement.size, [*self._columns.pairs, arrangement.pattern])
        self.factorise = factoriser(arrangement, self.pattern)
        self._require(needed + self.factorise.bytes)

    def _require(self, needed: float) -> None:
        if needed > (present := psutil.virtual_memory().total):
            raise UserError(
                f"This model needs about {needed / 2**30:,.0f} GiB or more, and the machine has "
                f"{present / 2**30:,.0f}: it has {self._columns.rows:,} rows and {self.arrangement.size:,} effects. "
                "Use fewer knots or fewer random effects."
            )

    @cached_property
    def maps(self) -> Maps:
        arrangement, pattern = self.arrangement, self.pattern
        prior, count = arrangement.pattern, len(arrangement.pattern[0])
        fixed = np.full((arrangement.fixed.stop,) * 2, pattern.count)
        first, second = (side[pattern.pairs[0] < len(fixed)] for side in pattern.pairs)
        fixed[first, second] = fixed[second, first] = pattern.find(first, second)
        sums = incidence(prior[0], np.arange(count), (arrangement.size, count)).astype(float)
        pairs = Pairs.of(pattern, self._columns, self.height, prior)
        del self._columns  # It holds a second copy of the matrices.
        return Maps(pairs, self.factorise, prior, sums, fixed)

    @cached_property
    def on_device(self) -> Maps | None:
        """None where the host finds the mode."""
        if not isinstance(self.factorise, Frontal):
            return None
        return jax.device_put(jax.tree.map(lambda x: Gathered.of(x) if sparse.issparse(x) else x, self.maps))

    def padded(self, per_row: np.ndarray, fill: float = 0) -> np.ndarray:
        missing = [(0, 0)] * (per_row.ndim - 1) + [(0, self.height - per_row.shape[-1])]
        return np.pad(per_row, missing, constant_values=fill)

    def gram(self, weights: np.ndarray) -> np.ndarray:
        return self.maps.gram(self.padded(weights))


def factoriser(arrangement: Arrangement, pattern: Pattern) -> Factoriser:
    """A model with no field has too little work to repay a GPU's compilation, so it goes there only if told to."""
    if any(term.is_field or device.insists() for _, term, _ in arrangement.terms) and device.is_gpu():
        return Frontal.of(layout.plan(arrangement, pattern), pattern)
    return Multifrontal(tree.plan(arrangement, pattern), pattern)
