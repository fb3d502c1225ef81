"""The typed model: its parts, its stored form, and the settings that are refused."""

from typing import get_args

import numpy as np
import pytest

from cpueflow.config.modelling import Family, ModelSettings
from cpueflow.core.errors import UserError
from cpueflow.model.formula.parsing import parse
from cpueflow.specify.candidates import distinct_structures
from cpueflow.specify.model_spec import ModelSpec
from fleets import fleet, spec

PIECES = ["a", "b:a", "a*c", "factor(year):b", "s(`x y`, k = 4)", "(1|v)", "(1 + a|v)", "offset(log(soak))", "0"]


def test_a_spec_comes_back_whole_from_its_stored_form():
    rng = np.random.default_rng(0)

    def formula():
        return " + ".join(rng.permutation(["factor(year)", *rng.choice(PIECES, 3, replace=False)]))

    for family in get_args(Family) * 3:
        model = spec(formula=f"catch ~ {formula()}", zero_formula=formula(), family=family, time_varying=["1", None])
        for each in (model, model.with_parts(model.parts), model.without(["a"])):
            assert ModelSpec.of(each.stored) == each
    assert spec().settings == ModelSettings()


@pytest.mark.parametrize(
    ("formula", "gives"),
    [
        ("te(lon, lat, year, d = c(2, 1))", True),
        ("ti(year) + ti(lon, year)", True),
        ("s(lon, lat) + ti(lon, lat, year, d = c(2, 1))", False),
        ("s(lon, lat, by = factor(year))", False),
    ],
)
def test_a_smooth_that_is_centred_in_each_year_gives_no_index_by_itself(formula, gives):
    assert spec(formula=formula).gives_an_index == gives


def test_terms_are_in_the_order_of_r():
    # attr(terms(~ b:a + a + c + b), "term.labels") is a, c, b, b:a, and R writes the last as a:b on reading those.
    assert spec(formula="b:a + a + c + b").formula.labels == ["a", "c", "b", "a:b"]


@pytest.mark.parametrize(
    ("family", "parts"),
    [
        ("nb2", [["a", "(1|v)", "offset(x)"]]),
        ("delta_gamma", [["a", "(1|v)"], ["a", "(1|v)", "offset(x)"]]),
        ("zinb2", [["a"], ["a", "(1|v)", "offset(x)"]]),
    ],
)
def test_each_part_takes_what_its_family_gives_it(family, parts):
    model = spec(formula="a + (1|v) + offset(x)", family=family, spatial=True)
    assert [terms.labels for terms in model.parts] == parts
    assert bool(model.of_part("spatial", 0)) == (family != "zinb2")


@pytest.mark.parametrize(
    ("recipe", "columns", "names"),
    [
        ("japan_logbook", ["year", "quarter"], ["Model 0", "Model 1", "Model 2", "Model 4"]),
        ("taiwan_observer", ["year", "quarter"], ["M-1", "M-2", "M-4"]),
        ("taiwan_observer", ["year", "quarter", "gear_class"], ["M-1", "M-2", "M-3", "M-4", "M-5"]),
    ],
)
def test_candidates_that_become_identical_are_fitted_once(recipe, columns, names):
    assert list(distinct_structures(fleet(recipe), columns)) == names


def test_effort_is_never_counted_twice():
    assert spec().fitted_offset == "log(effort)"
    assert spec(family="gaussian").fitted_offset is None
    assert spec(family="tweedie", formula="catch / effort ~ factor(year)").fitted_offset is None
    assert spec(family="gaussian", formula="log(catch) ~ factor(year)").fitted_offset == "log(effort)"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": {"formula": "factor(year) + vesel"}}, "Did you mean 'vessel'"),
        ({"model": {"formula": "year + area"}}, r"add factor\(year\)"),
        ({"model": {"formula": "area + (1|year)"}}, r"add factor\(year\)"),
        ({"model": {"leave_out": ["year"]}}, "needs year"),
        ({"model": {"offset": "log(soak)"}}, "model.offset: 'soak'"),
        ({"model": {"spatial": True}, "index": {"method": "means"}}, "leave out the fields"),
        ({"selection": {"families": ["gaussian", "nb2"]}}, "cannot be ranked"),
        ({"selection": {"strategy": "candidates"}}, "needs structures"),
        ({"periods": [[2010, 2005]]}, r"write \[2005, 2010\]"),
    ],
)
def test_settings_that_cannot_give_an_index_are_refused(keys, message):
    with pytest.raises(UserError, match=message):
        fleet("taiwan_glm", **keys)


def test_slopes_and_offsets_survive_a_rewritten_formula():
    terms = parse("factor(year) + s(hbf, by = gear) + (1 + hbf|vessel) + offset(log(soak))")
    assert terms.text == "factor(year) + s(hbf, by = gear) + (1 + hbf|vessel) + offset(log(soak))"
    assert terms.columns == {"year", "hbf", "gear", "vessel", "soak"}
    assert terms.without(["hbf"]).text == "factor(year) + offset(log(soak))"
