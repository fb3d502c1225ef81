"""Formulas mean what they mean in R, and can do nothing else."""

import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

import cpueflow
from cpueflow.model.formula.aliasing import Aliasing
from cpueflow.model.formula.design import Design
from cpueflow.model.formula.expression import Expression
from cpueflow.model.formula.parsing import parse
from model.worlds import survey

seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)
FRAME = pl.DataFrame({"a": ["p", "q"] * 3, "b": [1, 2, 3] * 2, "x": np.arange(6.0), "odd name": np.ones(6), "*": 2.0})


@pytest.mark.parametrize(
    ("formula", "columns"),
    [  # as R's model.matrix and gamm name them
        ("~ a * factor(b)", "(Intercept) aq factor(b)2 factor(b)3 aq:factor(b)2 aq:factor(b)3"),
        ("~ 0 + x + a + factor(b)", "x ap aq factor(b)2 factor(b)3"),
        ("~ a:x - 1", "ap:x aq:x"),
        ("~ x:a + x", "(Intercept) x x:aq"),
        ("~ a/factor(b)", "(Intercept) aq ap:factor(b)2 aq:factor(b)2 ap:factor(b)3 aq:factor(b)3"),
        ("~ (a + b + x)^2 - b:x", "(Intercept) aq b x aq:b aq:x"),
        ("~ I(x^2) + I(x>2) + log(b) + (1|a:b)", "(Intercept) I(x^2) I(x_>_2)TRUE log(b)"),
        ("~ as.factor(b) + s(x, bs='bs', m=c(3,2), k=5)", "(Intercept) as.factor(b)2 as.factor(b)3 s(x)Fx1"),
        ("~ ns(x, df=2)", "(Intercept) ns(x,_df_=_2)1 ns(x,_df_=_2)2"),
    ],
)
def test_columns_are_those_of_r(formula, columns):
    design = Design.learn(parse(formula), FRAME, np.ones(6, dtype=bool))
    assert " ".join(name.replace(" ", "_") for name in design.columns) == columns
    assert design.matrix(FRAME).shape == (6, len(design.columns))


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ __import__('os')",
        "y ~ x.sum()",
        "y ~ x[0]",
        "y ~ I(lambda: 1)",
        "y ~ x; z",
        "y ~ x|g",
        "y ~ (0|g)",
        "y ~ (s(x)|g)",
        "y ~ (x|ns(g, 2))",
        "y ~ I(a || b)",
        "y ~ os::system(x)",
        "y ~ x^2",
        "y ~ x * 2",
        "y ~ a:(1|g)",
        "y ~ a:offset(x)",
        "y ~ a - offset(x)",
        "y ~ I(x %in% b)",
        "y ~ I(x %in% 1:1e9)",
        "y ~ ns(x, 1e9)",
        "y ~ x ~ z",
        "y ~ .",
        "y ~ " + "(" * 5000 + "x",
        "y ~ " + "+".join(["x"] * 5000),
        "y ~ " + "*".join(f"x{k}" for k in range(40)),
    ],
    ids=lambda formula: formula[:25],
)
def test_anything_else_is_refused(formula):
    with pytest.raises(cpueflow.UserError):
        parse(formula)


PIECES = [*"()+-*/^:|~,=<>!&`'\"10 ", "a", "b", "x", "log(", "I(", "ns(", "factor(", "(1|", "==", "2.5"]
PIECES += [
    "s(x",
    "t2(x,b",
    "poly(x",
    "bs(x",
    "scale(",
    "offset(",
    ",k=3",
    ",by=",
    ",m=",
    "c(",
    "%in%",
    "||",
    "TRUE",
    ")",
]


@settings(seeded, max_examples=1500)
@given(st.lists(st.sampled_from(PIECES), max_size=9).map("".join))
def test_any_text_gives_a_design_or_a_clear_error(text):
    try:
        design = Design.learn(parse(text), FRAME, np.ones(6, dtype=bool))
        assert design.matrix(FRAME).shape == (6, len(design.columns))
    except cpueflow.UserError as error:
        assert str(error).endswith((".", "?"))


arithmetic = st.recursive(
    st.sampled_from(["x", "b", "2.0", "0.5"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from(["+", "-", "*", " - -"]), inner).map("".join)
        | inner.map(lambda text: f"({text})^2")
        | inner.map(lambda text: f"-abs({text})/4")
    ),
    max_leaves=8,
)


@seeded
@given(arithmetic)
def test_arithmetic_has_the_usual_precedence_and_prints_as_it_reads(text):
    expected = eval(text.replace("^", "**"), {"x": FRAME["x"].to_numpy(), "b": FRAME["b"].to_numpy() * 1.0})
    expression = Expression.parse(text)
    np.testing.assert_allclose(expression.numbers(FRAME), expected)
    assert Expression.parse(expression.text) == expression


def test_odd_column_names_are_names_and_not_patterns():
    assert Expression.parse("`odd name` + `*`").numbers(FRAME).tolist() == [3] * 6
    assert tuple(parse("factor(NA) + s(x, by = NA)").columns) == ("NA", "x")


def test_a_spline_is_a_natural_cubic_with_straight_tails():
    depths = np.random.default_rng(0).gamma(2, size=200)
    design = Design.learn(parse("0 + ns(x, 5)"), pl.DataFrame({"x": depths}), np.ones(200, dtype=bool))
    knots = np.quantile(depths, np.linspace(0, 1, 6))
    x = np.linspace(knots[0], knots[-1], 50)
    at_knots, between, beyond = (design.matrix(pl.DataFrame({"x": at})).toarray() for at in (knots, x, knots[-1:] + 3))
    spline = CubicSpline(knots, at_knots, bc_type="natural")
    np.testing.assert_allclose(between, spline(x), atol=1e-12)
    np.testing.assert_allclose(beyond[0], spline(knots[-1]) + 3 * spline(knots[-1], 1), atol=1e-12)


