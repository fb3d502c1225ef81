"""Holds a fit to the dense Laplace calculation, and its gradient to finite differences."""

import numpy as np
import pytest

from cpueflow.engine.laplace import evaluate
from cpueflow.engine.search import Guess
from model import dense


def assert_gradient_is_the_slope(solution):
    """Away from the optimum, with β profiled out."""
    problem = solution.component.problem()

    def at(theta):
        guess = Guess(solution.effects, solution.tilt)
        for rounds in range(1, 13):  # A mixture's tilt takes longest to settle.
            point = evaluate(problem, theta, guess, 1e-14)
            guess = point.guess
            if rounds >= 4 and point.error < 1e-12:
                break
        return point

    theta = np.clip(solution.theta, -2, 3) + np.random.default_rng(0).uniform(-0.3, 0.3, len(solution.theta))
    slopes = [(at(theta + h).value - at(theta - h).value) / 2e-4 for h in 1e-4 * np.eye(len(theta))]
    assert np.abs(slopes).max() > 0.3
    np.testing.assert_allclose(at(theta).gradient, slopes, rtol=1e-4, atol=1e-4)


def assert_exact(model):
    assert model.converged, model.reason
    assert model.loglik == pytest.approx(dense.loglik(model), abs=1e-4)
    assert_gradient_is_the_slope(model.estimate.solutions[-1])
