"""Faults that users of other tools have met, and other awkward data."""

import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import polars as pl
import psutil
import pytest
from scipy.special import expit

import cpueflow
from cpueflow.core.findings import Kind
from cpueflow.engine import descent, optimiser
from cpueflow.model.families import FAMILIES
from cpueflow.model.families.distribution import Distribution
from cpueflow.model.inference.grids import grid_totals
from model.worlds import found, grid, lattice, spatial_fit, survey


def with_extreme_years(family):
    """The first year, the reference level, has only zeros, and the last only positives."""
    year, catch = pl.col("year"), pl.col("catch")
    return survey(family).with_columns(
        catch=pl.when(year == 2001).then(0).when((year == 2004) & (catch == 0)).then(1).otherwise(catch)
    )


@pytest.mark.parametrize("family", ["hurdle_nb2", "delta_lognormal", "nb2", "tweedie", "zinb2"])
def test_a_year_of_zeros_is_zero_and_the_others_keep_finite_errors(family):
    model = spatial_fit(with_extreme_years(family), family)
    assert model.converged, model.reason
    assert any("factor(year)2001" in each.levels for each in found(model, Kind.SEPARATED_LEVELS))
    for corrected in (False, True):
        index = model.index(grid(), bias_correct=corrected)
        assert index.row(0) == (2001, 0, None)
        assert index["se_log"][1:].is_between(0.02, 0.5).all()
        assert index["estimate"][1:].is_between(20, 400).all()
    totals = grid_totals(model, grid(), None, [])
    draws = np.log([totals.values(draw)[1:] for draw in model.draws(np.random.default_rng(0), 300)])
    np.testing.assert_allclose(draws.std(0), index["se_log"][1:], rtol=0.25)


def test_encounter_probabilities_are_zero_and_one_and_their_links_have_no_value():
    rows = with_extreme_years("hurdle_nb2")
    model = cpueflow.fit("catch ~ 0 + factor(year)", rows, family="hurdle_nb2")
    predicted = model.predict(pl.DataFrame({"year": [2001, 2002, 2004]}))
    share = (rows.filter(year=2002)["catch"] > 0).mean()
    np.testing.assert_allclose(expit(predicted["link_1"].to_numpy()), [0, share, 1], atol=1e-7)
    assert predicted["estimate"][0] == 0
    assert model.marginal_means("year", part=1)["estimate"].is_null().to_list() == [True, False, False, True]


def test_on_the_iphc_survey(shared):
    rows = pl.read_csv(shared / "data/iphc/sets_wide.csv")
    model = cpueflow.fit(
        "blue_shark ~ factor(year) + (1|station)", rows, family="hurdle_nb2", offset="log(hooks_observed)"
    )
    index = model.index(pl.DataFrame({"hooks_observed": [100]}))
    assert index.filter(estimate=0)["year"].to_list() == [2006, 2011, 2025]
    assert (index.filter(pl.col("estimate") > 0)["se_log"] < 1.5).all(ignore_nulls=False)


def test_an_unseen_vessel_is_predicted_at_the_population_value_and_marked():
    rows = survey()
    model = cpueflow.fit("catch ~ depth + (1|vessel)", rows.filter(pl.col("vessel") != "v0003"), family="nb2")
    predicted, new = model.predict(rows), (rows["vessel"] == "v0003").to_numpy()
    intercept, slope = model.parameters["estimate"][:2]
    assert predicted["unseen"].to_list() == new.tolist()
    np.testing.assert_allclose(predicted["link_1"].to_numpy()[new], intercept + slope * rows["depth"].to_numpy()[new])


def test_new_rows_reuse_the_fitted_levels_and_knots():
    rows = survey()
    model = cpueflow.fit("catch ~ factor(quarter) + ns(depth, 4)", rows, family="nb2")
    narrow = (rows["quarter"] == 3) & rows["depth"].is_between(0.2, 0.5)
    np.testing.assert_allclose(model.predict(rows.filter(narrow))["estimate"], np.exp(model.parts[0].link[narrow]))
    assert model.predict(rows.head(1).with_columns(quarter=5)).select("estimate", "estimable").row(0) == (None, False)


