import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit

from cpueflow.config.modelling import Index
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind
from cpueflow.index.bootstrap import joint_draws
from cpueflow.index.estimator import Estimator
from cpueflow.selection.fitter import Fitter
from fleets import delta_rows, found_by, spec

ROWS = delta_rows()


def estimator(rows, formula, family="delta_lognormal", **index):
    fitter = Fitter(rows)
    return Estimator(fitter.fit(fitter.resolve(spec(formula=formula, family=family))), Index(**index))


def peer_means(result, rows, weights):
    """Year means on the link scale from a statsmodels fit, over the full grid of areas and quarters."""
    grid = rows.select("year").unique().join(rows.select("area").unique(), how="cross")
    grid = grid.join(rows.select("quarter").unique(), how="cross").with_columns(w=1.0)
    if weights == "observed":
        for column in ("area", "quarter"):
            grid = (
                grid.join(rows.group_by(column).len(), on=column)
                .with_columns(w=pl.col("w") * pl.col("len"))
                .drop("len")
            )
    link = np.asarray(result.predict(grid.to_pandas(), which="linear"))
    return (
        grid.with_columns(link=link)
        .group_by("year")
        .agg(m=pl.col("link").dot("w") / pl.col("w").sum())
        .sort("year")["m"]
        .to_numpy()
    )


@pytest.mark.parametrize("weights", ["equal", "observed"])
def test_the_index_is_the_product_of_a_peers_marginal_means(weights):
    terms, caught = "C(year) + C(quarter) * area", ROWS.filter(pl.col("catch") > 0)
    encounter = smf.glm(f"I(1 * (catch > 0)) ~ {terms}", ROWS.to_pandas(), family=sm.families.Binomial()).fit()
    positive = smf.glm(f"np.log(1000 * catch / effort) ~ {terms}", caught.to_pandas()).fit()
    variance = positive.deviance / caught.height
    expected = expit(peer_means(encounter, ROWS, weights)) * np.exp(
        peer_means(positive, caught, weights) + variance / 2
    )
    found = estimator(ROWS, "factor(year) + factor(quarter) * area", weights=weights)
    assert found.values() == pytest.approx(expected, rel=1e-4)


def test_with_year_alone_a_poisson_index_is_the_nominal_rate_with_its_known_error():
    rows = ROWS.with_columns(pl.col("catch").round())
    totals = rows.group_by("year").agg(pl.col("catch", "effort").sum()).sort("year")
    found = estimator(rows, "factor(year)", "poisson")
    assert found.values() == pytest.approx((1000 * totals["catch"] / totals["effort"]).to_numpy(), rel=1e-5)
    assert found.log_covariance() == pytest.approx(np.diag(1 / totals["catch"].to_numpy()), abs=1e-7)


@pytest.mark.parametrize("family", ["nb2", "hurdle_nb2", "zinb2", "delta_gamma"])
def test_with_year_alone_every_family_gives_the_mean_catch_and_about_its_error(family):
    rng = np.random.default_rng(4)
    year = np.repeat([1, 2, 3], 1000)
    catch = rng.negative_binomial(3, 3 / (3 + 2.0 * year)) * (rng.random(3000) < (1 if family == "nb2" else 0.7))
    rows = pl.DataFrame({"year": year, "catch": catch.astype(float), "effort": 1000.0})
    by_year = catch.reshape(3, -1)
    found = estimator(rows, "factor(year)", family)
    assert found.values() == pytest.approx(by_year.mean(axis=1), rel=1e-3)
    sampling = by_year.std(axis=1) / by_year.mean(axis=1) / np.sqrt(1000)
    assert np.sqrt(np.diag(found.log_covariance())) == pytest.approx(sampling, rel=0.12)


