"""Steps, regions, grids and several fleets, against ratios of sums and known truths."""

import json

import numpy as np
import polars as pl
import pytest
import xarray

from cpueflow.config.layers import Layer
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Finding, Kind
from cpueflow.data.prepare.overlap import check_overlap
from cpueflow.data.prepare.pooling import pool
from cpueflow.index.fitted import equal_weights
from cpueflow.model.fitting import fit
from cpueflow.workflow.project import Stack
from fleets import found_by
from in_memory import as_records
from standardising import standardise

CELLS = pl.DataFrame({"lon": [172.5, 177.5, -177.5, -172.5] * 2, "lat": [-42.5] * 4 + [-47.5] * 4})
GRID = CELLS.with_columns(area=pl.Series([1.0, 1, 3, 3] * 2), region=pl.Series(["west", "west", "east", "east"] * 2))
BOXES = {"west": {"lon": [170, 180]}, "east": {"lon": [180, -170]}}
ROLES = {name: name for name in ("catch", "effort", "year", "month", "lon", "lat")}
NO_ROWS = Finding.of(Kind.NO_ROWS).brief
RATE = 1000 * pl.sum("catch") / pl.sum("effort")


@pytest.fixture(scope="module")
def sets():
    rng, n = np.random.default_rng(0), 1500
    rows = CELLS[rng.integers(8, size=n)].with_columns(
        year=rng.integers(2001, 2004, n), month=rng.integers(1, 13, n), effort=rng.uniform(1000, 3000, n)
    )
    link = pl.when(pl.col("lon") > 0).then(0.2 * (pl.col("year") - 2001)).otherwise(1.0) + 0.05 * pl.col("month")
    mean = rows.select(link.exp() * pl.col("effort") / 500).to_series().to_numpy()
    return rows.with_columns(catch=rng.poisson(mean).astype(float), quarter=(pl.col("month") + 2) // 3)


def run(sets, folder, tables=None, formula="factor(year)", **keys):
    for name, table in (tables or {}).items():
        table.write_csv(folder / name)
    model = {"formula": formula, "family": "poisson", "adapt": True} | keys.pop("model", {})
    own = {"recipe": "custom", "data": "none.csv", "columns": ROLES, "model": model} | keys
    return found_by(lambda: standardise(sets, Stack((Layer(own),), folder).resolve(), base=folder))


def observed(sets, *by):
    regions = sets.with_columns(region=pl.when(pl.col("lon") > 0).then(pl.lit("west")).otherwise(pl.lit("east")))
    return regions.group_by(by).agg(rate=RATE, caught=pl.sum("catch")).sort(by)


def test_regional_quarters_are_the_observed_rates_and_relative_is_rate_times_area(sets, tmp_path):
    index = {"step": "quarter", "by": "region"}
    found, _ = run(sets, tmp_path, {"grid.csv": GRID}, grid={"file": "grid.csv"}, index=index)
    expected = observed(sets, "region", "year", "quarter")
    assert found.indices.select("region", "year", "period").rows() == expected[:, :3].rows()
    assert found.indices["cpue"].to_numpy() == pytest.approx(expected["rate"].to_numpy(), rel=1e-5)
    assert found.indices.group_by("region").agg(pl.mean("index"))["index"].to_numpy() == pytest.approx(1)
    stock = expected["rate"].to_numpy() * np.repeat([0.75, 0.25], 12)
    assert found.indices["relative"].to_numpy() == pytest.approx(stock / stock.sum() * 12, rel=1e-5)
    assert found.index["cpue"].to_numpy() == pytest.approx(stock.reshape(2, 3, 4).sum(0).mean(1), rel=1e-5)
    assert found.covariance[:, 3:].to_numpy() == pytest.approx(np.diag(1 / expected["caught"].to_numpy()), abs=1e-6)


@pytest.mark.parametrize("apart", [False, True])
def test_boxes_across_the_date_line_and_a_geojson_file_give_the_same_regions(sets, tmp_path, apart):
    def feature(name, west, east):
        ring = [[west, -60], [east, -60], [east, -30], [west, -30], [west, -60]]
        return {"properties": {"NAME": name}, "geometry": {"type": "Polygon", "coordinates": [ring]}}

    (tmp_path / "r.json").write_text(json.dumps({"features": [feature("west", 170, 180), feature("east", -180, -170)]}))
    boxes, file = (run(sets, tmp_path, regions=each, index={"apart": apart})[0].indices for each in (BOXES, "r.json"))
    assert boxes.equals(file)
    assert boxes.sort("region", "year")["cpue"].to_numpy() == pytest.approx(
        observed(sets, "region", "year")["rate"].to_numpy(), rel=1e-5
    )


def test_a_separate_regions_trend_has_the_error_of_its_own_catches(sets, tmp_path):
    found, told = run(sets, tmp_path, regions=BOXES, index={"apart": True})
    west = observed(sets, "region", "year").filter(region="west")
    contrast = np.eye(3) - (west["rate"] / west["rate"].sum()).to_numpy()
    expected = np.sqrt(contrast**2 @ (1 / west["caught"].to_numpy()))
    assert found.indices.filter(region="west")["se_log"].to_numpy() == pytest.approx(expected, rel=1e-3)
    assert Kind.REGIONS_FITTED_APART in told


def test_a_fishing_year_from_october_has_its_months_counted_from_there(sets, tmp_path):
    found, told = run(sets, tmp_path, index={"step": "month", "year_start": 10})
    assert found.indices.select("year", "period").rows()[::35] == [(2000, 4), (2003, 3)]
    assert found.indices["cpue"].to_numpy() == pytest.approx(observed(sets, "year", "month")["rate"], rel=1e-5)
    assert told[Kind.LACKS_SEASON].brief in found.index["flag"][0]
    assert Kind.FISHING_YEARS in told


def test_a_step_with_no_rows_is_empty_under_a_factor_and_estimated_under_a_walk(sets, tmp_path):
    gappy = sets.filter((pl.col("year") != 2002) | (pl.col("quarter") != 2))
    index = {"step": "quarter", "method": "grid"}
    found, told = run(gappy, tmp_path, index=index)
    assert found.indices.filter(year=2002, period=2).select("index", "n", "flag").row(0) == (None, 0, NO_ROWS)
    assert (told[Kind.NO_ROWS].subject, told[Kind.NO_ROWS].years) == ("indices.csv", (2002,))
    before, gap, after = (
        run(gappy, tmp_path, formula="0", model={"time_varying": "1"}, index=index)[0].indices[4:7].to_dicts()
    )
    assert gap["flag"] == Finding.of(Kind.BORROWED).brief
    assert gap["index"] == pytest.approx(np.sqrt(before["index"] * after["index"]), rel=0.02)
    assert gap["se_log"] > 2 * before["se_log"]


def test_a_region_with_no_rows_is_named_and_left_empty(sets, tmp_path):
    found, told = run(sets, tmp_path, regions=BOXES | {"far": {"lon": [0, 10]}})
    assert found.indices.filter(region="far").select("index", "flag").rows() == [(None, NO_ROWS)] * 3
    assert told[Kind.EMPTY_REGION].facts["name"] == "far"


def warm(table):
    return table.with_columns(
        sst=20 + (pl.col("lat") + 45) / 2 - (pl.col("year") - 2001) + pl.col("lon").abs() / 20 - 9
    )


@pytest.mark.parametrize("source", ["grid", "table", "netcdf"])
def test_habitat_is_predicted_at_the_grids_values_and_a_mask_takes_ground_away(sets, tmp_path, source):
    sets = warm(sets).with_columns(catch=(0.3 * (pl.col("sst") - 20)).exp() * pl.col("effort"))
    ocean = warm(pl.DataFrame({"year": [2001, 2002, 2003]}).join(GRID, how="cross"))
    keys = {"grid": {"file": "grid.csv", "mask": "sst > 17"}, "model": {"family": "gamma"}}
    sets = sets.with_columns(pl.col("catch") * np.random.default_rng(1).lognormal(0, 0.001, sets.height))
    if source == "grid":
        keys["covariates"] = ["sst"]
    else:
        sets, keys["environment"] = sets.drop("sst"), {"sst": "sst.csv" if source == "table" else "sst.nc"}
        # Packed, from north to south, from 0 to 360, and with a level of depth, as such files are.
        axes = {"time": np.array(["2001-07", "2002-07", "2003-07"], "datetime64[ns]"), "zlev": [0.0]}
        axes |= {"latitude": [-42.5, -47.5], "longitude": [172.5, 177.5, 182.5, 187.5]}
        packing = {"sst": {"dtype": "int16", "scale_factor": 0.001, "_FillValue": -1}}
        array = xarray.DataArray(ocean["sst"].to_numpy().reshape(3, 1, 2, 4), axes, name="sst")
        array.to_netcdf(tmp_path / "sst.nc", encoding=packing)
    tables = {"grid.csv": ocean if source == "grid" else GRID, "sst.csv": ocean}
    found, _ = run(sets, tmp_path, tables, "factor(year) + sst", **keys)
    stock = (pl.col("area") * (pl.col("sst") > 17) * (0.3 * pl.col("sst")).exp()).sum()
    truth = ocean.group_by("year").agg(stock=stock).sort("year")["stock"].to_numpy()
    assert found.index["index"].to_numpy() == pytest.approx(truth / truth.mean(), rel=1e-3)


def test_a_mask_in_celsius_is_not_applied_to_kelvin(sets, tmp_path):
    ocean = warm(pl.DataFrame({"year": [2001, 2002, 2003]}).join(GRID, how="cross"))
    tables = {"grid.csv": GRID, "sst.csv": ocean.with_columns(pl.col("sst") + 273.15)}

    def index(mask, **keys):
        keys = {"environment": {"sst": {"file": "sst.csv", **keys}}, "grid": {"file": "grid.csv", "mask": mask}}
        return run(sets, tmp_path, tables, **keys)[0].index["index"].to_numpy()

    with pytest.raises(UserError, match="celsius: true"):
        index("lat < -45 | 17 < sst")
    rates = observed(sets, "year")["rate"].to_numpy()
    stock = (
        rates * ocean.filter(pl.col("sst") > 17).group_by("year").agg(pl.sum("area")).sort("year")["area"].to_numpy()
    )
    for found in (index("sst > 17", celsius=True), index("sst - 273.15 > 17")):
        assert found == pytest.approx(stock / stock.mean(), rel=1e-4)


def test_gaps_in_a_mask_that_come_and_go_are_refused(sets, tmp_path):
    ocean = pl.DataFrame({"year": [2001, 2002, 2003]}).join(GRID, how="cross")
    clouded = ocean.with_columns(sst=pl.when((pl.col("year") != 2002) | (pl.col("lon") < 0)).then(20))
    with pytest.raises(UserError, match=r"in year 2002.*no value in 25% of the ground"):
        run(sets, tmp_path, {"grid.csv": clouded}, grid={"file": "grid.csv", "mask": "sst > 17"})


def test_a_catchability_covariate_is_held_though_the_grid_has_it(sets, tmp_path):
    sets = warm(sets).with_columns(catch=(0.3 * (pl.col("sst") - 20)).exp() * pl.col("effort"))
    sets = sets.with_columns(pl.col("catch").round())
    ocean = warm(pl.DataFrame({"year": [2001, 2002, 2003]}).join(GRID, how="cross"))
    index = {"method": "grid", "catchability": {"sst": 20}}
    keys = {"covariates": ["sst"], "grid": {"file": "grid.csv"}, "index": index}
    found, _ = run(sets, tmp_path, {"grid.csv": ocean}, "factor(year) + sst", **keys)
    assert found.index["cpue"].to_numpy() == pytest.approx(1000, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "grid", "message"),
    [
        ({"regions": BOXES | {"mid": {"lon": [179, -179]}}}, None, "west and mid overlap, from lon 179 to 180"),
        ({"regions": {"far": {"lon": [0, 10]}}}, None, "No row lies in any region"),
        ({"index": {"by": "zone"}}, None, "nothing says where the regions are"),
        ({"index": {"by": "zone"}}, GRID, "grid.csv has no column 'zone'"),
        ({}, GRID.with_columns(sst=pl.Series([None, *[20.0] * 7])), "no value of sst in 1 of its 8 rows.*lon 172.5"),
        ({}, pl.DataFrame({"year": [2001, 2002]}).join(GRID, how="cross"), "no cells for year 2003"),
        ({"grid": {"file": "grid.csv", "mask": "depth > 5"}}, GRID, "the grid has no column 'depth'"),
    ],
)
def test_regions_and_grids_that_cannot_be_right_are_refused(sets, tmp_path, keys, grid, message):
    own = {"covariates": ["sst"], "index": {"method": "grid"}} | (
        {} if grid is None else {"grid": {"file": "grid.csv"}}
    )
    with pytest.raises(UserError, match=message):
        run(warm(sets), tmp_path, {} if grid is None else {"grid.csv": grid}, "factor(year) + sst", **own | keys)


