"""Learned bases are R's and mgcv's. peers/make.R holds the calls that gave the recorded values."""

import json
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import numpy as np
import polars as pl
import pytest
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize

from cpueflow import UserError
from cpueflow.model import format_1
from cpueflow.model.formula.design import Design
from cpueflow.model.formula.margins import _leading_eigenvectors
from cpueflow.model.formula.parsing import parse
from model.peers.simulate import new_sets, recorded, sets


def each_case(name):
    return pytest.mark.parametrize("case", recorded(name), ids=lambda case: case["formula"])


def learn(formula, rows=None, smooth_knots=None, **options):
    rows = sets() if rows is None else rows
    return Design.learn(parse(formula), rows, np.ones(rows.height, dtype=bool), smooth_knots, **options)


def matrices(design, rows):
    return [design.matrix(rows).toarray(), *(block.matrix(rows) for block in design.penalised)]


def assert_same_products(columns, expected):
    np.testing.assert_allclose(columns @ columns.T, expected, rtol=1e-7, atol=1e-9 * np.abs(expected).max())


@each_case("curves")
def test_curves_have_the_names_and_values_of_r(case):
    design = learn(case["formula"])
    assert design.columns == case["columns"] and not design.warnings
    np.testing.assert_allclose(design.matrix(new_sets()).toarray(), case["values"], rtol=1e-9, atol=1e-11)


@each_case("smooths")
def test_smooths_split_into_the_fixed_and_random_effects_of_mgcv(case):
    design = learn(f"0 + {case['formula']}", smooth_knots=case["smooth_knots"])
    assert [block.label for block in design.penalised] == case["labels"]
    assert [block.size for block in design.penalised] == case["sizes"]
    assert len(design.columns) == case["unpenalised"]
    for columns, expected in zip(matrices(design, new_sets()), [case["fixed"], *case["random"]], strict=True):
        assert_same_products(columns, expected)
    term = design.formula.fixed[0]
    assert parse(term.label).fixed == (term,)


@pytest.mark.slow
@each_case("smooth_fits")
def test_the_exact_likelihood_of_a_smooth_peaks_where_mgcv_says(case):
    design, y = learn(case["formula"], smooth_knots=case["smooth_knots"]), sets()["curved"].to_numpy()
    columns, fixed = np.hstack(matrices(design, sets())), len(design.columns)
    gram, sizes = columns.T @ columns, [block.size for block in design.penalised]

    def profile(log_ratios):
        precision = np.repeat(np.exp(-2 * log_ratios), sizes)
        system = gram + np.diag(np.pad(precision, (fixed, 0)))
        effects = np.linalg.solve(system, columns.T @ y)
        variance = y @ (y - columns @ effects) / len(y)
        volume = np.linalg.slogdet(system[fixed:, fixed:])[1] - np.log(precision).sum()
        return (len(y) * (np.log(2 * np.pi * variance) + 1) + volume) / 2, effects, system

    best = minimize(lambda log_ratios: profile(log_ratios)[0], np.zeros(len(sizes)))
    assert -best.fun == pytest.approx(case["loglik"], abs=1e-6)
    np.testing.assert_allclose(np.exp(best.x) * case["sd"], case["smooth_sd"], rtol=1e-3)
    new, (_, effects, system) = np.hstack(matrices(design, new_sets())), profile(best.x)
    np.testing.assert_allclose(new @ effects, case["link"], atol=1e-3)
    errors = case["sd"] * np.sqrt(np.diag(new @ np.linalg.solve(system, new.T)))
    np.testing.assert_allclose(errors, case["se_given_variances"], rtol=1e-3)


@pytest.mark.slow
def test_many_distinct_values_give_one_smooth_whatever_the_order_of_the_rows():
    x = np.random.default_rng(1).uniform(size=150_000)
    one, other = (learn("s(x)", pl.DataFrame({"x": rows})) for rows in (x, x[::-1]))
    assert one.record() == other.record()
    assert len(one.record()["bases"]["s(x)"]["functions"]["knots"]) == 2000
    columns = np.hstack(matrices(one, pl.DataFrame({"x": x})))
    np.testing.assert_allclose(columns[:, 1:].mean(0), 0, atol=1e-10)
    wave = np.sin(5 * x)
    assert np.std(wave - columns @ np.linalg.lstsq(columns, wave)[0]) < 0.01


def test_only_ns_learns_from_the_fitted_rows_alone():
    shallow = (sets()["depth"] < 200).to_numpy()
    for text, rows in [("ns(depth, 3)", sets().filter(shallow)), ("s(depth) + bs(x, 5) + scale(depth)", sets())]:
        assert Design.learn(parse(text), sets(), shallow).record() == learn(text, rows).record()


def test_tied_knots_that_the_rows_cannot_support_are_merged_with_a_warning():
    design = learn("ns(x, 5)", pl.DataFrame({"x": [1.0] * 50 + [2.0] * 31 + [5.0] * 30}))
    assert len(design.columns) == 3
    assert len(design.warnings) == 1
    constant = learn("ns(x, 2)", pl.DataFrame({"x": [3.0] * 9}))
    assert len(constant.columns) == len(constant.warnings) == 1


