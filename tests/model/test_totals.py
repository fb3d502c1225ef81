"""Indices by region and step, the centre of gravity and the area occupied."""

import numpy as np
import polars as pl
import pytest

import cpueflow
from model.worlds import grid, spatial_fit, survey


@pytest.fixture(scope="module")
def model():
    return spatial_fit(survey("delta_gamma"), "delta_gamma")


@pytest.fixture(scope="module")
def cells():
    region = pl.when(pl.col("x") > 5).then(pl.lit("east")).otherwise(pl.lit("west"))
    return grid().with_columns(region=region, area=1 + pl.col("y") / 5)


def predicted(model, cells):
    """The expected catch in each cell and year, of an average vessel."""
    frame = cells.join(pl.DataFrame({"year": model.years}), how="cross").with_columns(vessel=pl.lit("a new one"))
    return frame.with_columns(density=model.predict(frame)["estimate"])


def test_each_region_is_the_index_of_its_own_cells(model, cells):
    both = model.index(cells, area="area", by="region", bias_correct=True)
    assert both.columns == ["region", "year", "estimate", "se_log"]
    assert both.select("region", "year").rows() == [(r, year) for r in ("east", "west") for year in range(2001, 2005)]
    for region in ("east", "west"):
        own = model.index(cells.filter(region=region), area="area", bias_correct=True)
        np.testing.assert_allclose(both.filter(region=region).drop("region"), own, rtol=1e-9)


def test_a_grid_that_holds_the_time_column_is_used_as_it_is(model, cells):
    changing = cells.join(pl.DataFrame({"year": [2004, 2002]}), how="cross")
    changing = changing.filter((pl.col("year") == 2002) | (pl.col("y") < 5))
    changing = changing.with_columns(depth=(pl.col("year") - 2003) * pl.col("x") / 10, vessel=pl.lit("a new one"))
    catches = changing.with_columns(catch=model.predict(changing)["estimate"] * pl.col("area"))
    expected = catches.group_by("year").agg(pl.sum("catch")).sort("year")
    np.testing.assert_allclose(model.index(changing, area="area").select("year", "estimate"), expected, rtol=1e-9)


def test_the_steps_keep_the_name_of_the_time_column_and_gaps_get_a_field():
    rows = survey().with_columns(step=4 * pl.col("year") + pl.col("quarter")).filter(pl.col("step") != 8010)
    index = spatial_fit(rows, "nb2", "catch ~ depth", time="step", spatiotemporal="rw").index(grid())
    assert index.columns == ["step", "estimate", "se_log"]
    assert index["step"].to_list() == list(range(8005, 8021))
    errors = dict(index.select("step", "se_log").rows())
    assert errors[8010] > max(errors[8009], errors[8011])


@pytest.mark.slow
def test_the_centre_and_the_area_follow_their_definitions_and_their_errors_the_draws(model, cells):
    def by_definition(fit):
        density, catch = pl.col("density"), pl.col("density") * pl.col("area")
        centre, occupied = (catch * pl.col("x")).sum() / catch.sum(), catch.sum() * density.sum() / (density**2).sum()
        return predicted(fit, cells).group_by("year").agg(x=centre, area=occupied.log()).sort("year").drop("year")

    centres, areas = model.centre_of_gravity(cells, area="area"), model.area_occupied(cells, area="area")
    np.testing.assert_allclose(np.c_[centres["x"], np.log(areas["estimate"])], by_definition(model), rtol=1e-9)
    draws = [by_definition(draw).to_numpy() for draw in model.draws(np.random.default_rng(0), 150)]
    np.testing.assert_allclose(np.c_[centres["se_x"], areas["se_log"]], np.std(draws, axis=0), rtol=0.3)


@pytest.mark.parametrize("copy", [pl.col("year").cast(str), pl.format("y{}", "year"), pl.col("year") - 2000])
@pytest.mark.parametrize("in_grid", [True, False])
def test_a_copy_of_the_time_column_follows_the_steps(copy, in_grid):
    rows = survey("poisson").with_columns(fyear=copy)
    model = cpueflow.fit("catch ~ 0 + factor(fyear)", rows, family="poisson", time="year")
    index = model.index(rows.select("fyear" if in_grid else "hooks").head(1))
    np.testing.assert_allclose(
        index["estimate"], rows.group_by("year").agg(pl.mean("catch")).sort("year")["catch"], 1e-5
    )


def test_a_covariate_of_the_year_that_the_grid_holds_still_is_warned_of():
    rows = survey().with_columns(enso=(pl.col("year") % 3).cast(float))
    model = cpueflow.fit("catch ~ enso", rows, family="nb2", time="year")
    with pytest.warns(UserWarning, match="holds enso = 0 in every step"):
        assert model.index(pl.DataFrame({"enso": [0.0]}))["estimate"].n_unique() == 1
    assert model.index(pl.DataFrame({"area": [1]}))["estimate"].n_unique() == 3


def test_a_model_of_year_alone_gives_each_years_mean():
    rows = survey("delta_gamma")
    index = cpueflow.fit("catch ~ 0 + factor(year)", rows, family="delta_gamma").index(pl.DataFrame({"a": [2]}), "a")
    means = rows.group_by("year").agg(pl.mean("catch")).sort("year")["catch"]
    np.testing.assert_allclose(index["estimate"], 2 * means, rtol=1e-5)


def test_a_region_with_no_catch_in_a_year_adds_nothing_to_that_year():
    rows = survey("delta_gamma").with_columns(north=pl.col("y") > 5)
    rows = rows.with_columns(catch=pl.when(north=True, year=2002).then(0).otherwise("catch"))
    index = cpueflow.fit("catch ~ factor(year) * north", rows, family="delta_gamma").index(
        rows.select("north").unique()
    )
    means = rows.group_by("year", "north").agg(pl.mean("catch")).group_by("year").agg(pl.sum("catch")).sort("year")
    np.testing.assert_allclose(index["estimate"], means["catch"], rtol=1e-4)
    assert index["se_log"].is_between(0.02, 0.5).all(ignore_nulls=False)


def test_a_cell_that_only_just_misses_the_mesh_is_warned_of(model):
    cells = grid(10)
    with pytest.warns(UserWarning, match="1 of the grid's"):
        model.index(pl.concat([cells, cells.head(1).with_columns(x=pl.lit(-0.001))]))
    with pytest.raises(cpueflow.UserError, match="outside the mesh"):
        model.index(pl.concat([cells, cells.head(1).with_columns(x=pl.lit(-1.0))]))


def test_the_errors_of_a_linear_model_do_not_depend_on_the_units_of_its_response():
    rows = survey("poisson").with_columns(tiny=pl.col("catch") * 1e-6, huge=pl.col("catch") * 1e12)
    sums = rows.group_by("year").agg(mean=pl.mean("catch"), n=pl.len(), squares=pl.col("catch").var() * (pl.len() - 1))
    expected = sums.sort("year").select((pl.sum("squares") / (rows.height - 4) / pl.col("n")).sqrt() / pl.col("mean"))
    for response in ("tiny", "huge"):
        index = cpueflow.fit(f"{response} ~ factor(year)", rows).index(pl.DataFrame({"area": [1]}))
        np.testing.assert_allclose(index["se_log"], expected.to_series(), rtol=1e-4)