def test_equal_strata_give_the_mean_of_the_cells_means_and_its_true_variance():
    rng, counts = np.random.default_rng(0), np.array([400, 20, 5, 400, 20, 5])
    rows = pl.DataFrame({"year": np.repeat([1, 1, 1, 2, 2, 2], counts), "cell": np.repeat([*"abcabc"], counts)})
    rows = rows.with_columns(y=rng.normal(size=rows.height))
    weights = equal_weights(rows, "cell", "year")
    model = fit("y ~ 0 + factor(year)", rows, weights=weights, robust_errors=True)
    means = rows.group_by("year", "cell").agg(pl.mean("y")).group_by("year").agg(pl.mean("y")).sort("year")["y"]
    assert model.part().coefficients == pytest.approx(means.to_numpy(), abs=1e-6)
    share = (1 / counts[:3]).sum() / 9
    variance = np.average(model.residuals("response").to_numpy() ** 2, weights=weights) / (1 - share)
    assert np.diag(model.part().covariance) == pytest.approx(variance * share, rel=1e-4)
    assert np.diag(model.refit(standard_errors=True).part().covariance) == pytest.approx(variance * share, rel=1e-4)


def test_totals_of_unequal_effort_get_a_dispersion_that_follows_effort(tmp_path):
    rng, n = np.random.default_rng(0), 1200
    effort = np.exp(rng.uniform(0, np.log(1000), n))
    rows = CELLS[rng.integers(8, size=n)].with_columns(
        year=rng.integers(2001, 2004, n), month=1, quarter=1, effort=effort
    )
    rows = rows.with_columns(catch=effort * np.exp(rng.normal(-0.5 / effort, effort**-0.5)))
    model = {"family": "lognormal", "aggregated": True}
    found, told = run(rows, tmp_path, formula="factor(year) + ns(effort, 3)", model=model)
    assert found.model.spec.formula == "catch ~ factor(year)"
    assert found.model.parameters.filter(pl.col("term").str.contains("effort"))["estimate"][0] == pytest.approx(
        -0.5, abs=0.03
    )
    assert Kind.TOTALS_WEIGHTED in told
    assert Kind.TOTALS_UNWEIGHTED in run(rows, tmp_path, model={"family": "lognormal"})[1]


