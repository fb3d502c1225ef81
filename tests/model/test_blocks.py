"""Rows in blocks, each with a family and a dispersion of its own."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from polars.testing import assert_frame_equal
from scipy import stats

import cpueflow
from model import dense
from model.exactness import assert_exact
from model.worlds import grid, respond, spatial_fit, survey, waves


def two_sources(observer, logbook, n=900):
    """Logbooks report a share that rises through the years and differs by vessel."""
    rows, rng = survey(n=n, years=range(2001, 2007)), np.random.default_rng(0)
    x, y, year, depth, hooks = (rows[name].to_numpy() for name in ("x", "y", "year", "depth", "hooks"))
    is_logbook, vessel = rng.random(n) < 0.65, rows["vessel"].rank("dense").to_numpy() - 1
    reporting = (
        -1 + 0.15 * (year - 2001) + 0.4 * np.sin(2 * year) + rng.normal(0, 0.5, 8)[vessel] + 0.4 * np.sin(2 * depth)
    )
    eta = 1.2 - 0.1 * (year - 2001) + waves(rng, x, y, 0.5) + np.where(is_logbook, reporting, 0)
    catches = (respond(rng, family, eta, np.log(hooks / 1000)) for family in (logbook, observer))
    source = np.where(is_logbook, "logbook", "observer")
    return rows.with_columns(catch=np.where(is_logbook, *catches), source=source, logbook=is_logbook.astype(int))


def fit(rows, observer, logbook, formula="catch ~ factor(year) + logbook", **options):
    family = {"observer": observer, "logbook": logbook}
    return spatial_fit(rows, family, formula, **{"family_by": "source", "spatiotemporal": "off"} | options)


LOGBOOKS_ALONE = {
    "formula": "catch ~ factor(year) + s(depth, k = 5, by = logbook) + (0 + logbook|vessel)",
    "time_varying": "0 + logbook",
    "time_varying_type": "ar1",
}
MIXTURES = {
    "two dispersions": ("nb2", "nb2", LOGBOOKS_ALONE),
    "extra zeros in one": ("nb2", "zinb2", LOGBOOKS_ALONE | {"zero_formula": "~ 1 + (1|vessel)"}),
    "a hurdle in one": ("nb2", "hurdle_nb2", {"zero_formula": "~ year", "dispersion_formula": "depth"}),
    "weights and encounters": ("tweedie", "binomial_cloglog", {}),
    "two Poisson links": ("delta_gamma_poisson_link", "delta_lognormal_poisson_link", {}),
}


@pytest.mark.slow
@pytest.mark.parametrize("mixture", MIXTURES)
def test_a_mixture_of_families_is_the_dense_calculation_and_is_saved_whole(mixture, tmp_path):
    observer, logbook, options = MIXTURES[mixture]
    rows = two_sources(observer, logbook)
    model, cells = fit(rows, observer, logbook, **options), grid().with_columns(source=pl.lit("observer"), logbook=0)
    assert_exact(model)
    index = model.index(cells, bias_correct=True)
    assert index["estimate"][1] == pytest.approx(dense.corrected_total(model, cells.with_columns(year=2002)), rel=1e-4)
    assert stats.kstest(model.residuals().to_numpy(), "norm").pvalue > 0.01

    model.save(tmp_path)
    for loaded in (cpueflow.load(tmp_path), cpueflow.load(tmp_path, rows)):
        assert loaded.n == 900
        assert_frame_equal(loaded.index(cells, bias_correct=True), index, rel_tol=1e-7)
        assert_frame_equal(loaded.predict(rows), model.predict(rows), rel_tol=1e-7)
    kept = np.arange(900) % 5 > 0
    direct = fit(rows, observer, logbook, weights=kept, start=model, **options)
    assert model.refit(weights=kept).loglik == pytest.approx(direct.loglik, abs=0.01)


@pytest.mark.slow
def test_blocks_that_share_no_coefficient_are_separate_fits_and_a_plain_block_needs_no_zero_part():
    rows, formula = two_sources("poisson", "hurdle_nb2"), "catch ~ 0 + source + source:depth"
    family = {"observer": "poisson", "logbook": "hurdle_nb2"}
    model = cpueflow.fit(formula, rows, family=family, family_by="source")
    alone = {name: cpueflow.fit("catch ~ depth", rows.filter(source=name), family=own) for name, own in family.items()}
    assert model.loglik == pytest.approx(sum(each.loglik for each in alone.values()), abs=1e-4)
    assert model.n_parameters == sum(each.n_parameters for each in alone.values())
    for name, each in alone.items():
        cells = pl.DataFrame({"source": name, "depth": [0.5]})
        assert_frame_equal(model.index(cells), each.index(cells), rel_tol=2e-3)


def test_the_complementary_log_log_link_gives_statsmodels_fit():
    rows = survey("binomial_cloglog")
    model = cpueflow.fit("catch ~ depth", rows, family="binomial_cloglog", offset="log(hooks)")
    family, offset = sm.families.Binomial(sm.families.links.CLogLog()), np.log(rows["hooks"].to_numpy())
    peer = sm.GLM(model.response, sm.add_constant(rows["depth"].to_numpy()), family, offset).fit(method="newton")
    assert model.loglik == pytest.approx(peer.llf)
    np.testing.assert_allclose(model.parameters.select("estimate", "se"), np.c_[peer.params, peer.bse], rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family_by": None}, "Give both"),
        ({"family": "nb2"}, "Give both"),
        ({"family": {"observer": "nb2", "logbooks": "nb2"}}, "rows have logbook.* names observer"),
        ({"family": {"observer": "nb2", "logbook": "nbinom2"}}, "called 'nb2'"),
        ({"family": {"observer": "hurdle_nb2", "logbook": "zinb2"}}, "cannot share their predictors"),
        ({"family": {"observer": "nb2", "logbook": "delta_gamma_poisson_link"}}, "cannot share their predictors"),
        ({"family": {"observer": "nb2", "logbook": "censored_poisson"}}, "one family"),
        ({"family": {"observer": "nb2", "logbook": "binomial"}}, "neither 0 nor 1.*family binomial"),
        ({"family_by": "sauce"}, "Did you mean 'source'"),
    ],
)
def test_families_that_cannot_be_mixed_as_given_are_refused(options, message):
    usual = {"family": {"observer": "nb2", "logbook": "poisson"}, "family_by": "source"}
    with pytest.raises(cpueflow.UserError, match=message):
        cpueflow.fit("catch ~ depth", two_sources("nb2", "nb2", 200), **usual | options)


def test_a_grid_must_say_which_kind_of_sample_it_predicts():
    model = fit(two_sources("nb2", "nb2"), "nb2", "nb2", "catch ~ factor(year)", spatial=False)
    with pytest.raises(cpueflow.UserError, match="needs the column 'source'"):
        model.index(grid())
    with pytest.raises(cpueflow.UserError, match="no rows with the source survey"):
        model.index(grid().with_columns(source=pl.lit("survey")))
