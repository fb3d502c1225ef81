import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

from cpueflow.config.preparing import Preparing, Simulate
from cpueflow.config.reading import Source
from cpueflow.core import findings
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind
from cpueflow.data.prepare.clusters import NO_TARGET_CATCH
from cpueflow.data.prepare.collinearity import association, check_collinearity
from cpueflow.data.prepare.rows import prepare
from cpueflow.data.simulate import COLUMNS, simulate
from in_memory import as_read

ROWS = as_read(simulate(Simulate(ocean="pacific", scenario="mixed"), np.random.default_rng(1)))
RATIO = {"kind": "classes", "of": "swordfish", "per": ["swordfish", "catch"], "breaks": [k / 10 for k in range(1, 10)]}


def sets(**columns):
    n = len(next(iter(columns.values())))
    usual = {"id": range(n), "year": [2000] * n, "catch": [1.0] * n, "effort": [1e3] * n}
    return pl.DataFrame(usual | columns, strict=False)


def prepared(rows, needs=None, **settings):
    return prepare(rows, Preparing(**settings), 1, needs)


def factor(rows, **settings):
    return prepared(rows, derived={"made": settings}).rows.sort("id")["made"].to_list()


def test_gear_classes_are_closed_on_the_left():
    rows = sets(hbf=[4.0, 5, 9, 10, 14, 15])
    assert factor(rows, kind="classes", of="hbf", breaks=[5, 10, 15], labels=list("smdu")) == list("smmddu")


def test_ratio_classes_put_one_on_top_and_count_zero_over_zero():
    rows = sets(swordfish=[0, 0.3, 2.1, 5, 0], catch=[4, 0.7, 4.9, 0, 0])
    assert factor(rows, **RATIO) == ["<0.1", "0.3 to <0.4", "0.3 to <0.4", "≥0.9"]
    removed = prepared(rows, derived={"ratio": RATIO}).removed
    assert removed.select("filter", "rows").rows() == [("undefined ratio", 1), ("kept", 4)]


def test_rows_are_not_lost_to_a_factor_that_no_model_uses():
    assert len(prepared(sets(swordfish=[0.0, 1], catch=[0.0, 1]), needs=[], derived={"ratio": RATIO}).rows) == 2


def test_quartile_classes_are_those_of_pandas():
    rate = np.random.default_rng(2).gamma(2, size=203)
    expected = pd.qcut(rate, 4, labels=["Q1", "Q2", "Q3", "Q4"]).tolist()
    assert factor(sets(tunas=rate), kind="quantiles", of="tunas", per="effort") == expected


def test_quartiles_that_tie_at_zero_merge_and_their_cuts_are_stored():
    made = prepared(sets(tunas=[0.0] * 6 + [1, 2, 3]), derived={"Tqr": {"kind": "quantiles", "of": "tunas"}})
    assert made.rows.sort("id")["Tqr"].to_list() == ["Q1"] * 6 + ["Q2", "Q3", "Q3"]
    assert made.cuts == {"Tqr": [0, 1]}


def test_cells_regions_presence_and_combinations():
    rows = sets(lon=[-0.1, 0, 179.9, -180], lat=[-0.1, 0, 5, -5], lightsticks=[0.0, 1, 300, 0], quarter=[1, 2, 3, 4])
    assert factor(rows, kind="cell") == ["2.5S 2.5W", "2.5N 2.5E", "7.5N 177.5E", "2.5S 177.5W"]
    regions = {"north": {"lat": (0, 90)}, "far": {"lon": (170, -170)}}
    assert factor(rows, kind="region", regions=regions) == ["elsewhere", "north", "north", "far"]
    assert factor(rows, kind="presence", of="lightsticks") == ["no", "yes", "yes", "no"]
    assert factor(rows, kind="combination", of=["year", "quarter"]) == ["2000-1", "2000-2", "2000-3", "2000-4"]