@pytest.mark.parametrize(
    ("is_second", "kind"),
    [(pl.col("year") == 2003, Kind.FLEET_APART_IN_TIME), (pl.col("lon") == 172.5, Kind.FLEET_APART_IN_PLACE)],
)
def test_a_fleet_that_never_met_the_others_is_named(sets, is_second, kind):
    apart = sets.with_columns(fleet=pl.when(is_second).then(pl.lit("B")).otherwise(pl.lit("A")))
    assert found_by(lambda: check_overlap(apart))[1][kind].levels == ("B",)
    assert not found_by(lambda: check_overlap(apart.with_columns(pl.col("fleet").shuffle(1))))[1]


def test_the_share_of_the_index_from_unfished_cells_is_their_share_of_the_area(sets, tmp_path):
    left = sets.filter((pl.col("year") < 2003) | (pl.col("lon") > 0))
    keys = {"grid": {"file": "grid.csv"}, "index": {"method": "grid"}}
    found, told = run(left, tmp_path, {"grid.csv": GRID}, **keys)
    assert found.index["unfished"].to_list() == [0, 0, 0.75]
    assert told[Kind.MOSTLY_UNFISHED].years == (2003,)


def test_a_few_zeros_leave_the_encounter_part_the_one_factor_that_explains_them(sets, tmp_path):
    is_empty = (pl.col("lon") == 172.5) & (pl.col("lat") == -42.5) & (pl.col("month") < 3)
    rows = sets.with_columns(catch=(pl.col("catch") + 1) * ~is_empty)
    keys = {"derived": {"cell": {"kind": "cell"}}, "model": {"family": "delta_gamma"}, "index": {"step": "month"}}
    rows = rows.with_columns(pl.col("month").shuffle(1)).with_columns(quarter=(pl.col("month") + 2) // 3)
    found, told = run(rows, tmp_path, formula="factor(year) + cell", **keys)
    assert found.model.spec.zero_formula == "cell"
    assert Kind.RARE_ZEROS in told


@pytest.mark.parametrize(
    "keys",
    [
        {"model": {"year_interactions": "random"}},
        {"selection": {"strategy": "forward", "least_reduction": 0.9}},
        {"model": {"tailor": True, "spatial": True, "spatiotemporal": "ar1"}, "mesh": {"knots": 4}},
    ],
)
def test_regions_keep_their_own_trends_through_random_years_a_search_and_a_simpler_model(sets, tmp_path, keys):
    found, _ = run(sets, tmp_path, regions=BOXES, **keys)
    expected = observed(sets, "region", "year")["rate"].to_numpy()
    assert found.indices.sort("region", "year")["cpue"].to_numpy() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("strategy", ["forward", "stepwise"])
def test_no_search_drops_the_fleets_catchability(sets, tmp_path, strategy):
    rows = sets.with_columns(fleet=(pl.int_range(pl.len()) % 2).cast(pl.String))
    found, _ = run(rows, tmp_path, columns=ROLES | {"fleet": "fleet"}, selection={"strategy": strategy})
    assert found.model.spec.formula == "catch ~ factor(year) + fleet"


def test_a_year_that_the_grid_has_in_part_is_adjusted_for_season_and_blank_cells_can_be_masked(sets, tmp_path):
    rows = sets.filter((pl.col("year") < 2003) | (pl.col("quarter") < 3))
    rows = rows.with_columns(catch=1000.0 * pl.col("quarter"), effort=1000.0)
    ocean = rows.select("year", "quarter").unique().join(CELLS, how="cross").with_columns(sst=20.0)
    land = pl.DataFrame({"lon": [100.0], "lat": -42.5, "area": 1.0, "region": "west"})
    keys = {"environment": {"sst": "sst.csv"}, "grid": {"file": "grid.csv", "mask": "sst > 16"}}
    tables = {"grid.csv": pl.concat([GRID, land]), "sst.csv": ocean}
    found, told = run(rows, tmp_path, tables, "factor(year) + factor(quarter)", **keys)
    assert found.index["index"].to_numpy() == pytest.approx(1, abs=1e-5)
    assert found.index["flag"].to_list() == [None, None, told[Kind.LACKS_SEASON].brief]
    assert told[Kind.MASK_HAS_GAPS].facts == {"count": 10, "total": 90}


def test_trips_of_one_name_in_two_fleets_stay_two_and_a_covariate_called_fleet_splits_nothing(sets):
    rows = sets.head(4).with_columns(trip=pl.lit("1"), fleet=pl.Series([*"AABB"]))
    joint, plain = (pool([as_records(rows)], [], 1, has_fleets).read.rows["trip"] for has_fleets in (True, False))
    assert (joint.to_list(), plain.to_list()) == (["A/1", "A/1", "B/1", "B/1"], ["1"] * 4)
