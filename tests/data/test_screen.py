"""The screen: it sets aside the very rows that were spoilt, or asks, and is silent on sound data."""

from datetime import date

import numpy as np
import polars as pl
import pytest
import yaml

from cpueflow.confidentiality.censor import WITHHELD, Censor, list_names
from cpueflow.config.preparing import Simulate
from cpueflow.config.reading import Source
from cpueflow.config.root import Fleet
from cpueflow.core import findings
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind
from cpueflow.data.read.ingest import read_source
from cpueflow.data.screen.depleted_years import lost_in_reading
from cpueflow.data.screen.screening import screen
from cpueflow.data.simulate import SCENARIOS, simulate
from in_memory import as_read

YEAR, LINE, MONTH, CATCH, EFFORT = map(pl.col, ("year", "line", "month", "catch", "effort"))
SEVEN, ONE = pl.col("vessel") <= "V007", pl.col("vessel") == "V003"
LATE = YEAR >= 2021
SCATTERED = LATE & (LINE % 19 == 0)
ROW = LINE == 2000
COLUMNS = ["catch", "effort", "date", "year", "quarter", "month", "lon", "lat", "vessel", "trip", "hbf", "swordfish"]


def logbook(scenario="plain", seed=1, weight=False):
    rows = as_read(simulate(Simulate(scenario=scenario), np.random.default_rng(seed)), weight).select(COLUMNS)
    depth = np.random.default_rng(seed).lognormal(5, 0.3, len(rows)).round()
    return rows.with_columns(file=pl.format("{}.csv", YEAR), line=pl.int_range(pl.len()) + 2, depth=depth)


SOUND = logbook()


def spoilt(where, rows=SOUND, **values):
    changed = {name: pl.when(where).then(it).otherwise(name).cast(rows.schema[name]) for name, it in values.items()}
    rows = rows.with_columns(**changed)
    day = pl.col("date").dt
    return rows.with_columns(year=day.year(), month=day.month()) if "date" in values else rows


def screened(rows, unread=None, **settings):
    fleet = Fleet(**settings)
    with findings.collecting() as given:
        return screen(rows, fleet, fleet.filters, unread), given


def kinds(given):
    return [finding.kind for finding in given]


def withheld(given):
    return [year for finding in given if finding.withholds for year in finding.years]


def assert_set_aside(rows, lines, reason):
    result, given = screened(rows)
    assert sorted(result.suspects["line"]) == sorted(lines)
    accounts = pl.concat(result.removed)
    assert set(accounts["filter"]) == {f"set aside: {reason}"}
    assert accounts["rows"].sum() + len(result.rows) == len(rows)
    return given


def lines(where, rows=SOUND):
    return rows.filter(where)["line"]


def answers(rows, **settings):
    """The three settings that the refusal prints, read as a configuration would be."""
    with pytest.raises(UserError) as refusal:
        screened(rows, **settings)
    printed = [line for line in str(refusal.value).splitlines() if line.startswith("    ")]
    return {line.rpartition("# ")[2]: yaml.safe_load(line) for line in printed}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "factor", "where", "unsound"),
    [
        ("effort", 0.001, SEVEN & LATE, []),
        ("effort", 0.1, (YEAR == 2019) & (MONTH > 8), []),
        ("effort", 1000, pl.col("file") == "2017.csv", [2017]),
        ("effort", 0.001, LINE % 9 == 0, []),
        ("effort", 0.1, SCATTERED, []),
        ("effort", 0.01, ONE & (YEAR == 2021), []),
        ("effort", 10, ROW, []),
        ("catch", 30, SEVEN & LATE, []),
        ("catch", 10, SEVEN & LATE, []),
        ("catch", 10, ONE & (YEAR == 2016), []),
        ("catch", 1000, ONE, []),
        ("catch", 0.03, YEAR == 2018, [2018]),
        ("swordfish", 50, YEAR == 2018, [2018]),
        ("hbf", 100, SEVEN & LATE, []),
        ("depth", 100, YEAR == 2015, [2015]),
    ],
)
def test_rows_in_another_unit_are_set_aside_with_their_zeros(column, factor, where, unsound):
    rows = spoilt(where, **{column: pl.col(column) * factor})
    assert withheld(assert_set_aside(rows, lines(where), f"{column} is mistyped or in another unit")) == unsound