@pytest.mark.parametrize(
    ("text", "intercepts", "slopes"),
    [  # as lme4's findbars expands them
        ("(1 + x|g)", [], ["1 + x|g"]),
        ("(x|g) + (1|h)", ["h"], ["1 + x|g"]),
        ("(0 + x|g) + (x - 1|g)", [], ["0 + x|g"]),
        ("(1 + x + factor(b)||g)", ["g"], ["0 + x|g", "0 + factor(b)|g"]),
        ("(1||g)", ["g"], []),
        ("(0 + a|g/h)", [], ["0 + a|g", "0 + a|g:h"]),
    ],
)
def test_random_effects_expand_to_intercepts_and_slopes(text, intercepts, slopes):
    formula = parse(f"y ~ z + {text}")
    assert formula.intercept and [term.label for term in formula.fixed] == ["z"]
    assert [group.label for group in formula.random] == intercepts
    assert [each.label for each in formula.slopes] == slopes
    assert all(parse(f"({each.label})").slopes == (each,) for each in formula.slopes)


def test_a_formula_counts_the_columns_of_its_smooths_slopes_and_offsets():
    formula = parse("y ~ s(lon, lat, by = gear) + poly(T, 2, raw = T) + (x|g) + offset(log(hooks)) + offset(soak)")
    assert formula.response.columns == ("y",)
    assert tuple(formula.columns) == ("lon", "lat", "gear", "T", "x", "g", "hooks", "soak")
    assert [offset.text for offset in formula.offsets] == ["log(hooks)", "soak"]
    assert len(formula.fixed) == 2


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("te(x, y, z, d = c(2, 2))", "d must add up to its 3 covariates"),
        ("ti(x, y, z, k = c(4, 5))", "one for each of its 3 margins"),
        ("te(x, y, z, k = 10)", "multiply to more than"),
        ("te(x, y, d = 2, bs = 'cc')", "takes one covariate"),
        ("s(g, bs = 're')", r"\(1\|group\)"),
        ("s(x, g, bs = 'fs')", "by = group"),
        ("s(x, fx = TRUE)", r"ns\(x, df\)"),
        ("s(x, y, bs = 'cr')", r"te\(x, y\)"),
        ("s(x, 5)", "must read a column"),
        ("s(x, k = 2)", "at least 3"),
        ("s(x, sp = 1)", "'sp' is not supported"),
        ("s(x, bs = cc)", "text in quotes"),
        ("s(x):a", "by = group"),
        ("poly(x, y, degree = 2)", "too many arguments"),
        ("bs(x, df = 2)", "from 3 to"),
        ("ns(x, 5, knots = 1)", "either df or knots"),
        ("I(scale(x)^2)", "column of the data"),
    ],
)
def test_a_form_of_r_that_is_not_supported_gets_a_remedy(text, remedy):
    with pytest.raises(cpueflow.UserError, match=remedy):
        parse(text)


def test_parsing_loads_no_numerical_library_and_a_design_no_interpolation():
    script = """
import sys
from cpueflow.model.formula.parsing import parse
parse("y ~ s(x, by = g) + ns(z, knots = c(1, 2)) + (x|g)")
assert not {"numpy", "polars", "jax"} & set(sys.modules)
import cpueflow.model.formula.design
assert not {"scipy.interpolate", "jax"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_pandas_categories_keep_their_order_and_numbers_match_across_types():
    rows = survey().to_pandas()
    rows["vessel"] = rows["vessel"].astype("category").cat.reorder_categories(sorted(set(rows["vessel"]))[::-1])
    model = cpueflow.fit("catch ~ vessel + factor(year)", rows, family="poisson")
    assert model.parameters["term"][1] == "vesselv0006"
    np.testing.assert_allclose(
        model.predict(rows.astype({"year": float, "vessel": str}))["link_1"], model.parts[0].link
    )


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    ("formula", "rank"), [("s(x) + te(x, y)", 4), ("s(x) + s(x, y)", 3), ("s(x) + s(y) + t2(x, y)", 4)]
)
def test_a_trend_that_two_smooths_share_is_estimated_once(formula, rank, seed):
    """Their unpenalised columns span 1, x, y and, in a tensor product, xy."""
    model = cpueflow.fit(f"catch ~ {formula}", survey(n=600, seed=seed), family="nb2", standard_errors=False)
    assert model.converged and model.estimate.solutions[0].component.kept.sum() == rank
    assert not model.predict(survey(n=200, seed=99))["estimate"].has_nulls()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("lean", 10.0 ** np.arange(-7, 0))
def test_a_column_that_nearly_repeats_another_hides_no_dependence(lean, seed):
    x, y, z = np.random.default_rng(seed).normal(size=(3, 500))
    columns = np.column_stack([np.ones(500), x, x + lean * y, y, z])
    aliasing = Aliasing.find(columns.T @ columns, 500)
    assert aliasing.kept.sum() == 4 and np.linalg.cond(columns[:, aliasing.kept]) < 1e5
    assert lean < 1e-6 or aliasing.estimable(columns).all()
    assert not aliasing.estimable(np.eye(5)[1:3]).any()