def test_levels_with_one_outcome_are_named_and_do_not_move_the_index():
    barren = ROWS.gather_every(30).with_columns(area=pl.lit("barren"), catch=0.0)
    with_barren = estimator(pl.concat([ROWS, barren]), "factor(year) + area")
    plain = estimator(ROWS, "factor(year) + area")
    assert with_barren.values() == pytest.approx(plain.values(), rel=1e-4)
    assert with_barren.log_covariance() == pytest.approx(plain.log_covariance(), rel=1e-3, abs=1e-7)
    assert found_by(with_barren.explain)[1][Kind.LEVELS_WITHOUT_EFFECT].levels == ("barren",)


@pytest.mark.parametrize("family", ["binomial", "delta_gamma"])
def test_a_poor_fringe_does_not_set_the_encounter_rate_of_grounds_that_always_give_a_catch(family):
    # Each year has 90 sets in the core, and 10 on the fringe, of which 8, 5 and then 2 have a catch.
    year, place = np.repeat([1, 2, 3], 100), np.tile(np.arange(100), 3)
    catch = (place < 90 + np.array([8, 5, 2])[year - 1]) * np.random.default_rng(0).gamma(1e4, 1e-4, 300)
    rows = pl.DataFrame({"year": year, "area": np.where(place < 90, "core", "fringe"), "catch": catch, "effort": 1e3})
    found = estimator(rows, "factor(year) + area", family, weights="observed")
    assert found.values() == pytest.approx([0.98, 0.95, 0.92], abs=0.003)
    assert found.replicate(found.model.refit(np.ones(300))) == pytest.approx(found.values(), rel=1e-4)
    assert found_by(found.explain)[1][Kind.CERTAIN_LEVELS].facts["share"] == pytest.approx(0.9)


def test_a_year_of_zeros_is_zero_and_a_year_without_them_has_probability_one():
    rows = ROWS.with_columns(catch=pl.col("catch") * (pl.col("year") != 2002))
    rows = rows.filter((pl.col("year") != 2004) | (pl.col("catch") > 0))
    found = estimator(rows, "factor(year)")
    logs = rows.filter(pl.col("catch") > 0).select("year", y=(1000 * pl.col("catch") / pl.col("effort")).log())
    variance = logs.select(((pl.col("y") - pl.col("y").mean().over("year")) ** 2).mean()).item()
    assert found.values()[1] == 0
    assert found.values()[3] == pytest.approx(np.exp(logs.filter(year=2004)["y"].mean() + variance / 2), rel=1e-5)
    assert np.sqrt(np.diag(found.log_covariance()))[[0, 2, 3, 4]].max() < 0.2


def test_an_empty_cell_costs_a_year_only_in_an_interaction_with_year():
    rows = ROWS.filter(~((pl.col("year") == 2003) & (pl.col("area") == "west")))
    found = estimator(rows, "factor(year) * area")
    assert np.isnan(found.values()).tolist() == [False, False, True, False, False]
    assert found_by(found.explain)[1][Kind.EMPTY_YEAR_CELLS].levels == ("2003 × west",)

    rows = ROWS.filter(~((pl.col("quarter") == 1) & (pl.col("area") == "east")), pl.col("catch") > 0)
    found = estimator(rows, "factor(year) + factor(quarter) * area", "gaussian", weights="equal")
    peer = smf.ols(
        "np.log(1000 * catch / effort) ~ C(year) + cell",
        rows.with_columns(cell=pl.format("{}{}", "quarter", "area")).to_pandas(),
    ).fit()
    cells = [0, *peer.params.filter(like="cell")]
    means = peer.params["Intercept"] + np.r_[0, peer.params.filter(like="year")] + np.mean(cells)
    assert found.definition.link_table()["mean"].to_numpy() == pytest.approx(means, abs=1e-5)
    assert found_by(found.explain)[1][Kind.OBSERVED_CELLS_ONLY].levels == ("1 × east",)


