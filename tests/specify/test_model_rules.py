"""Each rule that adapts a model, on rows that call for it and on rows that do not."""

import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from cpueflow.cli.check import check
from cpueflow.config.layers import Layer
from cpueflow.config.modelling import Selection
from cpueflow.config.preparing import EMPTY_TRIP
from cpueflow.core.findings import Kind
from cpueflow.selection.fitter import Fitter
from cpueflow.selection.search import search
from cpueflow.specify.blind_spots import limits_of
from cpueflow.specify.model_spec import ModelSpec
from cpueflow.specify.rules import TO_COLUMNS, TO_INDEX, TO_ROWS, suit_to_rows
from cpueflow.workflow.project import Stack
from fleets import fleet, found_by, spec
from manual.pages import text_of
from workflow.harness import configure

RNG, N, ROW, YEAR = np.random.default_rng(0), 600, pl.int_range(pl.len()), pl.col("year")
ROWS = pl.DataFrame(
    {"year": 2001 + RNG.integers(6, size=N), "catch": RNG.poisson(1, N) * 1.0, "effort": RNG.uniform(900, 1100, N)}
    | {name: RNG.uniform(0, 20, N) for name in ("lon", "lat", "depth")}
    | {name: RNG.choice(list("abcd"), N) for name in ("gear", "area", "trip")}
)
FIELDS = {"formula": "factor(year)", "tailor": True, "spatial": True, "spatiotemporal": "ar1"}
TAILORED = {"formula": "factor(year) + gear + s(depth) + (1|trip)", "tailor": True}
DELTA = {"formula": "factor(year) + gear", "family": "delta_gamma"}
CROSSED = {"formula": "factor(year) * gear"}
BARE = {"data": "none.csv", "columns": {role: role for role in ("catch", "effort", "year")}}


def changed(model, rows):
    (after, changes), found = found_by(lambda: suit_to_rows(spec(**model), rows))
    return after, {change.rule.__name__: str(change) for change in changes if str(change)}, set(found)


@pytest.mark.parametrize(
    ("model", "columns", "rule", "change", "kind"),
    [
        (
            FIELDS,
            {"lon": ROW % 3, "lat": 0},
            "few_catches",
            "adds area; drops spatial, spatio-temporal (ar1)",
            "NO_FIELDS",
        ),
        (FIELDS, {"catch": (ROW < 55) * 1.0}, "few_catches_a_step", "drops spatio-temporal (ar1)", "NO_YEARLY_FIELDS"),
        (TAILORED, {"depth": pl.when(YEAR > 2002).then("depth")}, "gaps", "drops s(depth)", "GAPPY_TERMS"),
        (TAILORED, {"trip": ROW.cast(str)}, "lone_levels", "drops (1|trip)", "LONE_LEVELS"),
        (DELTA, {"gear": pl.lit("a")}, "constants", "drops gear", "CONSTANT_TERMS"),
        (TAILORED, {"gear": pl.lit("a")}, "constants", "drops gear", None),
        (TAILORED, {"depth": 2.0 * YEAR}, "confounded", "drops s(depth)", "TERM_CHANGES_WITH_TIME"),
        (TAILORED, {"gear": (YEAR > 2003).cast(str)}, "confounded", "drops gear", "TERM_CHANGES_WITH_TIME"),
        (TAILORED, {EMPTY_TRIP: False}, "empty_trips", "drops (1|trip)", "NO_TRIP_EFFECTS"),
        (TAILORED, {"depth": ROW % 7}, "few_values", "drops s(depth); adds depth", None),
        (TAILORED, {"depth": (ROW % 31).cast(str)}, "few_values", "drops s(depth); adds (1|depth)", None),
        (
            {"formula": "factor(year) + ns(effort, 3)", "aggregated": True},
            {"effort": 10.0 ** (ROW % 4)},
            "totals",
            "drops ns(effort, 3); adds dispersion (log(effort))",
            None,
        ),
        (
            CROSSED | {"spatial": True},
            {"gear": (YEAR % 2).cast(str)},
            "thin_year_interactions",
            "drops factor(year):gear",
            "INTERACTION_LEFT_OUT",
        ),
        (
            DELTA | {"formula": "factor(year) + gear + (1|trip)", "simple_encounter": True},
            {"catch": (ROW >= 3) * 1.0, "gear": (ROW < 6).cast(str)},
            "rare_zeros",
            "drops factor(year), (1|trip) in the encounter part",
            "RARE_ZEROS",
        ),
    ],
)
def test_a_rule_acts_on_rows_that_call_for_it_and_on_no_others(model, columns, rule, change, kind):
    assert changed(model, ROWS)[1:] == ({}, set())
    after, changes, kinds = changed(model, ROWS.with_columns(**columns))
    assert (changes, kinds) == ({rule: change}, {Kind[kind]} if kind else set())
    assert changed(after.stored, ROWS.with_columns(**columns))[0] == after, "a pin keeps its model"


