"""Saving and loading a fit, and opening the fits that earlier releases wrote."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import cpueflow
from cpueflow.model import saving
from model.worlds import EVERYTHING, grid, lattice, spatial_fit, survey, varied_survey

HERE = Path(__file__).parent
RECORDED = {
    f"{folder}/{name}": then
    for folder in ("format_1", "format_2")
    for name, then in json.loads((HERE / folder / "recorded.json").read_text()).items()
}
LAND = [[4, -1], [7, -1], [7, 7], [4, 7]]


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("zinb2", {"anisotropy": True}),
        pytest.param("delta_gamma_poisson_link", EVERYTHING, marks=pytest.mark.slow),
        ("hurdle_nb2", {"dispersion_formula": "I(quarter > 2)", "mesh": lattice().with_barrier(LAND, 0.3)}),
        ("gaussian", {"formula": "catch ~ factor(year) + poly(depth, 2)", "spatial": False, "spatiotemporal": "off"}),
    ],
)
def test_a_saved_fit_predicts_and_indexes_with_no_data_at_hand(tmp_path, family, options):
    rows, cells = varied_survey(family), grid().with_columns(quarter=1, east=pl.col("x") > 5)
    model = spatial_fit(rows, family, **options)
    model.save(tmp_path / "first")
    cpueflow.load(str(tmp_path / "first")).save(tmp_path / "second")
    for loaded in (cpueflow.load(tmp_path / "second"), cpueflow.load(tmp_path / "second", rows.to_pandas())):
        assert (loaded.aic, loaded.bic, loaded.warnings) == (model.aic, model.bic, model.warnings)
        for ask in (
            lambda each: each.parameters,
            lambda each: each.predict(rows),
            lambda each: each.index(cells, by="east", bias_correct=True),
            lambda each: each.centre_of_gravity(cells),
            lambda each: each.effect("depth"),
        ):
            assert_frame_equal(ask(loaded), ask(model), rel_tol=1e-7)
    assert_frame_equal(loaded.simulate(2, seed=1), model.simulate(2, seed=1))


def test_what_needs_the_rows_asks_for_them_and_takes_no_others(tmp_path):
    rows = survey()
    cpueflow.fit("catch ~ factor(year) + (1|vessel)", rows, family="nb2").save(tmp_path)
    alone = cpueflow.load(tmp_path)
    for needs_rows in (alone.residuals, alone.simulate, alone.predict, alone.anova, alone.refit):
        with pytest.raises(cpueflow.UserError, match="loaded without them"):
            needs_rows()
    for others in (rows.reverse(), rows.head(800), rows.with_columns(pl.col("catch") + 1)):
        with pytest.raises(cpueflow.UserError, match="other rows"):
            cpueflow.load(tmp_path, others)
    with np.load(tmp_path / "arrays.npz") as arrays:
        assert all(rows.height not in array.shape for array in arrays.values())


def test_a_newer_or_damaged_fit_is_refused(tmp_path):
    cpueflow.fit("catch ~ depth", survey()).save(tmp_path)
    (tmp_path / "arrays.npz").write_bytes((tmp_path / "arrays.npz").read_bytes()[:300])
    with pytest.raises(cpueflow.UserError, match="whole saved model"):
        cpueflow.load(tmp_path)
    (tmp_path / "model.json").write_text(json.dumps({"format": saving.FORMAT + 1}))
    with pytest.raises(cpueflow.UserError, match="newer cpueflow"):
        cpueflow.load(tmp_path)


@pytest.mark.parametrize("name", RECORDED)
def test_a_fit_of_an_earlier_release_gives_what_it_gave_then_and_can_be_saved_anew(tmp_path, name):
    rows, cells, then = pl.read_csv(HERE / "format_1" / "rows.csv"), grid().with_columns(quarter=2), RECORDED[name]
    cpueflow.load(HERE / name, rows).save(tmp_path)
    for model in (cpueflow.load(HERE / name, rows), cpueflow.load(tmp_path)):
        assert model.aic == pytest.approx(then["aic"], abs=1e-9)
        index = model.index(cells).to_numpy()
        np.testing.assert_allclose(index[:, :2], np.array(then["index"])[:, :2], rtol=1e-9)
        # The curvature of zinb2 is measured again, since its zero part has moved from the parameters to the effects.
        np.testing.assert_allclose(index[:, 2], np.array(then["index"])[:, 2], rtol=5e-3 if "zinb2" in name else 1e-6)
        np.testing.assert_allclose(model.index(cells, bias_correct=True)["estimate"], then["corrected"], rtol=1e-6)
        np.testing.assert_allclose(model.predict(rows.head(3))["estimate"], then["predicted"], rtol=1e-9)
        now = {(part, term): estimate for part, term, estimate, _ in model.parameters.rows()}
        assert all(now[part, term] == pytest.approx(estimate) for part, term, estimate, _ in then["parameters"])


@pytest.mark.parametrize(
    "options",
    [
        {"family": "binomial", "trials": "hooks"},
        {"family": {"a": "poisson", "b": "nb2"}, "family_by": "side"},
        {"family": "poisson", "category": "side"},
        {"family": "nb2", "dispersion_formula": "side"},
        {"family": "censored_poisson", "censored": "hooks < 600"},
    ],
)
def test_a_changed_column_is_noticed_though_the_mean_does_not_read_it(tmp_path, options):
    rows = survey(n=200).with_columns(side=pl.when(pl.col("x") > 5).then(pl.lit("a")).otherwise(pl.lit("b")))
    model = cpueflow.fit("catch ~ depth", rows, **options)
    model.save(tmp_path)
    assert cpueflow.load(tmp_path, rows.to_pandas()).aic == model.aic
    with pytest.raises(cpueflow.UserError, match="other rows"):
        cpueflow.load(tmp_path, rows.with_columns(pl.col("side", "hooks").reverse()))