def test_a_factor_named_like_a_role_only_stands_in_for_it():
    derived = {"area": {"kind": "cell", "size": 10}}
    rows = sets(lon=[1.0, 11], lat=[1.0, 1], area=["A", "A"])
    assert prepared(rows, derived=derived).rows["area"].to_list() == ["A", "A"]
    assert prepared(rows.drop("area"), derived=derived).rows["area"].to_list() == ["5N 5E", "5N 15E"]


def test_a_factor_without_its_role_is_left_out_but_a_misspelt_one_is_refused():
    with findings.collecting() as given:
        assert "ratio" not in prepared(sets(hbf=[1.0]), derived={"ratio": RATIO}).rows
    assert [(it.kind, it.facts["absent"]) for it in given] == [(Kind.FACTOR_LEFT_OUT, ["swordfish"])]
    with pytest.raises(UserError, match="Did you mean 'hbf'"):
        factor(sets(hbf=[1.0]), kind="presence", of="hbff")


def test_merges_follow_a_chain_and_refuse_a_circle():
    rows = sets(area=["55", "56", "57", "58"], depth=[1.0, 2, 3, 4])
    merged = prepared(rows, merge={"area": {55: 56, 56: 57}, "depth": {1: 2}}).rows.sort("id")
    assert merged.select("area", "depth").rows() == [("57", 2), ("57", 2), ("57", 3), ("58", 4)]
    with pytest.raises(UserError, match="circle"):
        prepared(rows, merge={"area": {55: 56, 56: 55}})


def test_what_derives_from_the_catch_is_known_without_the_data():
    settings = Preparing(
        clusters={},
        derived={
            "ratio": RATIO,
            "by_gear": {"kind": "combination", "of": ["ratio", "gear"]},
            "Tqr": {"kind": "quantiles", "of": "tunas", "per": "effort"},
        },
    )
    assert settings.from_response(Source(columns=COLUMNS)) == ["ratio", "by_gear"]
    assert {"cluster", "Tqr"} <= set(settings.from_response(Source(columns={**COLUMNS, "catch": "BET"})))
    assert set(settings.prepared_columns(Source(columns=COLUMNS))) == set(prepare(ROWS, settings, 1).rows.columns)


def test_a_trip_sums_its_sets_across_the_date_line():
    rows = sets(
        trip=["a", "a", "a", "b"],
        effort=[1000.0, 1000, 6000, 500],
        catch=[1.0, 2, 3, 4],
        lon=[179.0, 179, -179, 10],
        lat=[0.0, 0, 4, 1],
        area=["W", "W", "E", "Z"],
    )
    made = prepared(rows, trips=True)
    trips = made.rows.sort("trip").select("catch", "effort", "lon", "lat", "area")
    assert trips.rows() == [(6, 8000, -179.5, 3, "E"), (4, 500, 10, 1, "Z")]
    assert made.removed["rows"].sum() == 4


def test_missing_values_are_never_summed_or_clustered_as_zeros():
    rows = sets(
        trip=["a", "a", "b", None],
        species_A=[1.0, None, 2, 2],
        species_B=[1.0, 1, 0, 0],
        hbf=[None, 8.0, None, 1],
        gear=[None, "x", None, "x"],
    )
    made = prepared(rows, needs=[], trips=True, clusters={})
    assert made.rows.sort("trip").select("species_A", "hbf", "gear", "cluster").rows() == [
        (None, 8, "x", None),
        (2, None, None, "A"),
    ]
    assert made.removed.select("filter", "rows").rows() == [("missing trip", 1), ("kept", 3)]


def test_trips_that_each_vessel_or_year_numbers_from_one_stay_apart():
    rows = sets(trip=["1"] * 5, vessel=list("aaaab"), year=[2000, 2000, 2001, 2002, 2000])
    assert prepared(rows).rows["trip"].n_unique() == 4
    assert sorted(prepared(rows, trips=True).rows["catch"]) == [1, 1, 1, 2]