def test_a_fit_of_format_1_keeps_its_merged_knots():
    design = format_1._design(parse("0 + ns(low_ties, 4)"), sets(), np.ones(sets().height, dtype=bool))
    knots, x = np.unique(np.quantile(sets()["low_ties"], np.linspace(0, 1, 5))), np.linspace(14, 30, 9)
    at_knots, between = (design.matrix(pl.DataFrame({"low_ties": at})).toarray() for at in (knots, x))
    assert len(design.columns) == 3
    np.testing.assert_allclose(between, CubicSpline(knots, at_knots, bc_type="natural")(x), atol=1e-12)


def test_a_cyclic_smooth_without_ends_says_where_it_joins():
    assert len(learn("s(month, bs = 'cc')").warnings) == 1
    assert not learn("s(month, bs = 'cc')", smooth_knots={"month": [0.5, 12.5]}).warnings


def test_the_factor_of_a_smooth_is_a_factor_of_the_design():
    design = learn("factor(year) + s(depth, by = gear) + s(depth, k = 4, by = gear) + s(x, by = factor(year))")
    rows = new_sets().with_columns(gear=pl.Series(list("AZCABCA")))
    assert {each.label: int(lost.sum()) for each, lost in design.unknown(rows).items()} == {
        "factor(year)": 0,
        "gear": 1,
    }
    assert len({block.label for block in design.penalised}) == 10
    assert len(set(design.columns)) == len(design.column_terms) == 4 + 10
    assert replace(design, contrasts=False).matrix(rows).shape == (7, 5 + 10)
    assert [each.shape[0] for each in matrices(design, rows.clear())] == [0] * 11


@pytest.mark.parametrize(
    ("formula", "knots", "message"),
    [
        ("s(year)", None, "Use k = 4 or less"),
        ("s(month, bs = 'cr', k = 13)", None, "Use k = 12 or less"),
        ("s(month, bs = 'cc', k = 15)", {"month": [0.5, 12.5]}, "Use k = 14 or less"),
        ("s(present)", None, "Use a factor"),
        ("s(gear)", None, "needs numbers"),
        ("s(x, I(2 * x))", None, "along one line"),
        ("poly(year, 4)", None, "degree of 3 or less"),
        ("scale(I(0 * x + 0.1))", None, "divide by zero"),
        ("bs(x, knots = c(5, 50))", None, "knots at 50"),
        ("s(month)", {"month": [0.5, 12.5]}, 'write bs = "cc"'),
        ("s(month, bs = 'cc')", {"month": [0, 11]}, "enclose every row"),
        ("s(month, bs = 'cc')", {"month": [0, 5, 12]}, "two ends or all 10"),
        ("s(month, bs = 'cc')", {"month": "ends"}, "list of numbers"),
    ],
)
def test_a_basis_that_the_rows_cannot_give_says_what_would_do(formula, knots, message):
    with pytest.raises(UserError, match=message):
        learn(formula, smooth_knots=knots)


@pytest.mark.parametrize(
    "levels",
    [
        [1, 2**60],
        [0.1, 2.0],
        ["2", "é"],
        [False, True],
        [date(2001, 1, 1), date(2002, 5, 6)],
        [datetime(2001, 1, 1), datetime(2001, 1, 1, 5, 30)],
        [datetime(2001, 1, 1, tzinfo=UTC), datetime(2001, 1, 1, 5, 30, tzinfo=UTC)],
        [timedelta(hours=1), timedelta(days=2)],
        [Decimal("0.10"), Decimal("2.50")],
    ],
    ids=str,
)
def test_a_design_comes_back_from_json_to_the_last_bit(levels):
    rows = sets().with_columns(kind=pl.Series(levels * 300))
    curves = "ns(x, 3) + bs(y, 5) + poly(z, 2) + scale(hooks) + s(month, bs = 'cc') + s(hbf, bs = 'bs')"
    design = learn(f"factor(kind) + {curves} + s(month, by = factor(kind)) + s(hbf, year) + t2(x, y, by = z)", rows)
    restored = Design.restore(design.formula, json.loads(json.dumps(design.record(), allow_nan=False)))
    assert restored.factors == design.factors and list(design.factors.values()) == [levels]
    assert (restored.columns, restored.warnings) == (design.columns, design.warnings)
    assert design.matrix(rows).toarray()[:, 1].tolist() == [0, 1] * 300
    for before, after in zip(matrices(design, rows), matrices(restored, rows), strict=True):
        np.testing.assert_array_equal(before, after)


def test_a_record_of_another_formula_is_refused():
    with pytest.raises(UserError, match="another formula"):
        Design.restore(parse("ns(x, 4)"), learn("ns(x, 3)").record())


def test_the_leading_eigenvectors_of_a_square_grid_include_those_that_repeat():
    points = np.array([(x, y) for x in range(20) for y in range(20)])
    squares = ((points[:, None] - points) ** 2).sum(2)
    radial = squares * np.log(np.maximum(squares, 1))
    values, vectors = np.linalg.eigvalsh(radial), _leading_eigenvectors(radial, 30)
    expected = np.sort(values[np.argsort(np.abs(values))[-30:]])[::-1]
    assert np.isclose(expected[1:], expected[:-1]).any()
    np.testing.assert_allclose(radial @ vectors, vectors * expected, atol=1e-13 * values[-1])
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(30), atol=1e-13)
