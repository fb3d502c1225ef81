"""What a GPU's compiled loop works out in JAX is what the host does in NumPy and SciPy."""

from dataclasses import replace

import numpy as np
import pytest

from cpueflow.engine import device
from cpueflow.engine.runtime import jax
from cpueflow.engine.traced_problem import TracedProblem, own_arrays
from cpueflow.model.families import FAMILIES, READING_ROWS, Family
from cpueflow.model.fitting import prepare
from cpueflow.model.spec import Spec
from model.worlds import by_age, lattice, varied_survey

pytestmark = pytest.mark.slow
FIELDS = {"mesh": lattice(), "xy": ("x", "y"), "time": "year", "spatial": True}
CASES = {
    "terms and priors": lambda: (
        Spec(
            formula="catch ~ 0 + te(depth, x, k = 3) + (1 + depth|vessel) + (1|quarter)",
            family="tweedie",
            dispersion_formula="~ depth",
            time_varying="1",
            time_varying_type="rw",
            spatiotemporal="ar1",
            anisotropy=True,
            priors={
                "range": {"above": 2},
                "sigma_O": {"below": 1},
                "sigma_E": {"mean": 0.5, "cv": 0.5},
                "rho": {"mean": 0.2, "sd": 0.3},
                "tweedie_p": {"mean": 1.4, "sd": 0.1},
            },
            **FIELDS,
        ),
        varied_survey("tweedie"),
    ),
    "blocks and loadings": lambda: (
        Spec(
            formula="catch ~ factor(age)",
            family="nb2",
            families={"1": "nb2", "2": "poisson", "3": "tweedie"},
            family_by="age",
            category="age",
            factors=1,
            dispersion_formula="~ depth",
            **FIELDS,
        ),
        by_age("nb2"),
    ),
}


def assert_same(found, expected):
    for first, second in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(first, second, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("case", CASES)
def test_the_prior_the_dispersion_and_the_constant_are_the_hosts(case, monkeypatch):
    monkeypatch.setattr(device, "is_gpu", lambda: True)
    rng, (spec, rows) = np.random.default_rng(0), CASES[case]()
    problem = prepare(spec, rows, rng.poisson(1, rows.height))[2][0].problem()
    theta = np.array([each.start + rng.uniform(-0.3, 0.3) for each in problem.parameters])
    effects = rng.normal(size=problem.system.arrangement.size)
    sums = [tuple(rng.normal(size=len(each)) for each in both) for both in problem.prior(theta).factors]
    slopes = [rng.normal(size=np.shape(each)) for each in problem.of_loss.psi(theta, problem.psi_matrix)]

    def worked_out(problem, theta, effects, sums, slopes):
        prior, matrix = problem.prior(theta), problem.psi_matrix
        of_prior = prior.factors, prior.log_determinant, prior.score(sums), prior.pulls(effects), prior.whiten(effects)
        of_loss = problem.of_loss.psi(theta, matrix), problem.of_loss.gradient(slopes, matrix), problem.constant(theta)
        return of_prior, prior.loadings, of_loss, problem.penalties(theta)

    traced, given = replace(TracedProblem.shared_by(problem), **own_arrays(problem)), (theta, effects, sums, slopes)
    assert_same(jax.jit(worked_out)(traced, *given), worked_out(problem, *given))


def test_every_familys_constant_is_the_hosts():
    families = [*FAMILIES.values(), READING_ROWS["binomial"], READING_ROWS["censored_poisson"]]
    distinct, y = dict.fromkeys(Family(each.likelihood) for each in families), np.array([1.0, 2, 7, 40, 900])
    given = [[each.start + 0.2 for each in own.likelihood.parameters(y)] or [1000.0 + y] for own in distinct]

    def constants(y, given):
        return [family.constant(y, psi) for family, psi in zip(distinct, given, strict=True)]

    assert_same(jax.jit(constants)(y, given), constants(y, given))
