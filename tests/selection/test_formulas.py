import pytest

from cpueflow.config.modelling import Model
from cpueflow.core.errors import UserError
from cpueflow.model.formula.term_sets import Terms
from cpueflow.selection import formulas
from fleets import fleet, said


def test_terms_of_unmapped_roles_are_left_out_by_name_and_year_stays():
    model = Model(formula="factor(year):factor(quarter) + gear * area + (1|vessel)")
    short, text = said(lambda: formulas.restricted(model, ["year", "area"]))
    assert short.formula == "factor(year) + area"
    assert "gear, quarter, vessel are left out" in text


@pytest.mark.parametrize(
    ("recipe", "columns", "names"),
    [
        ("japan_logbook", ["year", "quarter"], ["Model 0", "Model 1", "Model 2", "Model 4"]),
        ("taiwan_observer", ["year", "quarter"], ["M-1", "M-2", "M-4"]),
        ("taiwan_observer", ["year", "quarter", "gear_class"], ["M-1", "M-2", "M-3", "M-4", "M-5"]),
    ],
)
def test_candidates_that_become_identical_are_fitted_once(recipe, columns, names):
    settings = fleet(recipe)
    assert list(formulas.distinct(settings.model, settings.selection.structures, columns)) == names


def test_effort_is_never_counted_twice():
    assert formulas.offset_of(Model()) == "log(effort)"
    assert formulas.offset_of(Model(family="gaussian")) is None
    assert formulas.offset_of(Model(family="tweedie", formula="catch / effort ~ factor(year)")) is None
    assert formulas.offset_of(Model(family="gaussian", formula="log(catch) ~ factor(year)")) == "log(effort)"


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
    terms = Terms.of("factor(year) + s(hbf, by = gear) + (1 + hbf|vessel) + offset(log(soak))")
    assert terms.text == "factor(year) + s(hbf, by = gear) + (1 + hbf|vessel) + offset(log(soak))"
    assert terms.columns == {"year", "hbf", "gear", "vessel", "soak"}
    assert terms.without(["hbf"]).text == "factor(year) + offset(log(soak))"
