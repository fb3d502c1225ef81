import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from cpueflow.config.preparing import Filters, Simulate
from cpueflow.core import findings
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind
from cpueflow.data.prepare.filters import apply_filters, canonical_order
from cpueflow.data.simulate import simulate
from in_memory import as_read

ROWS = as_read(simulate(Simulate(ocean="pacific", scenario="under_reporting"), np.random.default_rng(1)))


def sets(**columns):
    n = len(next(iter(columns.values())))
    usual = {"id": range(n), "year": [2000] * n, "catch": [1.0] * n, "effort": [1e3] * n}
    return pl.DataFrame(usual | columns, strict=False)


def kept(rows, observer=None, **filters):
    return apply_filters(rows, Filters(**filters), observer).rows["id"].to_list()


def found(rows, **filters):
    with findings.collecting() as given:
        apply_filters(rows, Filters(**filters))
    return {finding.kind: finding for finding in given}


def test_every_row_and_all_effort_and_catch_are_accounted_for_in_each_year():
    filters = Filters(
        years=(2015, None),
        regions={"west": {"lon": (165, -165)}},
        closures={"spring": {"lat": (10, 20), "months": [3, 4, 5]}},
        ranges={"hbf": (4, 18)},
        drop={"experiment": "yes"},
        commonest="gear",
        activity={"min_rows": 55},
        reporting_rate={"threshold": 0.5},
    )
    filtered = apply_filters(ROWS, filters)
    assert filtered.removed["filter"].n_unique() == 8
    for column in ("rows", "effort", "catch"):
        left, read = (rows.with_columns(rows=1) for rows in (filtered.rows, ROWS))
        for year in range(2014, 2024):
            parts = [table.filter(year=year)[column].sum() for table in (filtered.removed, left)]
            assert sum(parts) == read.filter(year=year)[column].sum()


@pytest.mark.parametrize("box", [(170, -170), (170, 190)])
def test_a_box_crosses_the_date_line_and_holds_its_edges(box):
    rows = sets(lon=[169.9, 170, 179.5, -180, -170, -169.9, 0, 175], lat=[0, 0, 0, 5, -5, 0, 0, 5.1])
    assert kept(rows, regions={"a": {"lon": box, "lat": (-5, 5)}}) == [1, 2, 3, 4]


def test_a_box_may_be_one_meridian_or_one_parallel():
    rows = sets(lon=[2.5, 2.5, 7.5], lat=[-2.5, 2.5, 2.5])
    assert kept(rows, regions={"a": {"lon": (2.5, 2.5)}}) == [0, 1]
    assert kept(rows, regions={"a": {"lat": (2.5, 2.5)}}) == [1, 2]
    assert kept(rows, regions={"a": {"lon": (2.5, 2.5), "lat": (2.5, 2.5)}}) == [1]


def test_a_box_round_the_whole_globe_holds_every_longitude():
    rows = sets(lon=[-180.0, -1, 0, 179], lat=[0.0] * 4)
    assert (
        kept(rows, regions={"a": {"lon": (-180, 180)}}) == kept(rows, regions={"a": {"lon": (0, 360)}}) == [0, 1, 2, 3]
    )


@pytest.mark.parametrize("east", [-170, 190])
def test_a_polygon_crosses_the_date_line(east):
    rng = np.random.default_rng(2)
    lon, lat = rng.uniform(160, 200, 500), rng.uniform(-5, 25, 500)
    triangle = {"polygon": [(east, 0), (170, 0), (170, 20)]}
    expected = np.flatnonzero((lon >= 170) & (lat >= 0) & (lon - 170 + lat <= 20)).tolist()
    assert kept(sets(lon=(lon + 180) % 360 - 180, lat=lat), regions={"a": triangle}) == expected


def test_a_polygon_that_crosses_itself_is_refused():
    with pytest.raises(UserError, match=r"filters\.regions\.bow.*crosses itself"):
        kept(sets(lon=[1.0], lat=[1.0]), regions={"bow": {"polygon": [(0, 0), (2, 2), (2, 0), (0, 2)]}})


def test_a_closure_spares_the_gear_and_bait_that_it_exempts():
    gear, bait = ["circle", "circle", "J", None, "J", "buoy"], ["squid", "other", "squid", "squid", "other", None]
    rows = sets(lon=[1.0, 1, 1, 1, 9, 1], lat=[0.0] * 6, gear=gear, bait=bait)

    def closures(exempt):
        return {"distant": {"lon": (0, 2), "exempt": exempt}}

    allowed = {"gear": "circle", "bait": ["squid", "mackerel"]}
    assert kept(rows, closures=closures(allowed)) == [0, 4]
    assert kept(rows, closures=closures([allowed, {"gear": "buoy"}])) == [0, 4, 5]
    assert found(rows, closures=closures(allowed))[Kind.VALUES_ABSENT].levels == ("mackerel",)
    assert kept(rows.drop("gear"), closures=closures(allowed)) == [4]
    assert found(rows.drop("gear"), closures=closures(allowed))[Kind.SETTING_LACKS_COLUMN].facts["column"] == "gear"
    with pytest.raises(UserError, match="Did you mean 'bait'"):
        kept(rows, closures=closures({"bate": "squid"}))