def test_a_year_with_a_cell_of_zeros_in_its_interaction_has_no_index():
    rows = ROWS.with_columns(catch=pl.col("catch") * ((pl.col("year") != 2003) | (pl.col("area") != "west")))
    values = estimator(rows.with_columns(pl.col("catch").round()), "factor(year) * area", "poisson").values()
    assert np.isnan(values).tolist() == [False, False, True, False, False]


def test_a_year_confounded_with_an_area_has_no_index_and_the_others_keep_theirs():
    rows = ROWS.with_columns(area=pl.when(year=2005).then(pl.lit("new")).otherwise("area"))
    values = estimator(rows, "factor(year) + area").values()
    without = estimator(rows.filter(pl.col("year") < 2005), "factor(year) + area").values()
    assert np.isnan(values[4])
    assert values[:4] / values[0] == pytest.approx(without / without[0], rel=1e-4)


def test_nested_factors_still_give_an_index():
    rows = ROWS.with_columns(side=pl.col("area") == "west").with_columns(pl.col("side").cast(pl.String))
    nested = estimator(rows, "factor(year) + side + area", weights="equal").values()
    assert nested == pytest.approx(estimator(rows, "factor(year) + area").values(), rel=1e-4)


def test_a_year_is_the_mean_of_its_quarters():
    found = estimator(ROWS, "factor(year):factor(quarter) + area")
    assert found.times.columns == ["year", "quarter"]
    assert found.values() == pytest.approx(found.by_time.reshape(5, 4).mean(axis=1))
    shares = found.by_time[:4] / found.by_time[:4].sum()
    assert found.log_covariance()[0, 0] == pytest.approx(shares @ found.series().log_covariance[:4, :4] @ shares)


@pytest.mark.parametrize("seed", range(3))
def test_row_order_level_names_and_effort_units_change_nothing(seed):
    formula, rows = "factor(year) + factor(quarter) * area + gear + ns(effort, 3)", delta_rows(seed)
    other = rows.sample(fraction=1, shuffle=True, seed=seed).with_columns(
        pl.col("area").str.reverse(), pl.col("effort") / 1000
    )
    assert estimator(other, formula).values() == pytest.approx(1000 * estimator(rows, formula).values(), rel=1e-4)


@pytest.mark.parametrize(
    ("formula", "message"), [("log(catch + 1) ~ factor(year)", "cannot be turned back"), ("factor(year)", "no catch")]
)
def test_a_log_model_refuses_zeros_and_added_constants(formula, message):
    with pytest.raises(UserError, match=message):
        estimator(ROWS, formula, "gaussian")


def test_areas_by_size_have_the_error_of_a_weighted_sum_of_poisson_rates():
    rows, sizes = ROWS.with_columns(pl.col("catch").round()), {"east": 5, "north": 3, "west": 2}
    part = pl.col("area").first().replace_strict(sizes) / 10 * 1000 * pl.sum("catch") / pl.sum("effort")
    cells = rows.group_by("year", "area").agg(part=part, variance=part**2 / pl.sum("catch"))
    years = cells.group_by("year").agg(pl.sum("part", "variance")).sort("year")
    found = estimator(rows, "factor(year) * area", "poisson", areas="area", area_sizes=sizes)
    assert found.values() == pytest.approx(years["part"].to_numpy(), rel=1e-5)
    assert found.log_covariance() == pytest.approx(np.diag(years["variance"] / years["part"] ** 2), rel=1e-4, abs=1e-8)


def test_the_error_of_areas_with_random_trends_is_that_of_joint_draws():
    drift = (0.3 * (pl.col("year") - 2003) * (pl.col("area") == "west")).exp()
    rows = ROWS.filter(pl.col("catch") > 0).with_columns(pl.col("catch") * drift)
    found = estimator(rows, "factor(year) + area + (1|year:area)", "gaussian", areas="area")
    draws = np.log(joint_draws(found, 1000, np.random.default_rng(0)))
    assert np.sqrt(np.diag(found.log_covariance())) == pytest.approx(draws.std(axis=0), rel=0.07)
