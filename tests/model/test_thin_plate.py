"""A surface's basis at many points, where far knots are summed through a few nodes."""

import numpy as np
import pytest
from scipy import special
from scipy.spatial.distance import cdist

from cpueflow.model.formula.bases import ThinPlate

LAYOUTS = {
    "even": lambda rng: rng.uniform(-50, 50, (6000, 2)),
    "clumped": lambda rng: rng.standard_cauchy((6000, 2)).clip(-50, 50),
    "along a meridian": lambda rng: np.column_stack([np.full(3000, 7.0), rng.uniform(-50, 50, 3000)]),
    "all at one place": lambda rng: np.ones((3000, 2)),
    "none": lambda rng: np.zeros((0, 2)),
}


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_it_is_the_plain_sum_over_the_knots(layout, order):
    rng = np.random.default_rng(1)
    knots, weights, points = rng.uniform(-50, 50, (300, 2)), rng.normal(size=(300, 4)), LAYOUTS[layout](rng)
    squares = cdist(points, knots, "sqeuclidean")
    expected = (-1) ** order * special.xlogy(squares ** (order - 1), squares) @ weights
    found = ThinPlate(np.zeros(2), knots, weights, order)(points)[:, :4]
    assert found == pytest.approx(expected, abs=1e-9 * np.abs(expected).max(initial=0))
