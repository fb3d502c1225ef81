"""A fleet's setting takes effect over its recipe's, or a warning says why it cannot."""

from pathlib import Path

import pytest

from cpueflow.config.layers import Layer
from cpueflow.core.errors import UserError
from cpueflow.core.files import RECIPES
from cpueflow.specify.model_spec import ModelSpec
from cpueflow.workflow.project import Stack, load
from fleets import delta_rows, fleet
from standardising import standardise


def unheeded(recipe, **keys):
    return "\n".join(Stack((Layer({"recipe": recipe, "simulate": {}, **keys}),), Path()).unheeded())


@pytest.mark.parametrize("variant", ["published", "recommended"])
@pytest.mark.parametrize("recipe", ["japan_logbook", "taiwan_observer"])
def test_a_stated_family_is_the_only_one_fitted(recipe, variant):
    settings = fleet(recipe, variant=variant, model={"family": "nb2"})
    assert (settings.model.family, settings.selection.compared_families) == ("nb2", [])
    assert settings.selection.compared_structures == fleet(recipe).selection.compared_structures
    assert not unheeded(recipe, variant=variant, model={"family": "nb2"})


def test_a_sensitivity_runs_family_wins_over_the_fleets_list():
    stack = Stack(
        (Layer({"recipe": "japan_logbook", "simulate": {}, "selection": {"families": ["nb1", "nb2"]}}),), Path()
    )
    assert stack.resolve().selection.compared_families == ["nb1", "nb2"]
    assert stack.over({"model": {"family": "tweedie"}}).resolve().selection.compared_families == []


def test_families_are_compared_under_a_recipe_that_selects_nothing():
    keys = {"selection": {"families": ["delta_gamma", "delta_lognormal"]}, "zeros": {"exclude": False}}
    selection = standardise(delta_rows(), fleet("spain_trips", **keys)).selection
    assert selection.filter(stage=1)["model"].to_list() == ["delta_gamma", "delta_lognormal"]
    assert selection.filter("selected")["family"].to_list() == ["delta_lognormal"] * 2  # as simulated


def test_structures_are_compared_under_a_recipe_that_searches():
    structures = {"small": {"formula": "factor(year)"}, "full": {}}
    assert list(fleet("taiwan_glm", selection={"structures": structures}).selection.compared_structures) == [
        "small",
        "full",
    ]


@pytest.mark.parametrize("formula", ["factor(year) + gear", "0 + factor(year) + factor(quarter) + (1|vessel) + hbf"])
def test_a_stated_formula_is_selected_although_a_recipes_candidate_fits_better(formula):
    model = {"formula": formula, "family": "delta_gamma", "spatial": False, "spatiotemporal": "off"}
    settings = fleet("japan_logbook", model=model, cross_validation={"enabled": False})
    selection = standardise(delta_rows(), settings).selection
    assert selection.height > 1
    assert selection.filter("selected")["formula"].item() == f"catch ~ {formula.removesuffix(' + hbf')}"  # not mapped


def test_stated_fields_rule_out_only_the_candidates_that_lack_them():
    structures = fleet("japan_logbook", model={"spatiotemporal": "ar1"}).selection.structures
    assert [name for name, each in structures.items() if not each.selectable] == ["Model 0", "Model 1"]