def test_weights_among_counts_and_tonnes_among_kilograms():
    weights, reason = logbook(weight=True), "catch is mistyped or in another unit"
    assert_set_aside(spoilt(SEVEN & LATE, catch=weights["catch"]), lines(SEVEN & LATE), reason)
    assert_set_aside(spoilt(SEVEN & LATE, weights, catch=CATCH / 1000), lines(SEVEN & LATE), reason)


@pytest.mark.parametrize("value", [120, 122, 100_000])
def test_an_extra_digit_is_named_on_the_console_alone(value):
    (finding,) = assert_set_aside(spoilt(ROW, catch=value), [2000], "catch is mistyped or in another unit")
    for private in ("2022.csv, line 2000", SOUND.filter(ROW)["vessel"].item(), f"{value:,}"):
        assert private in finding.detail and private not in finding.message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "code", "where"),
    [
        *(("catch", code, SCATTERED) for code in (88, 99, 999, 9999, 47)),
        ("catch", 99, ROW),
        ("effort", 9999, ROW),
        *(("effort", code, SCATTERED) for code in (99, 999, 9999)),
        *(("hbf", code, SCATTERED) for code in (0, 99)),
        *(("depth", code, SCATTERED) for code in (-1, -9, -99, 99, 999)),
    ],
)
def test_a_code_for_not_known_is_set_aside(column, code, where):
    rows = spoilt(where, **{column: code})
    assert_set_aside(rows, lines(LATE & (pl.col(column) == code), rows), f"{column} is a code for not known")


def test_a_code_within_the_tail_is_set_aside_only_in_the_years_that_use_it():
    rows = SOUND.with_columns(catch=np.random.default_rng(0).negative_binomial(2, 2 / 52, len(SOUND)).astype(float))
    assert len(lines(~LATE & (CATCH == 99), rows)) and not screened(rows)[1]
    rows = spoilt(SCATTERED, rows, catch=99)
    found = set(screened(rows)[0].suspects["line"])
    assert set(lines(SCATTERED)) <= found and len(found) <= len(lines(SCATTERED)) + 4


@pytest.mark.parametrize("where", [LINE.eq(lines(CATCH == 3)[0]), ONE, YEAR == 2023])
def test_catch_and_effort_swapped(where):
    rows = spoilt(where, catch=EFFORT, effort=CATCH).filter(EFFORT > 0)
    assert_set_aside(rows, lines(where, rows), "catch and effort swapped")


@pytest.mark.parametrize("where", [YEAR == 2018, LATE, SEVEN & LATE, ONE, (YEAR == 2016) & (MONTH > 6)])
def test_an_unrecorded_catch_written_as_zero(where):
    assert_set_aside(spoilt(where, catch=0), lines(where), "an unrecorded catch written as zero")


def test_a_year_whose_zeros_were_left_out_is_withheld():
    assert withheld(screened(SOUND.filter((YEAR != 2022) | (CATCH > 0)))[1]) == [2022]


@pytest.mark.slow
@pytest.mark.parametrize("day", [date(1970, 1, 1), date(2091, 5, 5), date(2003, 4, 4), date(2024, 6, 6)])
@pytest.mark.parametrize("unmapped", [[], ["trip"], ["trip", "date", "month"]])
def test_a_mistyped_year(day, unmapped):
    assert not withheld(assert_set_aside(spoilt(ROW, date=day).drop(unmapped), [2000], "a mistyped date"))


@pytest.mark.parametrize(("day", "where"), [(date(2017, 4, 4), ROW), (date(1970, 1, 1), LINE % 5 == 0)])
def test_a_date_outside_its_trip_and_a_common_placeholder(day, where):
    assert_set_aside(spoilt(where, date=day), lines(where), "a mistyped date")


