"""A binomial's trials and a censored count's upper bound, against statsmodels and SciPy."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

import cpueflow
from cpueflow.model.families.poisson import BoundedPoisson
from model.worlds import survey

ROWS = survey("poisson", n=300)


@pytest.mark.parametrize(("family", "link"), [("binomial", "Logit"), ("binomial_cloglog", "CLogLog")])
def test_fish_on_hooks_are_a_binomial(family, link):
    counts, columns = np.c_[ROWS["catch"], ROWS["hooks"] - ROWS["catch"]], sm.add_constant(ROWS["depth"].to_numpy())
    peer = sm.GLM(counts, columns, sm.families.Binomial(getattr(sm.families.links, link)())).fit()
    model = cpueflow.fit("catch ~ depth", ROWS, family=family, trials="hooks")
    assert model.loglik == pytest.approx(peer.llf, abs=1e-4)
    assert model.parameters["se"].to_numpy() == pytest.approx(peer.bse, rel=1e-3)
    assert model.predict()["estimate"].to_numpy() == pytest.approx(peer.mu * ROWS["hooks"].to_numpy(), rel=1e-4)
    assert stats.kstest(model.refit(response=model.simulate(seed=1)["sim_1"]).residuals(), "norm").pvalue > 0.01


def test_the_chance_of_an_interval_keeps_its_digits_in_both_tails():
    for low, high in [(0, 0), (0, 3), (2, 2), (5, 40), (300, 310)]:
        eta = np.linspace(-5, 8, 200)
        summed = special.logsumexp(stats.poisson.logpmf(np.arange(low, high + 1)[:, None], np.exp(eta)), axis=0)
        found = BoundedPoisson().log_tail(np, eta, np.full(200, float(low)), [np.full(200, high + 1.0)])
        assert found == pytest.approx(summed, rel=1e-7, abs=1e-7)


@pytest.mark.slow
def test_a_censored_catch_lies_between_its_bounds():
    rows = ROWS.with_columns(most=pl.when(pl.col("quarter") > 1).then(pl.col("catch") + pl.col("quarter")))
    y, most, is_exact = rows["catch"].to_numpy(), rows["most"].fill_null(1e6).to_numpy(), rows["quarter"] == 4

    def loss(mean):
        return -np.log(stats.poisson.cdf(np.where(is_exact, y, most), mean) - stats.poisson.cdf(y - 1, mean)).sum()

    peer = optimize.minimize_scalar(loss, bounds=(3, 8))
    model = cpueflow.fit("catch ~ 1", rows, family="censored_poisson", censored="quarter < 4", censored_upper="most")
    assert model.loglik == pytest.approx(-peer.fun, abs=1e-3)
    assert model.predict()["estimate"][0] == pytest.approx(peer.x, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"family": "binomial", "trials": "quarter"}, "is above quarter"),
        ({"family": "binomial", "trials": "hooks + 0.5"}, "whole numbers"),
        ({"family": "poisson", "trials": "hooks"}, "binomial"),
        ({"family": "censored_poisson", "censored": "depth > 0", "censored_upper": "quarter"}, "is above quarter"),
    ],
)
def test_a_catch_beyond_its_limit_is_refused(options, named):
    with pytest.raises(cpueflow.UserError, match=named):
        cpueflow.fit("catch ~ 1", ROWS, **options)


def test_a_simulated_catch_above_both_bounds_is_known_only_to_be_above_them():
    rows = ROWS.with_columns(most=pl.col("catch") + 1)
    model = cpueflow.fit("catch ~ 1", rows, family="censored_poisson", censored="quarter > 0", censored_upper="most")
    new, low = model.simulate(seed=1)["sim_1"].to_numpy(), rows["catch"].to_numpy()
    refit = model.refit(response=new)
    count = stats.poisson(refit.predict()["estimate"][0])
    between = count.pmf(low) + count.pmf(low + 1)
    chances = np.select([new < low, new > low + 1], [count.pmf(new), count.sf(low + 1)], between)
    assert refit.loglik == pytest.approx(np.log(chances).sum(), abs=1e-3)
