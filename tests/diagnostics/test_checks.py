"""The statistics themselves, against peers and algebra."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import normal_ad

from cpueflow.diagnostics import checks


@pytest.mark.parametrize("power", [1, 1.1, 1.3])
def test_kolmogorov_smirnov_agrees_with_scipy(power):
    residuals = np.random.default_rng(1).random(800) ** power
    check, peer = checks.uniformity(residuals), stats.kstest(residuals, "uniform")
    assert check.statistic == pytest.approx(peer.statistic)
    assert check.p_value == pytest.approx(peer.pvalue, abs=0.005)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("shape", [8, 1e4])
def test_anderson_darling_and_skewness_agree_with_statsmodels_and_scipy(seed, shape):
    cpue = np.random.default_rng(seed).gamma(shape, size=150)
    check = checks.normality(cpue)
    assert (check.statistic, check.p_value) == pytest.approx(normal_ad(cpue))
    assert checks.skewness(cpue).statistic == pytest.approx(stats.skew(cpue))


def test_nominal_cpue_is_quiet_when_normal_and_raised_when_skewed():
    normal = np.random.default_rng(1).normal(size=2000)
    for check in (checks.skewness, checks.normality):
        assert not check(normal).raised
        assert check(np.exp(normal)).raised


def test_a_tiny_effect_is_not_raised_however_small_its_p():
    check = checks.uniformity(np.random.default_rng(2).random(500_000) ** 1.03)
    assert check.p_value < 1e-9
    assert not check.raised


def morans_i(pattern, shared, seed, sets=50):
    """Residuals on a 12 by 12 lattice in three years, with a smooth pattern and a part that a position's sets share."""
    rng = np.random.default_rng(seed)
    year, x, y, _ = (axis.ravel() for axis in np.indices((3, 12, 12, sets)))
    cell = 12 * x + y
    scores = pattern * np.sin(x / 2 + year) + shared * rng.normal(size=(3, 144))[year, cell] + rng.normal(size=len(x))
    return checks.morans_i(scores, cell, year, np.column_stack([x, y]), rng)


def test_fifty_alike_sets_at_a_position_are_no_spatial_pattern():
    found = [morans_i(0, 1, seed) for seed in range(20)]
    assert not any(check.raised for check in found)
    assert np.mean([check.statistic for check in found]) == pytest.approx(-1 / 143, abs=0.02)
    assert stats.kstest([check.p_value for check in found], "uniform").pvalue > 0.01


def test_a_pattern_too_faint_for_single_sets_shows_in_their_means():
    check = morans_i(0.2, 0, 1)
    # The means have variances of 0.02 from the pattern and 0.02 from noise. Half the neighbours are a step of 0.5 away.
    assert check.statistic == pytest.approx(0.5 * (1 + np.cos(0.5)) / 2, abs=0.08)
    assert check.raised


def test_the_correlation_within_trips_is_their_share_of_the_variance():
    rng = np.random.default_rng(3)
    trip = np.repeat(np.arange(2000), rng.integers(2, 12, 2000))
    check = checks.trip_correlation(0.5 * rng.normal(size=2000)[trip] + rng.normal(size=len(trip)), trip)
    assert check.statistic == pytest.approx(0.25 / 1.25, abs=0.02)
    assert checks.trip_correlation(rng.normal(size=50), np.arange(50)) is None
