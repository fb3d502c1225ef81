"""Arguments in the forms that an R user would try, and terms that cannot be told apart."""

import inspect
from contextlib import suppress
from functools import partial

import numpy as np
import polars as pl
import pytest

import cpueflow
from cpueflow.core.findings import Kind
from cpueflow.model.identification import sharing_variance
from model.worlds import found, grid, lattice, spatial_fit, survey

ROWS = survey(n=300)
ODD = [None, True, 0, -1, 1.5, np.nan, "", "x", "~ depth", [], ["x", "y"], [1, 2], {"depth": "a"}, np.ones(3), np.log]
ODD += [ROWS, ROWS["hooks"], ROWS.to_pandas()["hooks"], ROWS.to_pandas().iloc[:0]]


def assert_only_user_errors(function, **usual):
    for name, parameter in inspect.signature(function).parameters.items():
        for value in ODD if parameter.kind != parameter.VAR_KEYWORD else ():
            with suppress(cpueflow.UserError):
                function(**usual | {name: value})
    assert function(**usual) is not None


def test_fit_and_meshes_take_an_argument_or_refuse_it_with_a_message():
    mesh = lattice()
    assert_only_user_errors(cpueflow.fit, formula="catch ~ depth", data=ROWS, family="nb2", time="year")
    assert_only_user_errors(cpueflow.Mesh, vertices=mesh.vertices, triangles=mesh.triangles)
    assert_only_user_errors(cpueflow.Mesh.from_points, xy=ROWS.select("x", "y"), knots=10)
    assert_only_user_errors(mesh.with_barrier, polygons=[[4, -1], [7, -1], [7, 7], [4, 7]])


@pytest.mark.filterwarnings("ignore")
def test_a_models_methods_take_an_argument_or_refuse_it_with_a_message():
    model = cpueflow.fit("catch ~ factor(year) + depth + (1|vessel)", ROWS, family="hurdle_nb2")
    for method in (model.predict, model.effects, model.simulate, model.residuals, model.refit):
        assert_only_user_errors(method)
    for method in (model.index, model.area_occupied, partial(model.centre_of_gravity, xy=("x", "y"))):
        assert_only_user_errors(method, grid=grid())
    assert_only_user_errors(model.marginal_means, variable="year")
    assert_only_user_errors(model.effect, term="depth")
    assert_only_user_errors(model.anova, kind="type3", likelihood_ratios=False)


def test_sdmtmbs_spellings_give_the_same_model():
    ours = spatial_fit(ROWS, "hurdle_nb2", "catch ~ depth", zero_formula="~ 1", spatiotemporal=("off", "iid"))
    theirs = cpueflow.fit(
        ["catch ~ 1", "catch ~ depth + offset(log(hooks/1000))"],
        ROWS.to_pandas(),
        family="hurdle_nb2",
        mesh=lattice(),
        xy=["x", "y"],
        time="year",
        spatial="on",
        spatiotemporal=["off", "IID"],
    )
    assert theirs.loglik == pytest.approx(ours.loglik, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "nbinom2"}, "called 'nb2'"),
        ({"dispformula": "~ 1"}, "called dispersion_formula"),
        ({"offset": np.zeros(300)}, r"such as 'log\(hooks\)'"),
        ({"spatiotemporal": ["iid", "off"]}, "has 2 values, and there is one part in nb2"),
        ({"smooth_knots": {"dept": [0, 1]}, "formula": "catch ~ s(depth)"}, "no smooth of it. Did you mean 'depth'"),
        ({"censored": "quarter == 1"}, "needs the family censored_poisson"),
        ({"family": "poisson", "dispersion_formula": "depth"}, "dispersion"),
        ({"time_varying": "1"}, r"time_varying\(Intercept\) cannot be told apart from factor\(year\)"),
        ({"time_varying": "1", "formula": "catch ~ depth"}, "cannot be told apart from the intercept"),
        ({"time_varying": "0 + depth"}, r"time_varying\(depth\) cannot be told apart from depth"),
        ({"formula": "catch ~ factor(quarter) + s(quarter, k = 4)"}, r"s\(quarter.* apart from factor\(quarter\)"),
    ],
)
def test_a_model_that_cannot_be_fitted_as_written_is_refused_with_its_cause(options, message):
    with pytest.raises(cpueflow.UserError, match=message):
        spatial_fit(ROWS, **{"family": "nb2"} | options)


@pytest.mark.parametrize(
    ("formula", "kind", "facts"),
    [
        ("catch ~ vessel + (1|vessel)", Kind.ABSORBED_TERM, {"term": "(1|vessel)", "others": ["vessel"]}),
        ("catch ~ (1|vessel) + (1|boat)", Kind.TWIN_VARIANCES, {"others": ["(1|vessel)"], "last": "(1|boat)"}),
        ("catch ~ (1|row)", Kind.TWIN_VARIANCES, {"others": ["(1|row)"], "last": "the dispersion"}),
        ("catch ~ factor(year) + era", Kind.REPEATED_TERM, {"term": "era", "others": ["factor(year)"]}),
    ],
)
def test_terms_that_share_one_effect_are_named_in_a_warning(formula, kind, facts):
    rows = survey("gaussian", vessel=1).with_columns(boat="vessel", row=pl.int_range(900), era=pl.col("year") > 2002)
    (finding,) = found(cpueflow.fit(formula, rows), kind)
    assert facts.items() <= finding.facts.items()


@pytest.mark.parametrize(
    "fields",
    [{"spatial": False, "spatial_varying": "0 + factor(season)"}, {"time": "season", "spatiotemporal": "iid"}],
)
def test_fields_whose_range_collapses_are_not_taken_for_one(fields):
    rng, axis = np.random.default_rng(3), np.arange(8.0)
    places = np.c_[np.tile(axis, 8), np.repeat(axis, 8)]
    triangles = [each for k in range(56) if k % 8 < 7 for each in ((k, k + 1, k + 8), (k + 1, k + 9, k + 8))]
    stations = rng.normal(0, [[0.5], [1]], (2, 64)) + ("time" in fields) * rng.normal(0, 1, 64)
    x, y = np.tile(places, (12, 1)).T
    rows = pl.DataFrame({"x": x, "y": y, "season": np.arange(768) // 64 % 2})
    rows = rows.with_columns(catch=np.tile(stations.ravel(), 6) + rng.normal(0, 0.3, 768))
    model = cpueflow.fit("catch ~ 1", rows, mesh=cpueflow.Mesh(places, triangles), xy=("x", "y"), **fields)
    deviations = model.parameters.filter(pl.col("term").str.starts_with("sigma"))["term"]
    assert len(deviations) == 2 and not sharing_variance(model.part(), {*deviations, "phi"})


def test_the_field_of_a_single_year_is_the_spatial_field():
    model = spatial_fit(survey("gaussian", years=(2001,)), "gaussian", "catch ~ (1|vessel)")
    assert sharing_variance(model.part(), {"sigma_O", "sigma_E", "sd(vessel)"}) == ["spatial", "spatiotemporal"]
