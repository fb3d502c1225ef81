"""Whole recipes, from sets to an index: on simulated truth, and on the public data."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from cpueflow.core.errors import UserError
from cpueflow.data.prepare.rows import prepare
from cpueflow.index.domain import build_domain
from cpueflow.report.results import read_result
from cpueflow.selection.fitter import Fitter
from cpueflow.specify.candidates import columns_used
from cpueflow.specify.model_spec import ModelSpec
from cpueflow.workflow.project import DEMO, load
from fleets import fleet, log_error, read, said, simulated
from in_memory import as_read
from manual.pages import blocks
from standardising import standardise

pytestmark = pytest.mark.slow

SMALL = {"mesh": {"knots": 20}, "intervals": {"replicates": 40}}
LLSIM = {"effort": "hooks", "year": "Year", "quarter": "season", "area": "area"}


@pytest.mark.parametrize("variant", ["published", "recommended"])
@pytest.mark.parametrize("recipe", ["japan_logbook", "taiwan_observer", "taiwan_glm", "spain_trips", "us_observer"])
def test_a_shift_of_target_is_seen_through_by_the_recipes_with_a_term_for_it_and_by_no_other(recipe, variant):
    folds = {"cross_validation": {"folds": 3}}
    settings = fleet(recipe, variant=variant, simulate={"scenario": "target_shift", "catch_rate": 3}, **SMALL, **folds)
    world = simulated(settings)
    result, text = said(lambda: standardise(as_read(world, weight=recipe == "spain_trips"), settings))
    index, truth = result.index, world.truth["index"]
    assert index["year"].to_list() == world.truth["year"].to_list()
    assert index["index"].mean() == pytest.approx(1)
    assert ((index["lower"] < index["index"]) & (index["index"] < index["upper"])).all()
    assert ("derived from the catch" in text) == (recipe == "spain_trips" and variant == "published")
    share_left = log_error(index["index"], truth) / log_error(index["nominal"], truth)
    if recipe in ("japan_logbook", "taiwan_observer", "taiwan_glm"):
        assert share_left < 0.5
    else:  # With no term for gear depth or target, these keep most of the nominal error, as docs/choosing.md warns.
        assert share_left > 0.5


@pytest.mark.parametrize("name", ["japan_logbook", "taiwan_glm"])
def test_in_one_process_the_steps_give_the_workflows_index(demo, name):
    sets, settings = (
        pl.read_parquet(demo / "work" / name / "main/filter/before.parquet"),
        load(DEMO.with_name("five_recipes.yaml")).configuration,
    )
    found = standardise(sets, settings.fleets[name], settings.seed, name)
    assert_frame_equal(found.index, read_result(demo / "results" / name / "index.csv"), rel_tol=1e-9)
    assert found.selection["selected"].equals(read_result(demo / "results" / name / "selection.csv")["selected"])


def test_the_sixth_recipe_of_the_docs_runs_as_printed(tmp_path):
    recipe = blocks("docs/recipes/README.md", "yaml")[0]
    (tmp_path / "northern_survey.yaml").write_text(recipe, encoding="utf-8")
    settings = fleet(tmp_path / "northern_survey.yaml", simulate={"scenario": "target_shift"})
    world = simulated(settings)
    result = standardise(as_read(world), settings)
    family, model = result.selection.filter("selected").rows(named=True)
    assert family["family"] == "nb2"  # as simulated
    assert "depth_class" in model["formula"]
    assert model["scored_rows"] == world.sets.height
    # Four areas leave much spatial noise in each year. It is the trend that the shift of target bends.
    errors = np.log(result.index.select("index", "nominal").to_numpy() / world.truth.select("index").to_numpy())
    standardised, nominal = np.polyfit(world.truth["year"], errors, 1)[0]
    assert abs(standardised) < abs(nominal) / 2


def test_japan_logbook_has_the_papers_counts_of_parameters(shared):
    columns = {"catch": "BSH", "effort": "hooks", "targets": ["SBT", "ALB", "YFT", "BET"]}
    columns |= {role: role for role in ("date", "lon", "lat", "vessel")}
    data = str(shared / "data/simulated_logbook/sets.csv.gz")
    settings = fleet("japan_logbook", data=data, columns=columns, mesh={"knots": 10})  # knots add no parameters
    sets = read(settings).filter(pl.sum_horizontal(pl.selectors.starts_with("species_")) > 0)
    assert sets.height == 113_766 - 28
    prepared = prepare(sets, settings, 1, columns_used(settings))
    fitter = Fitter(prepared.rows, build_domain(prepared.rows, prepared.projection, settings.mesh, settings.grid).mesh)
    families = [settings.model.model_copy(update={"family": family}) for family in settings.selection.families]
    structures = [structure.applied_to(settings.model) for structure in settings.selection.structures.values()]
    assert families[-1] == structures[-1]
    counts = [
        fitter.fit(fitter.resolve(ModelSpec.of(model)), errors=False).n_parameters
        for model in families[:-1] + structures
    ]
    assert counts == [42, 43, 44, 61, 67, 69, 71, 77, 83]


def test_taiwan_glm_survives_a_survey_of_mostly_zeros(shared):
    columns = {"catch": "blue_shark", "effort": "hooks_observed", "date": "date", "lon": "lon", "lat": "lat"}
    settings = fleet("taiwan_glm", data=str(shared / "data/iphc/sets_wide.csv"), columns=columns, **SMALL)
    index = standardise(read(settings), settings).index
    empty = index.filter(pl.col("index") == 0)
    assert empty["year"].to_list() == [2006, 2011, 2025]
    assert empty["flag"].str.contains("no catch").all()
    others = index.filter(pl.col("index") > 0)
    assert others.height == 25
    assert others["se_log"].is_finite().sum() == 25
    # The survey fishes the same stations every year, so there is little to standardise.
    assert np.corrcoef(np.log(others["index"]), np.log(others["nominal"]))[0, 1] > 0.85


def test_spain_trips_stops_at_too_many_zeros_until_the_limit_is_raised(shared):
    keys = {"data": str(shared / "data/llsim/llsim_observer_trips.csv"), "columns": {"catch": "SWO", **LLSIM}}
    rows = read(fleet("spain_trips", **keys))
    with pytest.raises(UserError, match=r"7\.2%.*delta or Tweedie"):
        standardise(rows, fleet("spain_trips", **keys))
    index = standardise(rows, fleet("spain_trips", zeros={"limit": 0.1}, **keys)).index
    assert index["n"].sum() == (rows["catch"] > 0).sum()
    assert index["se_log"].is_finite().sum() == 61


def test_taiwan_observer_comes_closer_to_the_truth_than_the_nominal_index_or_a_flat_line(shared):
    columns = {"catch": "BSH", "effort": "hooks"} | {
        role: role for role in ("date", "lon", "lat", "hbf", "vessel_class")
    }
    data = str(shared / "data/simulated_observer/sets.csv.gz")
    # The full model on a coarse mesh, since the whole recipe takes minutes.
    settings = fleet("taiwan_observer", data=data, columns=columns, mesh={"knots": 60}, selection={"strategy": "none"})
    index = standardise(read(settings), settings).index
    truth = pl.read_csv(shared / "data/simulated_observer/truth.csv")["index"]
    others = min(log_error(index["nominal"], truth), log_error(np.ones(19), truth))
    assert log_error(index["index"], truth) < 2 / 3 * others


def test_us_observer_follows_the_fall_of_marlin(shared):
    columns = {"catch": "BUM", "lightsticks": "light", "swordfish": "SWO", **LLSIM}
    data = str(shared / "data/llsim/llsim_observer_trips.csv")
    settings = fleet("us_observer", data=data, columns=columns, filters={"years": [1990, 2018]})
    result = standardise(read(settings), settings)
    assert result.model.spec.reml
    assert result.index["se_log"].is_finite().sum() == 29
    assert np.corrcoef(np.log(result.index["index"]), np.log(result.index["nominal"]))[0, 1] > 0.9
