import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpueflow.config.layers import merge
from cpueflow.config.root import Fleet
from cpueflow.core.errors import UserError
from cpueflow.core.files import RECIPES, folder_name, slug
from cpueflow.workflow.project import DEMO, load

BASE = """\
fleets:
  north:
    recipe: japan_logbook
    data: sets.csv
    columns: {catch: BSH, effort: hooks, date: date, lon: lon, lat: lat}
"""


@pytest.fixture
def read(tmp_path):
    def read(more="", text=BASE, **options):
        (tmp_path / "config.yaml").write_text(text + "".join(f"    {line}\n" for line in more.splitlines()))
        return load(tmp_path / "config.yaml", **options).configuration

    return read


def test_the_demo_leads_with_the_standard_recipe_and_the_five_published_ones_are_beside_it():
    demo, five = (load(path).configuration.fleets.values() for path in (DEMO, DEMO.with_name("five_recipes.yaml")))
    assert [fleet.recipe for fleet in demo] == ["standard", "taiwan_glm"]
    assert {fleet.recipe for fleet in five} == {
        it.stem for it in RECIPES.glob("*.yaml") if "blue shark" in it.read_text().lower()
    }


def test_a_fleet_changes_one_key_of_its_recipe_and_keeps_the_rest(read):
    fleets = read("model: {anisotropy: false}").fleets
    assert list(fleets) == ["north"]
    assert (fleets["north"].model.anisotropy, fleets["north"].model.spatiotemporal) == (False, "iid")


def test_the_variant_lies_over_the_recipe_and_under_the_fleet(read):
    fleet = read("variant: recommended\ncross_validation: {unit: vessel}").fleets["north"]
    assert (fleet.selection.family_criterion, fleet.cross_validation.unit) == ("held_out", "vessel")
    assert read().fleets["north"].selection.family_criterion == "aic_and_bic"


def test_null_takes_away_what_the_recipe_set(read):
    fleet = read("clusters: null\nfilters: null\nselection: {structures: {Model 0: null}}").fleets["north"]
    assert fleet.clusters is None
    assert fleet.filters.ranges == {}
    assert list(fleet.selection.structures) == [f"Model {number}" for number in range(1, 6)]


def test_the_command_line_overrides_the_file(read):
    assert read(text="seed: 4\n" + BASE, overrides={"seed": 9}).seed == 9


@pytest.mark.parametrize("name", [path.stem for path in RECIPES.glob("*.yaml")])
def test_settings_reach_a_job_unchanged(read, name):
    fleet = read(text=BASE.replace("japan_logbook", name)).fleets["north"]
    assert Fleet.model_validate(fleet.model_dump(mode="json", exclude_unset=True)).model_dump() == fleet.model_dump()


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("mesh: {knot: 50}", ["line 6", "fleets.north.mesh.knot", "Did you mean 'knots'"]),
        ("knots: 50", ["line 6", "belongs under mesh"]),
        ("seed: 3", ["line 6", "top level"]),
        ("mesh:\n  knots: many", ["line 7", "mesh.knots", "integer", "'many'"]),
        ("mesh: 50", ["line 6", "key: value"]),
        ("model: {family: nb_2}", ["line 6", "Did you mean 'nb2'"]),
        ("filters: {years: 2010}", ["line 6", "list"]),
        ("filters: {years: [2020, 2010]}", ["line 6", "smaller number first"]),
        ("model: {formula: factor(year) + quater}", ["line 6", "quarter"]),
        ("model: {formula: \"factor(year) + __import__('os').getcwd()\"}", ["line 6", "formula"]),
        ("sensitivities:\n  coarse:\n    mesh: {nots: 9}", ["line 8", "sensitivities.coarse.mesh.nots", "'knots'"]),
        ("sensitivities:\n  deep: {retrospective: 2}", ["line 7", "cannot set"]),
        ("simulate: {}", ["both"]),
        ("bridge: {}", ["line 6", "earlier"]),
    ],
)
def test_a_mistake_is_named_with_its_place_and_remedy(read, more, words):
    with pytest.raises(UserError) as caught:
        read(more)
    assert [word for word in ["config.yaml", *words] if word not in str(caught.value)] == []


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("japan_logbook", "japan_log", ["line 3", "Did you mean 'japan_logbook'"]),
        ("recipe: japan_logbook", "recipe: [japan_logbook]", ["recipe"]),
        ("    recipe:", "    recipie:", ["line 3", "Did you mean 'recipe'"]),
        ("    data: sets.csv\n", "", ["no data"]),
        ("effort: hooks, ", "", ["line 5", "effort"]),
        (", lon: lon", "", ["positions"]),
        ("fleets:", "fleet:", ["line 1", "Did you mean 'fleets'"]),
        ("north", "Assessment", ["Rename"]),
    ],
)
def test_an_incomplete_fleet_is_refused(read, old, new, words):
    with pytest.raises(UserError) as caught:
        read(text=BASE.replace(old, new))
    assert [word for word in words if word not in str(caught.value)] == []


def test_all_mistakes_are_reported_at_once(read):
    second = BASE.removeprefix("fleets:\n").replace("north", "south") + "    gird: {}\n"
    with pytest.raises(UserError) as caught:
        read(text="sed: 1\n" + BASE + "    mesh: {knots: 1}\n" + second)
    assert len(str(caught.value).splitlines()) == 3


def test_a_mistake_in_a_recipe_is_traced_to_the_recipe(read, tmp_path):
    (tmp_path / "mine.yaml").write_text("model:\n  famly: nb2\n")
    with pytest.raises(UserError, match=r"mine.yaml, line 2, model.famly"):
        read(text=BASE.replace("japan_logbook", "mine.yaml"))


def test_fleets_may_not_share_a_folder(read):
    twin = BASE.removeprefix("fleets:\n").replace("north", "NORTH")
    with pytest.raises(UserError, match="overwrite those of 'north'"):
        read(text=BASE + twin)


@settings(derandomize=True, max_examples=200)
@given(st.text(min_size=1) | st.text("./\\$(){}`'\" -a", min_size=1))
@pytest.mark.slow
def test_any_name_is_one_harmless_part_of_a_path(name):
    for part in (folder_name(name), slug(name)):
        assert not set(part) & set("/\\$(){}`'\";\n\0")
        assert ".." not in part
        assert part[0] not in ".-"


def test_merging_replaces_lists_and_leaves_its_arguments_alone():
    lower, upper = {"a": {"b": [1, 2], "c": 1}}, {"a": {"b": [3]}}
    assert merge(lower, upper) == {"a": {"b": [3], "c": 1}}
    assert lower == {"a": {"b": [1, 2], "c": 1}}
