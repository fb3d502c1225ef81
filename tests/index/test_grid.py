import numpy as np
import polars as pl
import pytest

from cpueflow.config.modelling import Index, Modelling
from cpueflow.core.findings import Kind
from cpueflow.index.bootstrap import bootstrap, joint_draws
from cpueflow.index.estimator import Estimator
from cpueflow.index.index_table import fleet_tables
from cpueflow.index.places import Places, share_of_place
from cpueflow.model.meshes.mesh import Mesh
from cpueflow.selection.fitter import Fitter
from fleets import found_by, spec

CENTRES = pl.DataFrame({"x_km": np.repeat(np.arange(5), 4) * 200.0, "y_km": np.tile(np.arange(4), 5) * 200.0})
GRID = CENTRES.with_columns(lon=pl.col("x_km") / 111, lat=pl.col("y_km") / 111, area=1 + pl.col("y_km") / 200)


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    n = 1500
    rows = CENTRES[rng.integers(20, size=n)].with_columns(
        year=rng.integers(2001, 2005, n),
        gear=rng.choice(["deep", "shallow"], n, p=[0.7, 0.3]),
        effort=rng.uniform(1, 3, n),
    )
    link = (pl.col("x_km") / 250).sin() + 0.2 * (pl.col("year") - 2001) * (pl.col("gear") == "shallow") + 0.5
    mean = rows.select(link.exp() * pl.col("effort")).to_series().to_numpy()
    return rows.with_columns(catch=rng.poisson(mean).astype(float), area=(pl.col("x_km") > 300).cast(pl.String))


def estimator(rows, formula, spatial=False, **index):
    fitter = Fitter(rows, Mesh.from_points(CENTRES.to_numpy(), 20))
    model = fitter.fit(fitter.resolve(spec(formula=formula, family="poisson", spatial=spatial)))
    return Estimator(model, Index(method="grid", **index), GRID)


def rates(rows, *by):
    return rows.group_by(by).agg(rate=1000 * pl.col("catch").sum() / pl.col("effort").sum()).sort(by)["rate"].to_numpy()


def test_gear_classes_are_averaged_with_the_same_weights_in_every_year(rows):
    shares = rows["gear"].value_counts(normalize=True).sort("gear")["proportion"].to_numpy()
    expected = rates(rows, "year", "gear").reshape(4, 2) @ shares
    assert estimator(rows, "factor(year) * gear").values() == pytest.approx(expected, rel=1e-5)


def test_a_class_missing_from_one_year_is_left_out_of_all_by_name(rows):
    thin = rows.filter((pl.col("year") != 2002) | (pl.col("gear") == "deep"))
    found = estimator(thin, "factor(year) * gear")
    assert found.values() == pytest.approx(rates(thin.filter(gear="deep"), "year"), rel=1e-5)
    assert found_by(found.explain)[1][Kind.CLASSES_LEFT_OUT].levels == ("shallow",)


@pytest.mark.parametrize("family", ["poisson", "delta_gamma"])
def test_a_class_with_two_empty_sets_in_a_year_does_not_pull_that_year_down(rows, family):
    in_cell = (pl.col("year") == 2002) & (pl.col("gear") == "shallow")
    thin = pl.concat([rows.filter(~in_cell), rows.filter(in_cell).head(2).with_columns(catch=0.0)])
    thin = thin.with_columns(effort=2.0)
    model = Fitter(thin).fit(spec(formula="factor(year) * gear", family=family))
    found = Estimator(model, Index(method="grid"), GRID)
    assert found.values() == pytest.approx(rates(thin.filter(gear="deep"), "year"), rel=1e-5)
    assert found_by(found.explain)[1][Kind.CLASSES_LEFT_OUT].levels == ("shallow",)


def test_an_interaction_with_no_complete_class_is_left_out_by_name(rows):
    thin = rows.filter(pl.col("year") != pl.when(gear="deep").then(2002).otherwise(2003))
    model, told = found_by(lambda: Fitter(thin).resolve(spec(formula="factor(year) * gear", spatial=True)))
    assert model.formula.text == "factor(year) + gear"
    assert Kind.INTERACTION_LEFT_OUT in told


def test_a_factor_of_place_takes_each_cells_level_and_is_weighted_by_area(rows):
    found = estimator(rows, "factor(year) * area")
    by_area = rates(rows, "year", "area").reshape(4, 2)
    assert found.values() == pytest.approx(by_area @ [0.4, 0.6], rel=1e-5)
    density = found.definition.density()
    assert density.filter(year=2003, lon=0)["density"].to_numpy() == pytest.approx(by_area[2, 0], rel=1e-5)


@pytest.mark.slow
def test_draws_and_the_bootstrap_of_a_spatial_model_agree_with_the_delta_method(rows):
    found = estimator(rows, "factor(year) + gear", spatial=True)
    expected = np.sqrt(np.diag(found.log_covariance()))
    draws = joint_draws(found, 400, np.random.default_rng(0))
    assert np.log(draws).std(axis=0) == pytest.approx(expected, rel=0.15)
    replicates = bootstrap(found, "auto", 1, "f", range(40))
    assert np.log(replicates).std(axis=0) == pytest.approx(expected, rel=0.5)
    assert replicates.mean(axis=0) == pytest.approx(found.values(), rel=0.03)
    assert Kind.ROWS_RESAMPLED in found_by(lambda: bootstrap(found, "sets", 1, "f", range(1)))[1]


