"""The lists of operations that a CPU runs, against JAX's own run of the kernels that they were traced from."""

import subprocess
import sys

import numpy as np
import pytest

from cpueflow.engine.kernels import calculus, programs
from cpueflow.engine.runtime import jax
from cpueflow.model.families import FAMILIES, Family

LOSSES = {each: name for name, family in FAMILIES.items() for each in family.separate}


@pytest.mark.slow
@pytest.mark.parametrize("loss", LOSSES, ids=list(LOSSES.values()))
def test_a_program_gives_what_jax_does(loss, monkeypatch):
    monkeypatch.setattr(programs, "_ROWS_AT_ONCE", 16)
    rng, n, links = np.random.default_rng(0), 40, len(loss.part_names)
    y = rng.integers(loss.likelihood.positive and not loss.two_part, 9, n).astype(float)
    row = np.minimum(y, 1) if loss.has_encounter_part else y, rng.poisson(2, n).astype(float)
    row += (rng.random(n) < 0.5,) if loss.censored else ()
    psi = (rng.normal(0, 0.3, n), 0.4, 0.7)[: len(loss.likelihood.parameters(np.ones(1)))]
    offsets, etas, adjoint, covariances = (tuple(rng.normal(size=(k, n))) for k in (links, links, links, 2 * links - 1))
    kernel, more = ("scores", (covariances, adjoint)) if psi else ("skews", (covariances,))
    expected = jax.jit(getattr(calculus, kernel), static_argnums=0)(loss, row, offsets, etas, psi, *more)
    np.testing.assert_allclose(programs.run(kernel, loss, row, offsets, etas, psi, *more), expected, 1e-9, 1e-11)


def test_no_two_losses_share_a_stored_program():
    nb2, poisson = FAMILIES["nb2"], FAMILIES["poisson"]
    losses = [
        *FAMILIES.values(),
        *map(Family.of_blocks, [(nb2, poisson), (poisson, nb2), (nb2, nb2), (nb2, poisson, nb2)]),
    ]
    assert len({each.fingerprint for each in losses}) == len(losses)


@pytest.mark.slow
def test_a_second_fit_needs_no_jax_and_a_damaged_cache_costs_only_time(tmp_path, monkeypatch):
    script = """
import sys, cpueflow, polars
model = cpueflow.fit("y ~ 1", polars.DataFrame({"y": [1, 2, 6]}), family="poisson")
print(round(model.predict()["estimate"][0], 5), "jax" in sys.modules)"""

    def fit(cache):
        monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(cache))
        return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout

    monkeypatch.setenv("CPUEFLOW_DEVICE", "cpu")
    assert fit(tmp_path) == "3.0 True\n"
    assert fit(tmp_path) == "3.0 False\n"
    (entry,) = tmp_path.rglob("*.json")
    entry.write_text(entry.read_text()[:20])
    assert fit(tmp_path) == "3.0 True\n"
    assert fit(entry) == "3.0 True\n"  # No folder can be made there.
