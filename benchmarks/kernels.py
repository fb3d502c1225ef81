"""The two main kernels' rates on one case, beside that of a large matrix product: python kernels.py CASE.json"""

import json
import sys
import timeit
from collections.abc import Callable
from pathlib import Path

import fit
import numpy as np

from cpueflow.model.engine.kernel import Kernel, delegate
from cpueflow.model.engine.layout import Layout
from cpueflow.model.engine.runtime import jax


def seconds(call: Callable) -> float:
    return min(timeit.repeat(lambda: jax.block_until_ready(call()), number=1, repeat=10))


def least_operations(layout: Layout) -> float:
    """Of a dense frontal Cholesky factor and its selected inverse, using every symmetry."""
    pivots, width = layout.pivots, layout.width
    return layout.count * (pivots**3 + 3 * pivots * width * (pivots + width)) + layout.root**3


def rates(case: dict) -> dict:
    calls = {}

    def note(kernel: Kernel, arguments: tuple) -> object:
        calls[kernel.function.__name__] = lambda: kernel.compiled(*arguments)
        return kernel.compiled(*arguments)

    delegate.set(note)
    layout = fit.fit(case).parts[-1].component.observed.covariates.system.layout
    square = jax.device_put(np.random.default_rng(0).random((2000, 2000)))
    both = seconds(calls["factorise"]) + seconds(calls["select_inverse"])
    return {
        "factor and selected inverse": {"seconds": both, "operations": least_operations(layout)},
        "product": {"seconds": seconds(lambda: square @ square), "operations": 2 * len(square) ** 3},
    }


if __name__ == "__main__":
    print(json.dumps(rates(json.loads(Path(sys.argv[1]).read_text()))))
