"""Observers beside logbooks, up to the rows that are fitted. No model is fitted here."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from cpueflow.config.layers import Layer
from cpueflow.config.reporting import Assessment
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Consequence, Kind
from cpueflow.data.calendar import in_fishing_years
from cpueflow.data.observers import coverage
from cpueflow.data.observers.fishery import UNSEEN, both_sources, paired_trips
from cpueflow.data.observers.reporting_curve import Comparisons, Years, reporting_curve
from cpueflow.data.observers.sampling_estimates import fate_shares, ratio_estimates, sums
from cpueflow.data.observers.shared_totals import _rounded, telling_years
from cpueflow.data.read.ingest import read_source
from cpueflow.index.catch_totals import partial_years
from cpueflow.report.assessment import Exported, Timing
from cpueflow.report.catch_rows import CatchHistory, catch_rows
from cpueflow.workflow.project import Stack
from cpueflow.workflow.sources import Sources
from cpueflow.workflow.steps.assessment import _catches
from cpueflow.workflow.steps.result_tables import _with_observers_gaps
from cpueflow.workflow.variations import variations
from fleets import fleet, found_by

COLUMNS = {"catch": "BSH", "effort": "hooks", "date": "date", "lon": "lon", "lat": "lat", "vessel": "vessel"}
COLUMNS |= {"trip": "trip"}


def records():
    """Two years of 12 vessels, each with two trips of three sets. The logbooks report half of each catch."""
    rng = np.random.default_rng(1)
    year, vessel, turn, day = (axis.ravel() for axis in np.indices((2, 12, 2, 3)))
    sets = pl.DataFrame(
        {
            "date": np.datetime64("2020-02-01") + 366 * year + 150 * turn + day + vessel,
            "vessel": [f"Hope {each}" for each in vessel],
            "trip": [f"T{each}" for each in np.arange(len(day)) // 3],
            "lon": rng.uniform(60, 100, len(day)).round(1),
            "lat": rng.uniform(-35, -15, len(day)).round(1),
            "hooks": 100 * rng.integers(20, 30, len(day)),
            "BSH": 2 * rng.integers(1, 6, len(day)),
            "turn": turn + 1,
        }
    )
    return sets.with_columns(pl.col("BSH") // 2), sets.filter(turn == 0)


LOGBOOK, OBSERVED = records()


def joined(folder, logbook=LOGBOOK, observed=OBSERVED, observer=None, **keys):
    """The fishery, and the findings."""
    logbook.write_csv(folder / "logbook.csv")
    observed.write_csv(folder / "observed.csv")
    own = {"data": "logbook.csv", "columns": COLUMNS, "observer": {"data": "observed.csv", **(observer or {})}}
    settings = Stack((Layer(own | {"totals": True} | keys),), folder).resolve()
    read = (
        read_source(it, {it.data[0]: folder / it.data[0]}) for it in (*settings.contributions, settings.observer_source)
    )
    return found_by(lambda: both_sources(*read, settings, settings.filters, {}).fishery)


RESPELT = OBSERVED.with_columns(pl.col("trip").str.replace("T", "t 00"), pl.col("vessel").str.to_uppercase())
NAMINGS = {
    "by name": (LOGBOOK, OBSERVED),
    "by a name that is spelt otherwise": (LOGBOOK, RESPELT),
    "by a name with other punctuation": (
        LOGBOOK.with_columns(trip=pl.format("{}/{}", "trip", "turn")),
        OBSERVED.drop("vessel").with_columns(trip=pl.format("{}-0{}", pl.col("trip").str.replace("T", "T_"), "turn")),
    ),
    "by vessel and day": (LOGBOOK, OBSERVED.with_columns(pl.col("trip").str.replace("T", "cruise"))),
    "with no trip in the observers' file": (LOGBOOK, OBSERVED.drop("trip")),
    "with no vessel in the observers' file": (LOGBOOK, OBSERVED.drop("vessel")),
    "where each vessel counts from 1": tuple(it.with_columns(trip="turn") for it in (LOGBOOK, OBSERVED)),
}


@pytest.mark.parametrize("naming", NAMINGS)
def test_the_fish_of_a_trip_in_both_sources_count_once(tmp_path, naming):
    fishery, found = joined(tmp_path, *NAMINGS[naming])
    trips = paired_trips(fishery)
    assert trips.height == found[Kind.TRIPS_MATCHED].facts["count"] == 24
    assert (2 * trips["reported"]).equals(trips["catch"]) and trips["effort"].equals(trips["logged_effort"])
    totals = sums(fishery, ["year"])
    assert totals["least"].sum() == OBSERVED["BSH"].sum() + LOGBOOK.filter(turn=2)["BSH"].sum()
    assert totals["reported"].sum() == LOGBOOK["BSH"].sum()


def test_the_other_sets_of_a_trip_that_was_observed_in_part_are_unobserved(tmp_path):
    observed = OBSERVED.gather_every(3)
    fishery, _ = joined(tmp_path, observed=observed)
    assert (fishery["effort"] * fishery[UNSEEN]).sum() == LOGBOOK["hooks"].sum() - observed["hooks"].sum()


def test_observers_whose_trips_cannot_be_matched_add_nothing_to_the_logbooks_effort(tmp_path):
    columns = {"catch": "BSH", "effort": "hooks", "date": "date"}
    fishery, found = joined(tmp_path, columns=columns)
    assert Kind.TRIPS_UNMATCHED in found and sums(fishery, ["year"])["counted"].sum() == 0
    assert (fishery["effort"] * fishery[UNSEEN]).sum() == LOGBOOK["hooks"].sum()


def test_effort_that_is_set_aside_or_filtered_for_the_index_still_counts(tmp_path):
    logbook = LOGBOOK.with_columns(pl.when(pl.int_range(pl.len()) != 4).then("lon"))
    fishery, _ = joined(tmp_path, logbook, filters={"drop": {"vessel": ["Hope 3"]}, "years": [2020, 2020]})
    wanted = LOGBOOK.filter(pl.col("date").dt.year() == 2020, turn=2)["hooks"].sum()
    assert (fishery["effort"] * fishery[UNSEEN]).sum() == wanted


def unseen_effort(fishery):
    return (fishery["effort"] * fishery[UNSEEN]).sum()


EVEN, EVEN_OBSERVED = (it.with_columns(hooks=2500) for it in (LOGBOOK, OBSERVED))
IS_THIRD = pl.int_range(pl.len()) % 3 == 0
GAPS = {
    "no effort": (EVEN.with_columns(pl.when(~IS_THIRD).then("hooks")), {}),
    "no catch": (EVEN.with_columns(pl.when(~IS_THIRD).then("BSH")), {"reading": {"blank_catch": "missing"}}),
    "the analyst's doubt": (EVEN, {"suspect": [{"column": "catch", "years": 2020, "above": 4, "action": "set_aside"}]}),
}


@pytest.mark.parametrize("gap", GAPS)
def test_sets_that_cannot_be_fitted_count_once_in_the_total(tmp_path, gap):
    fishery, found = joined(tmp_path, GAPS[gap][0], EVEN_OBSERVED, **GAPS[gap][1])
    assert unseen_effort(fishery) == 2500 * (LOGBOOK.height - OBSERVED.height)
    assert Kind.EFFORT_NOT_COUNTED not in found


def test_a_set_that_could_not_be_read_stays_in_its_fishing_year(tmp_path):
    whole, holed = (
        joined(tmp_path, it, EVEN_OBSERVED, index={"year_start": 6})[0] for it in (EVEN, GAPS["no effort"][0])
    )
    assert sums(holed, ["year"]).equals(sums(whole, ["year"]))


def test_days_in_port_and_rows_with_no_date_are_left_out_and_counted(tmp_path):
    in_port = EVEN.filter(turn=2).head(5).with_columns(hooks=0, BSH=0)
    undated = EVEN.filter(turn=2).head(2).with_columns(date=None)
    fishery, found = joined(tmp_path, pl.concat([EVEN, in_port, undated], how="vertical_relaxed"), EVEN_OBSERVED)
    assert unseen_effort(fishery) == 2500 * 72 and found[Kind.EFFORT_NOT_COUNTED].facts["count"] == 7


@pytest.mark.parametrize("filters", [{"keep": {"gear": ["deep"]}}, {"drop": {"gear": ["shallow"]}}])
def test_a_row_that_lost_its_gear_in_reading_counts_by_the_share_of_that_gear(tmp_path, filters):
    gear = pl.when(pl.col("vessel") < "Hope 4").then(pl.lit("deep")).otherwise(pl.lit("shallow"))
    logbook, observed = (it.with_columns(gear=gear) for it in (EVEN, EVEN_OBSERVED))
    logbook = logbook.with_columns(pl.when(~IS_THIRD | (pl.col("turn") == 1)).then("lon"))
    fishery, _ = joined(tmp_path, logbook, observed, columns=COLUMNS | {"gear": "gear"}, filters=filters)
    assert unseen_effort(fishery) == pytest.approx(logbook.filter(gear="deep", turn=2)["hooks"].sum())


def test_many_observed_trips_that_the_logbooks_lack_are_a_warning(tmp_path):
    found = joined(tmp_path, LOGBOOK.filter((pl.col("turn") == 2) | (pl.col("vessel") != "Hope 3")))[1]
    assert Kind.TRIPS_NOT_FOUND not in found
    assert joined(tmp_path, LOGBOOK.filter(turn=2))[1][Kind.TRIPS_NOT_FOUND].facts["count"] == 24


def test_a_column_of_one_source_is_never_lost_without_a_word(tmp_path):
    columns = {"catch": "BSH", "effort": "hooks", "date": "date"}
    found = joined(tmp_path, observer={"columns": {"vessel": "vessel"}}, columns=columns)[1]
    assert "vessel" in found[Kind.LOGBOOKS_LACK_COLUMNS].message
    with pytest.raises(UserError, match="gear"):
        keys = {"columns": columns | {"gear": "turn"}, "filters": {"keep": {"gear": ["1"]}}}
        joined(tmp_path, observed=OBSERVED.drop("turn"), **keys)


def test_the_observers_sets_keep_their_names_for_the_sizes_where_the_logbooks_have_none(tmp_path):
    sizes = {"data": "fish.csv", "columns": {"set": "set", "length": "length"}, "bins": [30, 60]}
    keys = {"columns": {role: name for role, name in COLUMNS.items() if role != "catch"}, "sizes": sizes}
    observer = {"columns": {"catch": "BSH", "set": "haul"}}
    fishery, _ = joined(tmp_path, observed=OBSERVED.with_row_index("haul"), observer=observer, **keys)
    assert fishery["set"].drop_nulls().n_unique() == OBSERVED.height


FAULTS = {
    "share no year": OBSERVED.with_columns(pl.col("date").dt.offset_by("5y")),
    "share no place": OBSERVED.with_columns(pl.col("lon") - 200),
    "ambiguously": OBSERVED.with_columns(pl.col("vessel").str.replace("Hope", "Faith")),
    "different units": OBSERVED.with_columns(pl.col("hooks") / 100),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_sources_that_do_not_fit_together_are_refused_with_the_cause(tmp_path, cause):
    with pytest.raises(UserError, match=cause):
        joined(tmp_path, observed=FAULTS[cause])


def test_a_number_that_every_vessel_gives_a_trip_is_ambiguous_without_the_vessel(tmp_path):
    logbook, observed = (it.with_columns(trip="turn") for it in (LOGBOOK, OBSERVED))
    with pytest.raises(UserError, match="ambiguously"):
        joined(tmp_path, logbook, observed.drop("vessel"))


def test_one_ambiguous_trip_is_left_out_and_named_only_on_the_console(tmp_path):
    moved = pl.when(trip="T0").then(pl.col("date").dt.offset_by("60d")).otherwise("date")
    fishery, found = joined(tmp_path, observed=OBSERVED.with_columns(moved))
    finding = found[Kind.AMBIGUOUS_TRIPS]
    assert paired_trips(fishery).height == 23 and "T0" in finding.detail and "T0" not in finding.message


def test_a_logbook_above_its_observer_is_a_warning_and_many_withhold_the_index(tmp_path):
    one = joined(tmp_path, LOGBOOK.with_columns(pl.col("BSH") * pl.when(trip="T0").then(3).otherwise(1)))[1]
    assert one[Kind.LOGBOOK_ABOVE_OBSERVER].facts["count"] == 1 and Kind.LOGBOOKS_ABOVE_OBSERVERS not in one
    every = joined(tmp_path, LOGBOOK.with_columns(pl.col("BSH") * 3))[1][Kind.LOGBOOKS_ABOVE_OBSERVERS]
    assert every.consequence is Consequence.WITHHOLD and every.facts["reported"] == pytest.approx(1.5)


def test_observers_files_are_screened_and_have_suspect_entries_of_their_own(tmp_path):
    slipped = OBSERVED.with_columns(pl.col("hooks") * pl.when(pl.int_range(pl.len()) == 7).then(100).otherwise(1))
    assert joined(tmp_path, observed=slipped)[1][Kind.SUSPECT_ROWS].subject
    entry = {"column": "hooks", "years": 2020, "above": 10_000, "action": "convert", "factor": 0.01}
    fishery, _ = joined(tmp_path, observed=slipped, observer={"suspect": [entry | {"column": "effort"}]})
    assert paired_trips(fishery)["effort"].sum() == OBSERVED["hooks"].sum()


def test_the_ratio_estimator_and_the_fates_are_those_worked_by_hand(tmp_path):
    observed = OBSERVED.with_columns(kept=1, released=pl.col("BSH") - 1)
    columns = {"effort": "hooks", "year": "year", "trip": "trip"}
    logbook, observed = (it.with_columns(year=pl.col("date").dt.year()) for it in (LOGBOOK, observed))
    fishery, _ = joined(tmp_path, logbook, observed, {"columns": {"catch": ["kept", "released"]}}, columns=columns)
    trips = observed.filter(year=2020).group_by("trip").agg(pl.sum("BSH", "hooks"))
    catch, hooks = trips["BSH"].to_numpy(), trips["hooks"].to_numpy()
    unseen, rate = logbook.filter(year=2020, turn=2)["hooks"].sum(), catch.sum() / hooks.sum()
    # Cochran's (1977) variance of a ratio estimate, with the sampling fraction in effort.
    whole, count = unseen + hooks.sum(), len(catch)
    variance = (whole / hooks.sum()) ** 2 * (1 - hooks.sum() / whole) * count * np.var(catch - rate * hooks, ddof=1)
    assert ratio_estimates(fishery, None).row(0) == pytest.approx((2020, rate * unseen, variance))
    assert fate_shares(fishery, [2020]).filter(fate="kept")["share"].item() == pytest.approx(36 / catch.sum())


def test_observers_who_keep_to_one_end_of_the_ground_leave_more_unseen_than_chance_would(tmp_path):
    at_random, west = (joined(tmp_path, observed=it)[0] for it in (OBSERVED, OBSERVED.filter(pl.col("lon") < 72)))
    assert coverage.far_from_observers(at_random)["excess"].max() < 0.05
    assert coverage.far_from_observers(west)["excess"].min() > 0.3


def test_a_year_that_the_logbooks_lack_is_not_passed_off_as_one_with_no_catch():
    totals = pl.DataFrame({"year": [2018, 2020], "total": [5000.0, 7000.0], "cv": 0.1})
    history = CatchHistory(Exported("a", None, Assessment()), 1, totals, 0.001)
    text, found = found_by(lambda: catch_rows([history], Timing(1, None)))
    assert found[Kind.CATCH_YEARS_MISSING].years == (2019,) and "\n2020 1 1 7 " in text and "\n#_2019 " in text


@pytest.mark.parametrize(("start", "last_month", "partial"), [(1, 12, []), (1, 8, [2022]), (7, 12, [2018, 2022])])
def test_a_year_that_the_logbooks_cover_in_part_has_no_total(start, last_month, partial):
    year, month = (axis.ravel() for axis in np.indices((4, 12)))
    rows = pl.DataFrame({"year": 2019 + year, "month": 1 + month, "effort": 1.0, "_source": "logbook"})
    rows = in_fishing_years(rows.head(36 + last_month), start, "")
    assert partial_years(rows, start) == partial and not partial_years(rows.select("year", "effort", "_source"), 1)


RATES = {"complete": np.ones(12), "trend": np.geomspace(0.2, 0.6, 12), "step": np.repeat([0.2, 0.6], 6)}


@pytest.mark.parametrize("shape", RATES)
def test_the_curve_finds_the_rate_and_is_least_sure_where_there_was_no_observer(shape):
    rng, rate = np.random.default_rng(2), RATES[shape]
    year = np.repeat(np.delete(np.arange(12), [8, 9]), 12)
    caught = rng.poisson(rng.gamma(4, 5, len(year)))
    trips = Comparisons(
        year, rng.integers(20, size=len(year)), caught, 20 * rate[year], rng.binomial(caught, rate[year])
    )
    curve = reporting_curve(trips, Years(np.log(rate), np.zeros(12), np.zeros(12)), 20, 1)
    errors = np.linalg.norm(curve.errors, axis=1)
    assert curve.shape == shape and np.abs(curve.estimate - np.log(rate)).max() < 0.15
    assert errors[[8, 9]].min() > errors[[7, 10]].max()


REFUSED = {
    "totals": {"observer": None},
    "model.family": {"model": {"family": "delta_lognormal"}},
    "model.equal_strata": {"recipe": "custom", "model": {"family": "nb2", "equal_strata": "year"}},
    "intervals.method": {"intervals": {"method": "bootstrap"}},
    "filters.reporting_rate": {"filters": {"reporting_rate": {"threshold": 0.3}}},
    "trips": {"trips": True},
    "observer": {"recipe": "spain_trips", "totals": False},
}
BOTH = {"data": "logbook.csv", "columns": COLUMNS, "observer": "observed.csv", "totals": True}


@pytest.mark.parametrize("key", REFUSED)
def test_settings_that_would_misuse_the_observers_are_refused_by_name(key):
    with pytest.raises(UserError, match=f"{key}: "):
        Stack((Layer(BOTH | REFUSED[key]),), Path()).resolve()


def test_each_recipe_uses_observers_as_its_paper_does():
    uses = {
        name: fleet(name, **BOTH | {"totals": False}).observer_use
        for name in ("standard", "japan_logbook", "us_observer")
    }
    assert uses == {"standard": "joint", "japan_logbook": "threshold", "us_observer": "alone"}
    stored = fleet("standard", data="logbook.csv", columns=COLUMNS, filters={"reporting_rate": {"observer": "o.csv"}})
    assert stored.observer_use == "threshold" and stored.observer_source.data == ["o.csv"]


@pytest.mark.parametrize("fishery_number", [None, 7])
def test_the_catch_of_a_fleet_with_periods_is_not_given_to_the_first_of_them(tmp_path, fishery_number):
    (tmp_path / "results").mkdir()
    pl.DataFrame({"year": [2019, 2020], "total": 5000.0, "cv": 0.1}).write_csv(tmp_path / "results" / "totals.csv")
    settings = Assessment(fishery_number=fishery_number, catch_multiplier=0.001)
    numbers = {"a 2010-2019": 1, "a 2020-2029": 2}
    histories = list(_catches("a", [Exported(name, None, settings) for name in numbers], tmp_path, numbers))
    text, found = found_by(lambda: catch_rows(histories, Timing(1, None)))
    rows = [line.split() for line in text.splitlines() if line.startswith("20")]
    assert [(row[2], row[6:]) for row in rows] == ([("7", ["a"])] * 2 if fishery_number else [])
    assert (Kind.CATCH_WITHOUT_FLEET in found) == (fishery_number is None)


OF_THRESHOLD = {"recipe": "japan_logbook", "filters": {"reporting_rate": {"observer": "seen.csv"}}}


@pytest.mark.parametrize("earlier", [{"observer": "seen.csv"}, OF_THRESHOLD, {}])
def test_the_bridge_revises_the_observers_files_with_the_logbooks(tmp_path, earlier):
    own = {"recipe": "standard", "data": "logbook.csv", "columns": COLUMNS}
    (tmp_path / "old").mkdir()
    (tmp_path / "old" / "config.yaml").write_text(json.dumps({"fleets": {"a": own | earlier}}))
    stack = Stack((Layer(own | {"observer": "seen.csv", "bridge": {"config": "old/config.yaml"}}),), tmp_path)
    steps = [it.stack.resolve() for it in variations("a", stack.resolve(), stack, Sources()) if it.kind == "bridge"]
    files = [it.observer_source and it.observer_source.data for it in steps]
    assert files == ([["seen.csv"], ["../seen.csv"], ["../seen.csv"]] if earlier else [None] * 3)


def test_trips_under_other_names_are_in_doubt_unless_their_vessel_and_days_can_tell(tmp_path):
    is_renamed = (pl.col("date").dt.year() == 2021) & (pl.col("vessel") < "Hope 4")
    renamed = OBSERVED.with_columns(trip=pl.when(is_renamed).then(pl.format("cruise {}", "trip")).otherwise("trip"))
    no_vessel = {role: name for role, name in COLUMNS.items() if role != "vessel"}
    doubt = joined(tmp_path, observed=renamed, columns=no_vessel)[1][Kind.TRIPS_UNTRACED]
    assert (doubt.years, doubt.facts["count"], doubt.withholds) == ((2021,), 6, False)
    assert doubt.accepting(Assessment(accept=["trips_untraced"]).accept).is_accepted
    assert Kind.TRIPS_UNTRACED not in joined(tmp_path, observed=renamed)[1]
    assert Kind.TRIPS_UNTRACED not in joined(tmp_path, LOGBOOK.filter(~is_renamed | (pl.col("turn") == 2)))[1]


@pytest.mark.parametrize(
    ("hidden", "estimate", "shared"),
    [(400, 52_300, (52_000, 51_500)), (4000, 52_300, (None, None)), (4000, 91_234, (91_200, 91_200))],
)
def test_a_total_less_the_kept_catch_is_not_a_dropped_vessels(hidden, estimate, shared):
    rows = {"year": 2019, "catch": [52_300.0 - hidden, hidden], "effort": 1.0, "_row": [0, 1], "_source": "logbook"}
    fishery = pl.DataFrame(rows | {"_pair": None, "_is_sound": True, "_is_counted": False, UNSEEN: 1.0})
    accounts = pl.DataFrame({"year": 2019, "catch": float(hidden), "vessels": 1})
    yearly = pl.DataFrame(
        {"year": 2019, "cv": 0.0} | dict.fromkeys(["total", "lower", "upper", "estimate"], 1.0 * estimate)
    )
    telling = telling_years(fishery, fishery.head(1), accounts, yearly)
    assert _rounded(yearly, telling).select("total", "lower").row(0) == shared


def test_the_filters_lines_of_a_few_observed_vessels_are_blank_where_the_logbooks_name_none():
    names = ["observers: set aside", "an observed trip's logbook", "an observed trip's logbook", "kept"]
    lines = {"filter": names, "year": [2020, 2020, 2021, 2021], "vessels": [1, None, None, None]}
    table = pl.DataFrame(lines | dict.fromkeys(["rows", "effort", "catch"], 5))
    assert _with_observers_gaps(table, [2021])["catch"].to_list() == [None, 5, None, 5]