@pytest.mark.parametrize(
    ("recipe", "key", "value"),
    [
        ("japan_logbook", "index.weights", "equal"),
        ("japan_logbook", "index.areas", "area"),
        ("japan_logbook", "index.habitat", ["dept"]),
        ("japan_logbook", "intervals.replicates", 500),
        ("japan_logbook", "selection.significance", 0.01),
        ("taiwan_observer", "intervals.resample", "trips"),
        ("taiwan_observer", "cross_validation.score", "mae"),
        ("taiwan_glm", "selection.criterion", "held_out"),
        ("taiwan_glm", "cross_validation.folds", 5),
        ("taiwan_glm", "model.anisotropy", True),
        ("us_observer", "grid.file", "grid.csv"),
        ("us_observer", "mesh.knots", 50),
        ("us_observer", "index.area_sizes", {"north": 2}),
        ("us_observer", "selection.criterion", "bic"),
        ("spain_trips", "model.zero_formula", "factor(year)"),
        ("spain_trips", "model.offset", "log(effort)"),
    ],
)
def test_a_setting_that_cannot_take_effect_is_named(recipe, key, value):
    section, name = key.split(".")
    assert unheeded(recipe, **{section: {name: value}}).startswith(f"{key} ")
    assert unheeded(recipe, sensitivities={"other": {section: {name: value}}}).count(f"'other': {key} ") == 1


def test_a_family_beside_the_fleets_own_list_is_named():
    keys = {"model": {"family": "nb2"}, "selection": {"families": ["nb2", "tweedie"]}}
    assert unheeded("japan_logbook", **keys).startswith("model.family ")


@pytest.mark.parametrize("recipe", sorted(path.stem for path in RECIPES.glob("*.yaml")))
def test_a_recipes_own_settings_draw_no_warning(recipe):
    assert not unheeded(recipe) + unheeded(recipe, variant="recommended")


def test_a_candidate_with_one_kind_of_field_does_not_take_the_full_models_encounter_part():
    regions = {"west": {"lon": [0, 10]}, "east": {"lon": [10, 20]}}
    settings = fleet(
        "japan_logbook", regions=regions, model={"family": "delta_gamma", "spatiotemporal": ["off", "iid"]}
    )
    null = ModelSpec.of(settings.selection.structures["Model 0"].applied_to(settings.model))
    assert [terms.text for terms in null.parts] == ["0 + region:factor(year)"] * 2


def test_a_mistake_in_a_formula_is_traced_to_its_line(tmp_path):
    lines = ["fleets:", "  north:", "    simulate: {}", "    model:", "      family: nb2", "      formula: s(yaer)"]
    (tmp_path / "config.yaml").write_text("\n".join(lines))
    with pytest.raises(UserError, match=r"line 6, fleets\.north\.model\.formula: 'yaer'"):
        load(tmp_path / "config.yaml")


def test_a_header_is_read_as_its_role_in_every_formula():
    columns = {"catch": "n", "effort": "hooks", "year": "YR", "hbf": "Basket"}
    small = {"formula": "factor(YR) + basket"}
    selection = {"families": ["nb1", "nb2"], "family_model": small, "structures": {"small": small}}
    settings = fleet("custom", data="sets.csv", columns=columns, selection=selection, mixture=small)
    sections = (settings.selection.family_model, settings.selection.structures["small"], settings.mixture)
    assert {each.formula for each in sections} == {"factor(year) + hbf"}


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"index": {"step": "quarter"}}, "index.step"),
        ({"index": {"year_start": 7}}, "index.year_start"),
        ({"index": {"by": "basin"}}, "index.by"),
        ({"index": {"habitat": ["depth"], "catchability": ["depth"]}}, "index.habitat"),
        ({"index": {"method": "grid"}}, "columns"),
        ({"environment": {"sst": "sst.nc"}}, "environment"),
        ({"grid": {"mask": "sst >"}}, "grid.mask"),
        ({"model": {"time": "month"}}, "model.time"),
        ({"model": {"formula": "factor(year) + s(effort)", "equal_strata": "year"}}, "model.equal_strata"),
        ({"model": {"dispersion_formula": "s(effort)"}}, "model.dispersion_formula"),
        ({"mixture": {"formula": "factor(year) + (1|vessel)"}}, "mixture.formula"),
    ],
)
def test_a_refusal_names_its_key(keys, place):
    with pytest.raises(UserError, match=f"^cpueflow, {place}: "):
        fleet("custom", data="sets.csv", columns={role: role for role in ("catch", "effort", "year")}, **keys)