@pytest.mark.parametrize("values", [{"lon": 0, "lat": 0}, {"lat": 0}, {"lon": -pl.col("lon")}])
def test_a_position_of_zero_or_with_a_lost_sign(values):
    assert_set_aside(spoilt(SCATTERED, **values), lines(SCATTERED), "a mistyped position")


@pytest.mark.parametrize("where", [YEAR == 2023, ONE & (YEAR == 2016), YEAR > 0])
def test_rows_entered_twice_count_once(where):
    again = SOUND.filter(where).with_columns(LINE + 10_000)
    assert not withheld(assert_set_aside(pl.concat([SOUND, again]), again["line"], "entered twice"))


@pytest.mark.parametrize("by", ["year", "trip"])
def test_totals_with_no_label(by):
    totals = SOUND.with_columns(CATCH.sum().over(by), EFFORT.sum().over(by), LINE + 10_000).unique(by)
    assert_set_aside(pl.concat([SOUND, totals]), totals["line"], "the sum of other rows")


def test_a_year_is_withheld_if_most_of_its_catches_are_missing(tmp_path):
    catch = pl.when((YEAR == 2019) & ~SEVEN | (YEAR == 2020) & SEVEN).then(-1).otherwise(CATCH)
    SOUND.select("year", "effort", catch=catch).write_csv(path := tmp_path / "sets.csv")
    fleet = Fleet(columns={name: name for name in ("year", "effort", "catch")})
    records = read_source(fleet, {path.name: path})
    assert withheld(screened(records.rows, lost_in_reading(records, fleet))[1]) == [2019]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "factor", "where"),
    [
        ("effort", 0.01, LATE),
        ("effort", 1000, YEAR == 2014),
        ("effort", 0.01, ~SEVEN & (YEAR >= 2016)),
        ("catch", 10, LATE),
        ("catch", 100, SEVEN),
        ("catch", 100, pl.col("date") >= date(2021, 7, 1)),
    ],
)
def test_each_printed_line_settles_what_the_data_cannot(column, factor, where):
    rows = spoilt(where, **{column: pl.col(column) * factor})
    settings = answers(rows)
    for answer, expected in (("convert", SOUND), ("set aside", SOUND.filter(~where)), ("keep", rows)):
        result, given = screened(rows, **settings[answer])
        assert result.rows.equals(expected)
        assert set(kinds(given)) - {Kind.UNSOUND_YEARS, Kind.EFFORT_TOO_SMALL} == {Kind.SUSPECT_CHOICE}


HUNDREDS = spoilt(LATE, effort=EFFORT / 100)


@pytest.mark.slow
@pytest.mark.parametrize("answer", ["convert", "set aside", "keep"])
def test_a_choice_does_not_spread_to_a_new_year(answer):
    earlier = answers(HUNDREDS.filter(YEAR < 2023))[answer]
    entries = answers(HUNDREDS, **earlier)[answer]["suspect"]
    assert [entry["years"] for entry in entries] == [[2021, 2022], [2023, 2023]]


@pytest.mark.slow
def test_a_choice_does_not_go_stale_in_silence():
    result, given = screened(SOUND, **answers(HUNDREDS)["convert"])
    assert result.rows.equals(SOUND) and kinds(given) == [Kind.CHOICE_NAMES_NO_ROW]
    settings = answers(spoilt(LATE, catch=CATCH * 100))
    assert Kind.CHOICE_NEEDLESS in kinds(screened(SOUND, **settings["set aside"])[1])
    with pytest.raises(UserError, match="remove the entry"):
        screened(SOUND, suspect=[{"column": "effort", "years": 2018, "action": "convert", "factor": 100}])


def test_a_conversion_comes_before_the_filters():
    settings = answers(HUNDREDS)["convert"] | {"filters": {"ranges": {"effort": [1000, None]}}}
    assert screened(HUNDREDS, **settings)[0].rows.equals(SOUND)