def test_held_out_means_follow_their_own_effort():
    model = cpueflow.fit("catch ~ 1", survey(), family="nb2", offset="log(hooks)")
    low, high = model.predict(pl.DataFrame({"hooks": [1000, 3000]}))["estimate"]
    assert high / low == pytest.approx(3)


def test_the_mean_of_a_hurdle():
    distribution = Distribution(FAMILIES["hurdle_nb2"], [np.zeros(1), np.log([0.5])], np.zeros(1))
    assert distribution.mean == pytest.approx([0.75])


def test_prediction_on_the_training_rows_solves_each_parts_score_equation():
    rows = survey("delta_gamma")
    model = cpueflow.fit("catch ~ factor(year) + depth", rows, family="delta_gamma", offset="log(hooks/1000)")
    predicted, caught = model.predict(rows.to_pandas()), model.response > 0
    assert expit(predicted["link_1"].to_numpy()).sum() == pytest.approx(caught.sum())
    assert (model.response / np.exp(predicted["link_2"].to_numpy()))[caught].mean() == pytest.approx(1)
    spatial = spatial_fit(rows, "delta_gamma")
    for number, part in enumerate(spatial.parts, 1):
        np.testing.assert_allclose(spatial.predict(rows.reverse())[f"link_{number}"].reverse(), part.link, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_with_no_signal_the_fit_ends_flags_the_boundary_and_gives_the_glms_errors(seed):
    rows = survey("hurdle_nb2", field=0, vessel=0, seed=seed)
    model = spatial_fit(rows, "hurdle_nb2", anisotropy=seed % 2 == 0, spatiotemporal="ar1" if seed > 3 else "iid")
    plain = spatial_fit(rows, "hurdle_nb2", "catch ~ factor(year) + depth", spatial=False, spatiotemporal="off")
    assert model.converged, model.reason
    assert model.loglik > plain.loglik - 0.005
    assert found(model, Kind.FLAT_LIKELIHOOD)
    np.testing.assert_allclose(model.index(grid())["se_log"], plain.index(grid())["se_log"], rtol=0.35)


def test_the_correlation_of_collapsed_yearly_fields_is_kept_from_the_edge():
    one = survey("binomial", n=400, years=(2001,))
    rows = pl.concat(one.with_columns(year=year) for year in range(2001, 2007))  # years that differ in nothing
    model = spatial_fit(rows, "binomial", "catch ~ factor(year) + depth", spatiotemporal="ar1")
    (solution,) = model.estimate.solutions
    at_edge = replace(model.estimate, solutions=[replace(solution, theta=np.r_[solution.theta[:-1], -4])])
    again = model.refit(start=replace(model, estimate=at_edge), standard_errors=True)
    plain = spatial_fit(rows, "binomial", "catch ~ factor(year) + depth", spatiotemporal="off")
    assert again.converged, again.reason
    assert abs(again.parameters.filter(term="rho")["estimate"].item()) < 0.9
    assert again.loglik == pytest.approx(plain.loglik, abs=1e-3)
    np.testing.assert_allclose(again.index(grid())["se_log"], plain.index(grid())["se_log"], rtol=0.01)


@pytest.mark.parametrize("empty", [(2001, 1), (2003, 4)])
def test_an_empty_cell_is_named_and_its_year_has_no_mean(empty):
    rows = survey("gaussian").filter((pl.col("year") != empty[0]) | (pl.col("quarter") != empty[1]))
    model = cpueflow.fit("catch ~ factor(year) * factor(quarter)", rows)
    assert found(model, Kind.EMPTY_COLUMNS)[0].levels == (f"factor(year){empty[0]}:factor(quarter){empty[1]}",)
    cells = rows.group_by("year", "quarter").agg(pl.mean("catch")).group_by("year").agg(pl.mean("catch")).sort("year")
    expected = [None if year == empty[0] else pytest.approx(mean, abs=1e-7) for year, mean in cells.rows()]
    assert model.marginal_means("year")["estimate"].to_list() == expected


def test_positions_off_the_mesh_are_listed_with_both_extents():
    model = spatial_fit(survey(), "nb2")
    with pytest.raises(cpueflow.UserError, match=r"36 of 36 rows.*1, 2, 3.*x 500 to 9500.*mesh spans x 0 to 10"):
        model.index(grid().with_columns(pl.col("x", "y") * 1000))
    missing = survey().with_columns(x=pl.when(pl.int_range(900) != 6).then("x"))
    with pytest.raises(cpueflow.UserError, match=r"1 of 900 rows have no position.*: 7\)"):
        spatial_fit(missing, "nb2")


def test_a_mesh_too_coarse_for_the_range_is_warned_of():
    rows, rng = survey("gaussian", field=0), np.random.default_rng(0)
    x, y = (np.round(rows[axis].to_numpy() * 0.7).astype(int) for axis in "xy")
    rough = rows.with_columns(pl.col("catch") + rng.normal(size=(8, 8))[x, y])
    assert found(spatial_fit(rough, "gaussian", mesh=lattice(8), spatiotemporal="off"), Kind.MESH_TOO_COARSE)
    smooth = rows.with_columns(pl.col("catch") + (pl.col("x") / 3).sin())
    assert not found(spatial_fit(smooth, "gaussian", mesh=lattice(8), spatiotemporal="off"), Kind.MESH_TOO_COARSE)


def peak_gib(code):
    """Of a new process. Linux carries the parent's `ru_maxrss` over, so its own high-water mark is read."""
    prefix = f"import sys; sys.path[:0] = {sys.path!r}\nfrom model.worlds import *\n"
    suffix = "\nprint([line for line in open('/proc/self/status') if 'VmHWM' in line][0].split()[1])"
    done = subprocess.run([sys.executable, "-c", prefix + code + suffix], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return int(done.stdout) / 2**20


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_bias_correction_on_a_large_grid_is_small_and_really_corrects():
    code = """
model = spatial_fit(survey(n=3000, years=range(1991, 2021)), "hurdle_nb2")
plain, corrected = (model.index(grid(100), bias_correct=each)["estimate"] for each in (False, True))
assert len(plain) == 30 and (corrected / plain).is_between(1.001, 1.2).all()"""
    assert peak_gib(code) < 2


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_tweedie_on_a_million_rows_recovers_the_truth_in_little_memory():
    code = """
rng = np.random.default_rng(0)
depth = rng.normal(size=10**6)
catch = respond(rng, "tweedie", 1 + depth, 0)
model = cpueflow.fit("catch ~ depth", pl.DataFrame({"catch": catch, "depth": depth}), family="tweedie")
assert model.converged and np.allclose(model.parameters["estimate"], [1, 1, 2, 1.5], rtol=0.01)"""
    assert peak_gib(code) < 2


def test_a_large_negative_gradient_is_not_convergence(monkeypatch):
    rows = survey("gaussian", vessel=3)
    monkeypatch.setattr(descent, "_MOST_ITERATIONS", 0)
    settled = []
    evaluate = optimiser.evaluate

    def only_negative(*arguments, **options):
        point = evaluate(*arguments, **options)
        settled.append(replace(point, gradient=-np.abs(point.gradient)))
        return settled[-1]

    monkeypatch.setattr(optimiser, "evaluate", only_negative)
    model = cpueflow.fit("catch ~ depth + (1|vessel)", rows)
    assert not model.converged
    assert model.max_gradient == -settled[0].gradient.min() > 1
    with pytest.raises(cpueflow.UserError, match="did not converge"):
        model.index(grid())


def test_a_tweedie_that_runs_to_spikes_on_whole_numbers_is_not_a_fit():
    model = cpueflow.fit("catch ~ depth", survey("poisson", field=0, vessel=0), family="tweedie")
    assert not model.converged
    assert "Use a count family" in model.reason


def test_far_outliers_with_no_catch_do_not_hold_the_fit_back():
    """They need a logit below −500, and add nothing to the likelihood."""
    rows = survey("binomial").with_columns(depth=-pl.col("depth"))
    far = pl.concat([rows, rows.head(3).with_columns(depth=pl.lit(3000.0), catch=pl.lit(0.0))])
    with_far, without = (cpueflow.fit("catch ~ depth", each, family="binomial") for each in (far, rows))
    assert with_far.converged, with_far.reason
    assert with_far.loglik == pytest.approx(without.loglik, abs=1e-3)


def test_only_a_column_that_the_rows_repeat_is_warned_of():
    rows = survey().with_columns(twice=2 * pl.col("depth"))
    assert cpueflow.fit("catch ~ factor(year):factor(quarter)", rows).warnings == []
    model = cpueflow.fit("catch ~ factor(year):factor(quarter) + depth + twice", rows)
    assert "twice" in found(model, Kind.REPEATED_COLUMNS)[0].levels


def test_no_positive_catch_is_a_result_with_a_reason():
    model = cpueflow.fit("catch ~ factor(year)", survey().with_columns(catch=0), family="delta_gamma")
    assert (model.converged, model.loglik, model.aic) == (False, None, None)
    assert "no row with a positive catch" in model.reason
    assert model.parameters["estimate"].is_null().all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"catch": pl.col("catch") + 0.5}, {}, "not a whole number"),
        ({"catch": pl.col("catch") - 1}, {}, "is negative"),
        ({"depth": pl.when(pl.int_range(900) != 2).then("depth")}, {}, r"depth is missing.*: 3\)"),
        ({"hooks": pl.col("hooks") * 0}, {"offset": "log(hooks)"}, r"log\(hooks\) is missing or not finite"),
        ({}, {"offset": "log(hoks)"}, "Did you mean 'hooks'"),
        ({}, {"offset": "log(vessel)"}, "needs numbers"),
        ({}, {"family": "nbinom2"}, "family cannot be"),
        ({}, {"family": "binomial"}, "neither 0 nor 1"),
        ({}, {"spatiotemporal": "iid"}, "needs mesh"),
        ({}, {"reml": (True, False)}, "reml has 2 values"),
        ({}, {"zero_formula": "~ 1"}, "two-part"),
    ],
)
def test_bad_input_is_refused_with_its_cause(change, options, message):
    with pytest.raises(cpueflow.UserError, match=message):
        cpueflow.fit("catch ~ depth", survey().with_columns(**change), **{"family": "nb2"} | options)