def seasonal(rows):
    return rows.with_columns(quarter=1 + pl.int_range(pl.len()) % 4)


def test_year_by_quarter_on_a_grid_gives_each_quarters_rate_and_a_year_that_is_their_mean(rows):
    rows = seasonal(rows)
    found = estimator(rows, "factor(year):factor(quarter)")
    expected = rates(rows, "year", "quarter")
    assert found.by_time == pytest.approx(expected, rel=1e-5)
    assert found.values() == pytest.approx(expected.reshape(4, 4).mean(axis=1), rel=1e-5)
    caught = rows.group_by("year", "quarter").agg(pl.col("catch").sum()).sort("year", "quarter")["catch"].to_numpy()
    assert np.sqrt(np.diag(found.series().log_covariance)) == pytest.approx(caught**-0.5, rel=0.08)


def test_year_by_quarter_with_a_field_has_a_quarterly_series_though_no_quarter_is_complete(rows):
    rows = seasonal(rows).filter(pl.col("quarter") != pl.col("year") - 2000)
    rows = rows.with_columns(
        pl.col("catch") * pl.when(year=2003, quarter=1).then(3).when(year=2001, quarter=2).then(0).otherwise(1)
    )
    found = estimator(rows, "factor(year):factor(quarter) + gear", spatial=True)
    (index, quarters), told = found_by(
        lambda: fleet_tables(found.series(), rows, spec(family="poisson").settings, Modelling())
    )
    assert quarters.height == 12
    assert quarters.filter(pl.col("index") > 0)["se_log"].is_finite().sum() == 11
    tripled = quarters.filter(year=2003)["index"]
    assert tripled[0] / tripled[1:].mean() == pytest.approx(3, rel=0.15)
    assert told[Kind.LACKS_SEASON].years == (2001, 2002, 2003, 2004) and not index["flag"].has_nulls()
    assert found.definition.density(1).filter(year=2003)["density"].is_finite().all()


def test_a_covariate_of_place_that_the_grid_lacks_is_named(rows):
    noise = np.random.default_rng(1).normal(size=rows.height)
    rows = rows.with_columns(depth=pl.col("x_km") + 20 * noise, moon=noise)
    told = found_by(estimator(rows, "factor(year) + depth + moon").explain)[1]
    assert told[Kind.HABITAT_AT_MEAN].facts["column"] == "depth"
    assert "moon" in told[Kind.PREDICTED_AT].facts["held"]
    assert Kind.HABITAT_AT_MEAN not in found_by(estimator(rows, "factor(year) + moon").explain)[1]
    told = found_by(estimator(rows, "factor(year) + depth", habitat=["depth"]).explain)[1]
    assert told.keys() == {Kind.PREDICTED_AT, Kind.HABITAT_FROM_SETS}


def test_the_data_say_which_covariates_are_habitat(rows):
    # Each station has a depth of its own, though the cells are alike. The moon is alike only within a year's visit.
    rng = np.random.default_rng(2)
    station = rng.integers(100, size=rows.height)
    shifts, depths, moons = rng.uniform(-90, 90, 100), rng.normal(size=(100, 20)), rng.normal(size=(4, 20))
    cell = (rows["x_km"] / 50 + rows["y_km"] / 200).cast(int).to_numpy()
    rows = pl.concat(rows.with_columns(year=year) for year in range(4)).with_columns(
        pl.col("x_km") + np.tile(shifts[station], 4),
        depth=np.tile(depths[station, cell], 4) + rng.normal(0, 0.5, 4 * rows.height),
        moon=moons[:, cell].ravel(),
    )
    assert share_of_place(rows, "depth") == pytest.approx(1 / (1 + 0.5**2), abs=0.05)
    both = ["depth", "moon"]
    assert Places.of(GRID, rows, Index(may_be_habitat=both), both).borrowed == ["depth"]
    assert not Places.of(GRID, rows, Index(may_be_habitat=both, catchability=["depth"]), both).borrowed


def test_a_covariate_that_is_found_to_be_habitat_gives_the_index_of_one_that_is_declared(rows):
    rows = rows.with_columns(depth=pl.col("x_km") / 100)
    found, declared = (
        estimator(rows, "factor(year) + depth", **{key: ["depth"]}) for key in ("may_be_habitat", "habitat")
    )
    assert found.values() == pytest.approx(declared.values())
    assert Kind.HABITAT_FOUND in found_by(found.explain)[1]


def test_a_cell_takes_the_median_of_its_positions_and_not_one_chance_set():
    # The set at the very centre is odd and is repeated, and the last lies far beyond the grid.
    rows = pl.DataFrame({"x_km": [0.0, 0, 0, 0, 30, -40, 60, 50, -900], "depth": [9.0, 9, 9, 9, 1, 2, 3, 4, 0]})
    rows = rows.with_columns(
        y_km=0.0, area=pl.when(pl.col("depth") == 9).then(pl.lit("odd")).otherwise(pl.lit("usual"))
    )
    table = Places.of(GRID, rows, Index(habitat=["depth", "area"]), ["depth", "area"]).table.filter(y_km=0)
    assert table.select("depth", "area").rows()[:2] == [(3, "usual"), (3, "usual")]