@pytest.mark.parametrize("years", [[None, 2020], [2021, None]])
def test_years_that_are_all_in_one_unit_raise_no_question(years):
    assert screened(HUNDREDS, filters={"years": years})[0].suspects.is_empty()


def test_a_peel_sets_aside_what_the_main_run_does():
    rows = spoilt(YEAR.is_in([2020, 2021]), effort=EFFORT / 100)
    assert sorted(screened(rows, filters={"years": [None, 2020]})[0].suspects["line"]) == list(lines(YEAR == 2020))


def test_rows_of_another_gear_are_no_standard_for_those_that_are_kept():
    rows = spoilt(~SEVEN, effort=1).with_columns(gear=pl.when(SEVEN).then(pl.lit("LL")).otherwise(pl.lit("PS")))
    assert screened(rows, filters={"keep": {"gear": "LL"}})[1] == []


@pytest.mark.parametrize(
    "rows", [spoilt(ROW, catch=5000), spoilt(SCATTERED, catch=99), spoilt(ROW, date=date(2017, 4, 4))]
)
def test_the_analyst_can_overrule_the_screen_with_the_entry_that_it_prints(rows):
    (finding,) = screened(rows)[1]
    entries = yaml.safe_load(f"[{finding.detail.rpartition('as they stand, ')[2].removesuffix('.')}]")
    assert screened(rows, suspect=entries)[0].rows.equals(rows)


def test_shared_settings_name_no_vessel_or_file(tmp_path):
    list_names(tmp_path, SOUND.drop("file", "line"))
    entry = {"column": "catch", "years": [2021, 2023], "where": {"vessel": ["7"], "file": ["a.csv"], "month": ["7"]}}
    (shared,) = Censor(True, jobs=[str(tmp_path)]).settings({"suspect": [entry]})["suspect"]
    assert shared == entry | {"where": {"vessel": WITHHELD, "file": WITHHELD, "month": ["7"]}}


@pytest.mark.slow
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_simulated_fleet_raises_nothing(scenario):
    assert screened(logbook(scenario, seed=2, weight=len(scenario) % 2))[1] == []


@pytest.mark.parametrize("rate", [0.05 ** np.linspace(0, 1, 10), np.repeat([1, 0.1], 5), 1e-4 ** np.linspace(0, 1, 10)])
def test_a_stock_that_really_collapses_raises_nothing(rate):
    rng = np.random.default_rng(3)
    catch = rng.poisson(rng.gamma(2, SOUND["effort"] / 500 * rate[SOUND["year"] - 2014]))
    assert screened(SOUND.with_columns(catch=catch.astype(float)))[1] == []


@pytest.mark.parametrize("seed", range(5))
def test_trips_that_truly_meet_no_fish_are_kept(seed):
    chance = np.random.default_rng(seed).random(len(SOUND) // 6).repeat(6)
    assert screened(spoilt(pl.lit(chance) < (YEAR - 2014) * 0.06, catch=0))[1] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "rows",
    [
        spoilt(ROW, catch=2 * SOUND["catch"].max() + 1),
        spoilt(pl.col("trip") == "T00350", catch=12 + LINE % 6 * 3),
        spoilt(LINE % 5 > 0, effort=(EFFORT / 500).round() * 500),
        spoilt(CATCH > 7, catch=(CATCH / 5).round() * 5),
        spoilt(ROW, effort=150, catch=0),
        spoilt(LATE, effort=EFFORT * 30, catch=CATCH * 30),
        SOUND.with_columns(depth=pl.when(LATE).then(300 + LINE % 100).otherwise(30 + LINE % 20)),
        SOUND.with_columns(trip=pl.col("trip").rank("dense").over("vessel", "year").cast(pl.String)),
        SOUND.filter(YEAR.is_in([2014, 2020, 2021, 2023])),
    ],
)
def test_what_is_odd_but_true_raises_nothing(rows):
    assert screened(rows)[1] == []