@pytest.mark.parametrize(
    ("formula", "steps", "side"),
    [("catch ~ 1", 1000, 70), ("catch ~ 1 + (1|vessel) + (1|crew)", 2, 4)],
    ids=["a large prior", "a large factor"],
)
def test_a_model_too_large_for_the_machine_is_refused_before_it_starts(formula, steps, side, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=2**30))
    rows = survey(n=40_000, vessels=8000).with_columns(
        year=pl.int_range(40_000) % steps, crew=pl.col("vessel").shuffle(1)
    )
    with pytest.raises(cpueflow.UserError, match=r"needs about .* GiB.*fewer knots"):
        spatial_fit(rows, "nb2", formula, mesh=lattice(side))


@pytest.mark.slow
@pytest.mark.parametrize("fields", ["iid", "ar1", "rw"])
@pytest.mark.parametrize("seed", range(4))
def test_nb2_with_no_yearly_spatial_signal_ends_at_the_boundary(fields, seed):
    one, rng = survey(n=250, years=(2001,), seed=seed), np.random.default_rng(seed)
    rows = pl.concat(one.with_columns(year=year) for year in range(2001, 2007))
    rows = rows.with_columns(catch=pl.col("catch") + (rng.random(rows.height) < 0.05))
    model, plain = (spatial_fit(rows, "nb2", spatiotemporal=each) for each in (fields, "off"))
    assert model.converged, model.reason
    assert "sigma_E" in found(model, Kind.FLAT_LIKELIHOOD)[0].levels
    assert model.loglik == pytest.approx(plain.loglik, abs=0.01)


