"""Densities, distribution functions and samplers, against SciPy and against each other."""

import numpy as np
import pytest
from scipy import integrate, special, stats
from statsmodels.genmod.families import links

from cpueflow.model.families import FAMILIES
from cpueflow.model.families.distribution import Distribution
from cpueflow.model.families.links import ChanceLink
from cpueflow.model.families.special import log_rising_excess
from model import dense

PSI = {
    "binomial": [],
    "binomial_cloglog": [],
    "poisson": [],
    "censored_poisson": [],
    "tweedie": [0.4, 0.3],
    "student": [-0.3, 2.5],
    "gengamma": [-0.3, -0.2],
    "delta_gengamma": [-0.3, -0.2],
} | {name: [-0.3, -1.5, 0.5] for name in FAMILIES if name.endswith("_mix")}


def distribution(family, n):
    links = [np.full(n, 0.4), np.full(n, 1.1)][-len(FAMILIES[family].part_names) :]
    return Distribution(FAMILIES[family], links, np.array(PSI.get(family, [-0.3])))


@pytest.mark.parametrize("family", FAMILIES)
def test_samples_follow_the_distribution_function_and_the_mean(family):
    rng, own = np.random.default_rng(0), distribution(family, 20_000)
    y = own.sample(rng)
    assert stats.kstest(rng.uniform(own.cdf_below(y), own.cdf(y)), "uniform").pvalue > 0.01
    assert abs(y.mean() - own.mean[0]) < 3.5 * stats.sem(y)
    assert (y == 0).mean() == pytest.approx(own.zero_probability[0], abs=0.01)


@pytest.mark.parametrize("family", [name for name in FAMILIES if not name.startswith("binomial")])
def test_probabilities_of_whole_numbers_sum_to_one_and_match_the_distribution_function(family):
    has_no_zero = FAMILIES[family].likelihood.positive and not FAMILIES[family].two_part
    y = np.arange(-20.0 if FAMILIES[family].identity_link else float(has_no_zero), 2000)
    own = distribution(family, len(y))
    probabilities = np.exp(own.log_probability(y))
    assert probabilities.sum() == pytest.approx(1, abs=1e-7)
    np.testing.assert_allclose(probabilities.cumsum()[y > 0], own.cdf(y + 0.5)[y > 0], atol=1e-7)


@pytest.mark.parametrize("p", [1.02, 1.2, 1.5, 1.8, 1.98])
@pytest.mark.parametrize(("mean", "phi"), [(0.05, 3.0), (4.0, 0.7), (3e4, 2.0)])
def test_the_tweedie_density_is_accurate_for_small_and_very_large_catches(p, mean, phi):
    y = np.maximum(mean + np.sqrt(phi * mean**p) * np.array([-3, -1, 0, 1, 6.0]), mean / 50)
    psi, tweedie = np.array([np.log(phi), special.logit(p - 1)]), FAMILIES["tweedie"].likelihood
    expected = dense.tweedie_log_density(y, mean, phi, p, terms=20_000)
    np.testing.assert_allclose(tweedie.log_density(np.log(mean), y, psi), expected, rtol=1e-9, atol=1e-7)


def test_the_tweedie_distribution_function_integrates_its_density_at_a_large_mean():
    tweedie, psi, eta = FAMILIES["tweedie"].likelihood, np.array([0.5, -0.5]), np.log(np.full(2001, 1e5))
    y = np.linspace(9.5e4, 1.02e5, 2001)
    inside = integrate.simpson(np.exp(tweedie.log_density(eta, y, psi)), x=y)
    assert np.diff(tweedie.cdf(eta[:2], y[[0, -1]], psi))[0] == pytest.approx(inside, rel=1e-7)


@pytest.mark.parametrize("kind", ChanceLink.__subclasses__())
def test_every_link_is_that_of_statsmodels_and_a_chance_keeps_its_digits_in_the_tails(kind):
    link, peer, eta = kind(), getattr(links, kind.__name__.replace("Cloglog", "CLogLog"))(), np.linspace(-3, 2, 11)
    np.testing.assert_allclose(link.inverse(eta), peer.inverse(eta), atol=1e-15)
    np.testing.assert_allclose(link(peer.inverse(eta)), eta, atol=1e-12)
    chances = np.exp([link.log_chance(np, eta, event) for event in (0, 1)])
    np.testing.assert_allclose(chances, [1 - peer.inverse(eta), peer.inverse(eta)])
    assert link.log_chance(np, -200.0, 1) == pytest.approx(-200)
    assert -np.inf < link.log_chance(np, 200.0, 0) <= -200


@pytest.mark.parametrize("size", [1e-6, 0.3, 5.0, 1e3, 1e12])
def test_the_rising_factorial_keeps_its_digits(size):
    y = np.arange(300.0)
    expected = np.r_[0, np.log1p(y[:-1] / size).cumsum()]
    np.testing.assert_allclose(log_rising_excess(np, size, y), expected, rtol=1e-12, atol=1e-10)


@pytest.mark.parametrize(
    ("family", "psi", "within"),
    [
        ("student", [-0.3, 1], 0.03),
        ("lognormal_mix", [-0.7, -1.7, 2], 0.03),
        ("gamma_mix", [1.1, -1.7, 2], 0.05),
        ("nb2_mix", [1.8, -1.7, 2], 0.1),
    ],
)
def test_the_expected_information_is_the_variance_of_the_score(family, psi, within):
    likelihood, eta = FAMILIES[family].likelihood, np.full(50_000, 3.0)
    y = likelihood.sample(np.random.default_rng(0), eta, psi)
    scores = (likelihood.loss(np, eta + 1e-5, y, psi) - likelihood.loss(np, eta - 1e-5, y, psi)) / 2e-5
    assert np.mean(likelihood.information(np, y, psi)) == pytest.approx(scores.var(), rel=within)
