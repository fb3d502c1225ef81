import numpy as np
import polars as pl
import pytest

from cpueflow.config.modelling import Index
from cpueflow.core.findings import Kind
from cpueflow.index.bootstrap import Resampler, bootstrap, joint_draws, scheme, with_copies
from cpueflow.index.estimator import Estimator
from cpueflow.selection.fitter import Fitter
from fleets import delta_rows, found_by, spec

ROWS = delta_rows(n=600)


def estimator(rows, formula="factor(year) + area", family="delta_lognormal"):
    return Estimator(Fitter(rows).fit(spec(formula=formula, family=family)), Index())


def spread(replicates):
    return np.log(replicates).std(axis=0, ddof=1)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["sets", "parametric", "draws"])
def test_every_method_agrees_with_the_delta_method_when_the_model_is_true(method):
    found = estimator(ROWS)
    if method == "draws":
        replicates = joint_draws(found, 300, np.random.default_rng(0))
    else:
        replicates = bootstrap(found, method, 1, "fleet", range(300))
    assert spread(replicates) == pytest.approx(np.sqrt(np.diag(found.log_covariance())), rel=0.2)
    assert replicates.mean(axis=0) == pytest.approx(found.values(), rel=0.03)


def test_a_replicate_depends_only_on_the_seed_the_fleet_and_its_number():
    whole = bootstrap(estimator(ROWS), "sets", 1, "a", range(6))
    assert np.array_equal(whole[4:], bootstrap(estimator(ROWS), "sets", 1, "a", range(4, 6)))
    assert not np.allclose(whole[0], whole[1])
    assert not np.allclose(whole[0], bootstrap(estimator(ROWS), "sets", 1, "b", range(1))[0])
    assert not np.allclose(whole[0], bootstrap(estimator(ROWS), "sets", 2, "a", range(1))[0])


@pytest.mark.slow
def test_resampling_trips_sees_the_variance_that_resampling_sets_misses():
    rng = np.random.default_rng(0)
    trip = np.repeat(np.arange(15), 20)
    logs = rng.normal(0, 0.5, 15)[trip] + rng.normal(0, 0.2, 300)
    rows = pl.DataFrame({"year": trip // 5, "trip": trip.astype(str), "effort": 1.0, "catch": np.exp(logs)})
    found = Estimator(Fitter(rows).fit(spec(family="gaussian")), Index(back_transform="standard_error"))
    between_trips = logs.reshape(3, 5, 20).mean(axis=2).std(axis=1, ddof=1) / np.sqrt(5)
    assert spread(bootstrap(found, "trips", 1, "f", range(500))) == pytest.approx(between_trips, rel=0.08)
    assert (spread(bootstrap(found, "sets", 1, "f", range(50))) < between_trips / 2).all()


@pytest.mark.parametrize("seed", range(3))
def test_sets_are_drawn_within_years_and_a_vessel_drawn_twice_is_two(seed):
    rng = np.random.default_rng(seed)
    drawn = ROWS.with_columns(count=Resampler(ROWS, "set").counts(rng))
    assert drawn.group_by("year").agg(same=pl.col("count").sum() == pl.len())["same"].all()
    counts = Resampler(ROWS, "vessel").counts(rng)
    rows = ROWS.with_columns(_weight=rng.uniform(1, 2, ROWS.height))
    data = with_copies(rows, counts, ["vessel"])
    assert counts.max() > 1
    assert data.filter(pl.col("_weight") > 0)["vessel"].n_unique() == 12
    assert data["_weight"].dot(data["catch"]) == pytest.approx(counts @ (rows["_weight"] * rows["catch"]).to_numpy())


@pytest.mark.slow
def test_vessels_with_intercepts_can_be_resampled():
    power = dict(zip(ROWS["vessel"].unique().sort(), np.random.default_rng(0).lognormal(0, 0.8, 12), strict=True))
    rows = ROWS.filter(pl.col("catch") > 0).with_columns(pl.col("catch") * pl.col("vessel").replace_strict(power))
    found = estimator(rows, "factor(year) + area + (1|vessel)", "gaussian")
    assert scheme(found.model, "auto") == "parametric"
    for method in ("vessels", "parametric"):
        replicates = bootstrap(found, method, 1, "f", range(40))
        assert spread(replicates) == pytest.approx(np.sqrt(np.diag(found.log_covariance())), rel=0.35)


@pytest.mark.slow
def test_a_gear_with_one_set_breaks_no_replicate():
    first_catch = pl.int_range(pl.len()) == (pl.col("catch") > 0).arg_max()
    rows = ROWS.with_columns(gear=pl.when(first_catch).then(pl.lit("a rare one")).otherwise("gear"))
    found = estimator(rows, "factor(year) + area + gear")
    replicates = bootstrap(found, "sets", 1, "f", range(60))
    assert np.isfinite(replicates).all()
    assert spread(replicates) == pytest.approx(spread(bootstrap(estimator(ROWS), "sets", 1, "f", range(60))), rel=0.1)


def test_an_unmapped_unit_falls_back_to_sets_with_a_warning():
    unit, found = found_by(lambda: scheme(estimator(ROWS).model, "trips"))
    assert unit == "set"
    assert found[Kind.UNIT_NOT_MAPPED].facts["unit"] == "trip"
