"""Indices recomputed in R by following docs/methods.md, with the rows of `delta_rows` as `sets`."""

import polars as pl
import pytest

from cpueflow.config.modelling import Index
from cpueflow.index.estimator import Estimator
from cpueflow.selection.fitter import Fitter
from fleets import delta_rows, spec


def test_the_r_code_of_the_docs_gives_the_index():
    model = Fitter(delta_rows()).fit(spec(formula="factor(year) + area + ns(effort, 3)", family="delta_lognormal"))
    printed = [3.9341846, 2.9428586, 2.6922155, 2.4685724, 1.9684305]
    assert Estimator(model, Index()).values() == pytest.approx(printed, rel=1e-5)


@pytest.fixture(scope="module")
def mixed():
    """In R, e <- glm(catch > 0 ~ factor(year) + area, binomial), and for the rows with a catch
    p <- lmer(log(catch / effort) ~ factor(year) + area + (1|year:area))."""
    rows = delta_rows().with_columns(
        pl.col("catch") * ((pl.col("year") - 2003) * 0.3 * (pl.col("area") == "west")).exp()
    )
    terms = "factor(year) + area"
    settings = spec(formula=f"{terms} + (1|year:area)", zero_formula=terms, family="delta_lognormal", reml=True)
    return Fitter(rows).fit(settings, final=True)


def test_finneys_correction_of_a_mixed_model_is_as_the_docs_define_it(mixed):
    # From emmeans(weights = "outer") of e and p, and sigma(p).
    in_r = [3.0277938, 2.5713005, 2.5469768, 2.6108798, 2.2805025]
    assert Estimator(mixed, Index(back_transform="finney")).values() == pytest.approx(in_r, rel=1e-3)


def test_the_index_by_size_is_the_weighted_mean_of_each_areas_prediction(mixed):
    # 1000 * predict(e, cells, type = "response") * exp(predict(p, cells) + sigma(p)^2 / 2), weighted 5 : 3 : 2.
    in_r = [2.8849028, 2.4041536, 2.4126570, 2.5411774, 2.3653474]
    settings = Index(areas="area", area_sizes={"east": 5, "north": 3, "west": 2})
    assert Estimator(mixed, settings).values() == pytest.approx(in_r, rel=1e-4)