def test_delta_gamma_fits_albacore_although_most_quarters_have_no_zeros(shared):
    rows = pl.read_csv(shared / "data/wcpfc/south_albacore.csv").filter(pl.col("year") >= 2010)
    model = cpueflow.fit("ALB ~ factor(year) * factor(quarter)", rows, family="delta_gamma", offset="log(hooks)")
    assert model.converged, model.reason
    rate, caught = pl.col("ALB") / pl.col("hooks"), pl.col("ALB") > 0
    quarters = rows.group_by("year", "quarter").agg(expected=caught.mean() * rate.filter(caught).mean())
    index = model.index(pl.DataFrame({"quarter": [1, 2, 3, 4], "hooks": 1}), by="quarter")
    np.testing.assert_allclose(index["estimate"], quarters.sort("quarter", "year")["expected"], rtol=1e-4)


@pytest.mark.slow
def test_a_poisson_link_takes_a_year_with_no_zeros(shared):
    """Only 31 zeros are left out of 2008, so the index stays near that of all the sets."""
    rows = pl.read_csv(shared / "data/bc_dogfish/sets.csv", infer_schema_length=None)
    pieces = (pl.read_csv(shared / f"reference/meshes/dogfish_{name}.csv") for name in ("vertices", "triangles"))
    options = {"mesh": cpueflow.Mesh(*pieces), "xy": ("X", "Y"), "time": "year", "spatiotemporal": "iid"}
    options |= {"family": "delta_lognormal_poisson_link", "offset": "log(area_swept)"}
    whole = cpueflow.fit("catch_weight ~ 0 + factor(year)", rows, **options)
    kept = (rows["year"] != 2008) | (rows["catch_weight"] > 0)
    model, refit = cpueflow.fit(whole.spec.formula, rows.filter(kept), **options), whole.refit(weights=kept)
    assert model.converged and refit.converged, (model.reason, refit.reason)
    assert refit.loglik == pytest.approx(model.loglik, abs=0.01)
    assert model.parameters.filter(term="factor(year)2008")["estimate"].is_null().all()
    cells = pl.read_csv(shared / "data/bc_dogfish/grid.csv", columns=["X", "Y"]).select("X", "Y", area_swept=1)
    np.testing.assert_allclose(model.index(cells)["estimate"], whole.index(cells)["estimate"], rtol=0.25)