@pytest.mark.parametrize(
    ("model", "parts"),
    [
        (DELTA | {"encounter_effort": True}, ["factor(year) + gear + log(effort)"] * 2),
        ({"family": "hurdle_nb2", "encounter_effort": True}, ["factor(year) + log(effort)", "factor(year)"]),
        (
            {"family": "zinb2", "encounter_effort": True, "area_trends": "area"},
            ["factor(year)", "factor(year) + (1|year:area)"],
        ),
        (CROSSED | {"year_interactions": "random"}, ["factor(year) + gear + (1|factor(year):gear)"]),
        ({"formula": "factor(year):gear + area", "leave_out": ["gear"]}, ["factor(year) + area"]),
        ({"formula": "factor(year):factor(quarter) + bait * area + (1|vessel)"}, ["factor(year) + area"]),
    ],
)
def test_a_setting_gives_each_part_its_terms(model, parts):
    assert [terms.text for terms in changed(model, ROWS)[0].parts] == parts


def test_areas_stand_in_for_fields_unless_they_are_left_out_or_follow_the_years():
    rows = ROWS.with_columns(lon=0, lat=0)
    assert changed(FIELDS | {"leave_out": ["area"]}, rows)[0].columns == {"year"}
    assert changed(FIELDS, rows.with_columns(area=YEAR.cast(str)))[0].columns == {"year"}


def test_what_is_left_out_stays_out_after_a_search():
    model = spec(**DELTA, leave_out=["effort", "area"], encounter_effort=True, area_trends="area")
    found = search(Fitter(ROWS), model, Selection(strategy="forward"))[0]
    assert not suit_to_rows(found, ROWS)[0].columns & {"effort", "area"}


def with_roles(*roles, **keys):
    own = BARE | {"columns": BARE["columns"] | {role: role for role in roles}} | keys
    settings, changes = Stack((Layer(own),), Path()).specified()
    return settings, [change.rule.__name__ for change in changes]


def test_standard_takes_the_roles_and_covariates_that_are_mapped_and_says_what_it_lacks():
    settings, rules = with_roles("quarter", "hbf", "area", covariates=["depth"])
    assert settings.model.formula == "0 + factor(year) + factor(quarter) + area + s(hbf, k = 6) + s(depth, k = 6)"
    assert rules == ["no_positions", "mapped_columns"]
    assert (settings.has_fields, settings.model.area_trends, settings.index.areas) == (False, "area", "area")
    assert (len(limits_of(settings)), limits_of(fleet("standard"))) == (2, [])  # no positions, and no vessel


def test_each_region_gets_a_level_and_a_series_of_its_own_beside_the_fields():
    model = with_roles("lon", "lat", regions={"west": {"lon": [0, 10]}, "east": {"lon": [10, 20]}})[0].model
    assert (model.formula, model.time_varying) == ("0 + factor(year) + region", "0 + region")


def test_steps_and_fleets_get_terms_in_every_candidate():
    keys = {"recipe": "japan_logbook", "index": {"step": "quarter"}, "model": {"fleet_dispersion": True}}
    settings, rules = with_roles("lon", "lat", "quarter", "fleet", **keys)
    assert rules == ["dispersion_by_fleet", "steps", "fleets"]
    for model in map(ModelSpec.of, settings.models):
        assert model.formula.labels[0] == "factor(step)" and "fleet" in model.formula.labels
        assert (model.dispersion_formula.text, model.keep) == ("fleet", ["fleet"])


def test_the_manual_has_every_rule_in_order_with_its_setting_and_its_reason():
    rules = TO_COLUMNS | TO_INDEX | TO_ROWS
    sections = dict(re.findall(r"(?ms)^### (\w+)\n(.*?)(?=^#|\Z)", text_of("docs/rules.md")))
    assert list(sections) == [rule.__name__ for rule in rules]
    for rule, setting in rules.items():
        text = sections[rule.__name__]
        assert rule.__doc__ in text and (f"`model.{setting}" if setting else "always") in text


def test_check_prints_the_model_and_each_change_with_its_reason(tmp_path, capsys):
    ROWS.with_columns(depth=ROW % 3).write_csv(tmp_path / "none.csv")
    own = BARE | {"covariates": ["depth"], "model": {"family": "nb2"}}
    assert check(configure(tmp_path, {"north": own})) == 0
    printed = capsys.readouterr().out
    assert "nb2: catch ~ 0 + factor(year) + depth\n" in printed
    assert "few_values drops s(depth, k = 6); adds depth." in printed
    given = [rule.__name__ for rule in TO_COLUMNS | TO_INDEX | TO_ROWS if rule.__doc__ in printed]
    assert given == ["no_positions", "mapped_columns", "few_values"]