def test_zero_catches_are_counted_up_to_the_limit_and_then_stop_the_run():
    rows = sets(catch=[0.0] + [1.0] * 19)
    assert prepared(rows, zeros={"exclude": True}).removed.select("filter", "rows").row(0) == ("zero catch", 1)
    with pytest.raises(UserError, match=r"1 of 19 rows \(5.3%\).*delta or Tweedie"):
        prepared(rows.head(19), zeros={"exclude": True})


def test_clusters_recover_the_simulated_targets_by_name():
    rows = prepared(ROWS, clusters={}).rows
    assert (rows["cluster"] == rows["target_group"]).mean() > 0.95


def test_rows_with_no_target_catch_are_a_class_and_clusters_are_capped():
    rows = prepared(sets(species_A=[0.0, 5, 0, 2], species_B=[0.0, 0, 1, 0]), clusters={}).rows
    assert rows.sort("id")["cluster"].to_list() == [NO_TARGET_CATCH, "A", "B", "A"]


def test_clusters_that_share_a_dominant_species_have_different_names():
    assert len(prepared(ROWS, clusters={"number": 15, "restarts": 1}).centres) == 15


@pytest.mark.slow
def test_pinned_centres_give_old_rows_their_old_clusters_when_years_are_added():
    old = prepared(ROWS.filter(pl.col("year") < 2018), clusters={"number": 6})
    new = prepared(ROWS, clusters={"centres": old.centres})
    assert new.rows.filter(pl.col("year") < 2018)["cluster"].equals(old.rows["cluster"])
    with pytest.raises(UserError, match=r"clusters\.centres"):
        prepared(ROWS.drop("species_ALB"), clusters={"centres": old.centres})


@pytest.mark.slow
@pytest.mark.parametrize("trips", [False, True])
@pytest.mark.parametrize("seed", [1, 2])
def test_order_units_names_and_origin_change_no_row_cluster_or_class(trips, seed):
    settings = {
        "trips": trips,
        "clusters": {"number": 6},
        "derived": {"Sqr": {"kind": "quantiles", "of": "swordfish", "per": "effort"}},
    }
    changed = ROWS.sample(fraction=1, shuffle=True, seed=seed).with_columns(
        pl.col("vessel", "trip").str.reverse(),
        effort=pl.col("effort") / 1000,
        lon=(pl.col("lon") + 65 * seed + 180) % 360 - 180,
    )
    first, second = (prepared(rows, **settings).rows for rows in (ROWS, changed.select(reversed(changed.columns))))
    assert first.select("date", "catch", "cluster", "Sqr").equals(second.select("date", "catch", "cluster", "Sqr"))
    np.testing.assert_allclose(first.select("x_km", "y_km"), second.select("x_km", "y_km"), atol=0.002)


def test_associations_agree_with_scipy():
    rng = np.random.default_rng(3)
    a = rng.integers(0, 4, 20_000)
    b, x = (a + (rng.random(len(a)) < 0.3)) % 3, a + rng.normal(size=len(a))
    text_a, text_b = pl.Series(a).cast(pl.String), pl.Series(b).cast(pl.String)
    cramer = stats.contingency.association(stats.contingency.crosstab(a, b).count)
    assert association(text_a, text_b) == pytest.approx(cramer, abs=1e-3)
    assert association(pl.Series(x), text_a) == pytest.approx(np.sqrt(1.25 / 2.25), abs=0.01)
    assert association(pl.Series(-x), pl.Series(a)) == pytest.approx(stats.pearsonr(x, a).statistic)


def test_many_levels_alone_make_no_association():
    a, b = (pl.Series(values).cast(pl.String) for values in np.random.default_rng(4).integers(0, 100, (2, 300)))
    assert association(a, b) < 0.15


def test_a_factor_confounded_with_year_is_a_warning():
    def warnings(rows):
        with findings.collecting() as given:
            check_collinearity(rows, {})
        return [finding for finding in given if finding.level == "warning"]

    assert warnings(ROWS) == []
    [warning] = warnings(ROWS.with_columns(gear=(pl.col("year") > 2018).cast(pl.String)))
    assert (warning.kind, warning.facts["columns"]) == (Kind.COLLINEAR_WITH_YEAR, ["gear (1.00)"])