def test_a_failure_names_its_part(monkeypatch):
    monkeypatch.setattr(descent, "_MOST_ITERATIONS", 0)
    model = cpueflow.fit("catch ~ (1|vessel)", survey("delta_gamma"), family="delta_gamma", zero_formula="~ 1")
    assert model.reason.startswith("In part 2 (positive")


def test_a_refit_finds_a_variance_that_collapsed_in_the_first_fit():
    rng, group = np.random.default_rng(1), np.arange(600) % 30
    rows = pl.DataFrame({"group": group, "catch": np.tile(rng.poisson(5, 20), (30, 1)).T.ravel()})  # alike groups
    model = cpueflow.fit("catch ~ (1|group)", rows, family="poisson")
    assert model.parameters.filter(term="sd(group)")["estimate"].item() < 0.01
    for weights in rng.poisson(1, (8, 600)):
        cold = cpueflow.fit("catch ~ (1|group)", rows, family="poisson", weights=weights)
        assert model.refit(weights=weights).loglik == pytest.approx(cold.loglik, abs=0.01)
    apart = rng.poisson(5 * np.exp(rng.normal(0, 0.15, 30))[group])
    cold = cpueflow.fit("catch ~ (1|group)", rows.with_columns(catch=apart), family="poisson")
    assert model.refit(response=apart).loglik == pytest.approx(cold.loglik, abs=0.01)