FLAGS = {"effort": "hooks", "year": "year", "quarter": "quarter", "vessel": "flag", "lon": "lon", "lat": "lat"}
SURVEY = {"effort": "hook_count", "year": "year", "catch": "catch_count"}
REAL = {
    "iattc/blue_shark.csv": {**FLAGS, "catch": "BSH", "targets": ["ALB", "BET", "YFT", "SWO"]},
    "wcpfc/south_albacore.csv": {**FLAGS, "catch": "ALB", "swordfish": "SWO"},
    "iphc/sets_wide.csv": {"effort": "hooks_observed", "date": "date", "vessel": "vessel", "catch": "blue_shark"},
    "dfo_dogfish/sets.csv": SURVEY,
    "bc_yelloweye/sets.csv": SURVEY,
    "bc_dogfish/sets.csv": {"effort": "area_swept", "year": "year", "catch": "catch_weight"},
    "mixed_fishery/sets_3.csv.gz": {"effort": "effort", "year": "year", "vessel": "vessel", "catch": "sp4"},
    "changing_tactics/sets_3.csv.gz": {"effort": "hooks", "year": "year", "vessel": "vessel", "catch": "YFT"},
}


def real(shared, name):
    return read_source(Source(columns=REAL[name]), {name: shared / "data" / name}).rows


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL)
def test_sound_public_data_lose_no_row(shared, name):
    assert screened(real(shared, name))[0].suspects.is_empty()


@pytest.mark.slow
def test_taiwans_hooks_of_1985_and_1986_are_set_aside_with_no_question(shared):
    rows = read_source(Source(layout="ccsbt"), {"ccsbt": shared / "data/ccsbt/CEData_Longline.xlsx"}).rows
    taiwan = lines((pl.col("vessel") == "TW") & YEAR.is_in([1985, 1986]), rows)
    assert not withheld(assert_set_aside(rows, taiwan, "effort is mistyped or in another unit"))


@pytest.mark.slow
def test_slips_show_in_data_summed_by_cell(shared):
    rows, where = real(shared, "wcpfc/south_albacore.csv"), (pl.col("vessel") == "TW") & (YEAR >= 2015)
    assert_set_aside(
        spoilt(where, rows, effort=EFFORT / 100), lines(where, rows), "effort is mistyped or in another unit"
    )
    assert answers(spoilt(YEAR >= 2022, rows, catch=CATCH * 30))["keep"]["suspect"][0]["years"] == [2022, 2024]


@pytest.mark.slow
def test_an_enormous_catch_in_a_little_fished_cell(shared):
    rows = real(shared, "iattc/blue_shark.csv")
    at = rows["effort"].arg_min()
    result, _ = screened(rows.with_columns(rows["catch"].scatter(at, 2 * rows["catch"].max())))
    assert result.suspects["line"].to_list() == [rows["line"][at]]


@pytest.mark.slow
def test_a_tenfold_leap_in_weights_that_vary_a_thousandfold(shared):
    rows = spoilt(YEAR >= 2018, real(shared, "mixed_fishery/sets_3.csv.gz"), catch=CATCH * 10)
    assert answers(rows)["keep"]["suspect"] == [{"column": "catch", "years": [2018, 2020], "action": "keep"}]


@pytest.mark.slow
def test_a_survey_whose_sound_lines_are_short_keeps_its_sound_years(shared):
    rows = spoilt(YEAR >= 2023, real(shared, "iphc/sets_wide.csv"), effort=EFFORT * 100)
    (entry,) = answers(rows)["convert"]["suspect"]
    assert (entry["years"], entry["factor"]) == ([2023, 2025], 0.01)


def test_a_censored_fleet_is_asked_whether_a_code_is_its_cap():
    rows, model = spoilt(SCATTERED, catch=99), {"family": "censored_poisson", "censored": "catch >= 99"}
    aside, keep = answers(rows, model=model).values()
    assert screened(rows, model=model, **keep)[0].rows.equals(rows)
    assert sorted(screened(rows, model=model, **aside)[0].suspects["line"]) == sorted(lines(SCATTERED))