def test_a_closure_is_cut_from_its_months_in_every_year():
    rows = sets(year=[1995, 1995, 2010, 2010, 2010], month=[6, 7, 6, 5, 6], lon=[1.0, 1, 1, 1, 9], lat=[0.0] * 5)
    closures = {"june": {"lon": (0, 2), "months": [6]}}
    assert kept(rows, closures=closures) == [1, 3, 4]
    by_quarter = rows.drop("month").with_columns(quarter=pl.Series([2, 3, 2, 2, 2]))
    assert kept(by_quarter, closures=closures) == [1, 4]
    assert Kind.CLOSURE_LACKS_MONTH in found(by_quarter, closures=closures)


def test_values_match_as_numbers_in_a_numeric_column_and_as_text_in_a_label():
    rows = sets(vessel=["007", "7", "8"], hbf=[7.0, 8.0, 7.5])
    assert kept(rows, keep={"vessel": "007"}) == [0]
    assert kept(rows, drop={"hbf": [7]}) == [1, 2]
    assert found(rows, drop={"hbf": [9]})[Kind.VALUES_ABSENT].levels == ("9",)
    assert "secret" not in found(rows, drop={"vessel": ["secret"]})[Kind.VALUES_ABSENT].message


def test_a_range_is_closed_and_counts_missing_values_apart():
    filtered = apply_filters(sets(hbf=[2.0, 3, 25, 26, None]), Filters(ranges={"hbf": (3, 25)}))
    assert filtered.rows["id"].to_list() == [1, 2]
    assert filtered.removed.select("filter", "rows").rows() == [("missing hbf", 1), ("range of hbf", 2)]


def test_a_vessel_needs_both_its_rows_and_its_years():
    rows = sets(vessel=list("aaabbccc"), year=[1, 1, 2, 1, 2, 1, 1, 1])
    assert kept(rows, activity={"min_rows": 3, "min_years": 2}) == [0, 1, 2]


def test_the_reporting_rate_is_that_of_a_vessels_trip_within_a_year():
    rows = sets(vessel=list("aaaabb"), trip=["1"] * 6, year=[1, 1, 2, 2, 1, 1], catch=[3.0, 0, 0, 0, 0, 0])
    assert kept(rows, reporting_rate={"threshold": 0.5}) == [0, 1]
    assert Kind.RATE_FILTER_SELECTS in found(rows, reporting_rate={"threshold": 0.5})


def test_the_reporting_rate_falls_back_to_the_vessel_year():
    rows = sets(vessel=list("aaaabb"), trip=list("112233"), catch=[1.0, 1, 0, 0, 0, 0])
    assert kept(rows, reporting_rate={"threshold": 0.5}) == [0, 1]
    assert kept(rows.drop("trip"), reporting_rate={"threshold": 0.5}) == [0, 1, 2, 3]


def test_the_threshold_is_the_first_quartile_of_the_observers_trips():
    # Rates of 0.2, 0.6, 0.8 and 1, for which R's quantile(x, 0.25) is 0.5.
    catch = [float(k < positive) for positive in (1, 3, 4, 5) for k in range(5)]
    observer = sets(trip=np.repeat(list("abcd"), 5), catch=catch)
    rows = sets(trip=list("xxyyy"), catch=[1.0, 0, 1, 0, 0])
    filtered = apply_filters(rows, Filters(reporting_rate={}), observer)
    assert filtered.threshold == pytest.approx(0.5)
    assert filtered.rows["id"].to_list() == [0, 1]
    assert kept(rows, observer, reporting_rate={"threshold": 0.1}) == kept(rows, reporting_rate={}) == [0, 1, 2, 3, 4]


def test_a_level_that_loses_every_row_is_logged():
    gear, vessel = ["a"] * 3 + ["rare"] * 3 + ["lone"], [*"xyzxyz", "secret"]
    rows = sets(gear=gear, hbf=[5.0] * 3 + [30] * 4, year=[1] * 3 + [2] * 4, vessel=vessel)
    given = found(rows, ranges={"hbf": (3, 25)})
    assert (given[Kind.LEVELS_LOST].levels, given[Kind.LEVELS_LOST].secret) == (("rare",), ("lone",))
    assert given[Kind.FILTER_EMPTIES_YEARS].years == (2,)
    assert not any("secret" in finding.message for finding in given.values())


def test_an_unmapped_role_is_left_out_but_a_misspelt_column_is_refused():
    rows = sets(depth=[1.0, 2])
    assert Kind.SETTING_LACKS_COLUMN in found(rows, ranges={"hbf": (3, 25)})
    with pytest.raises(UserError, match="Did you mean 'depth'"):
        kept(rows, ranges={"dept": (0, 1)})


def test_a_filter_that_leaves_nothing_says_what_the_rows_hold():
    with pytest.raises(UserError, match=r"removes all 2,400 rows.*2014 to 2023: change filters\.years"):
        apply_filters(ROWS, Filters(years=(1990, 1999)))


def test_the_canonical_order_ignores_the_order_of_rows_and_columns():
    shuffled = ROWS.sample(fraction=1, shuffle=True, seed=3).select(reversed(ROWS.columns))
    assert_frame_equal(canonical_order(shuffled), canonical_order(ROWS))


def test_values_match_as_they_were_copied_from_the_file():
    rows = sets(vessel=["第18", "São", "other"], experiment=["TRUE", "FALSE", "FALSE"])
    assert kept(rows, keep={"vessel": ["第１８", "Sa\u0303o"]}) == [0, 1]
    assert kept(rows, drop={"experiment": True}) == [1, 2]
