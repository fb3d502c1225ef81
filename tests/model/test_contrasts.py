"""Ordered factors, and contrasts other than R's default."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import cpueflow
from model.worlds import spatial_fit, survey

ROW, GEARS = np.arange(300), ["wire", "nylon", "mixed"]
SETS = pd.DataFrame({"depth": 50 + ROW * 37 % 351, "gear": pd.Categorical.from_codes(ROW % 3, GEARS, ordered=True)})
SETS["y"] = np.sin(SETS["depth"] / 50) * (1 + ROW % 3) + 0.4 * np.sin(ROW**2)
DIFFERENCES = "y ~ gear + s(depth) + s(depth, by = gear)"


@pytest.mark.parametrize(("kind", "coded"), [("sum", "Sum"), ("helmert", "Helmert"), ("poly", "Poly")])
def test_contrasts_give_the_coefficients_of_statsmodels(kind, coded):
    rows = survey("poisson", years=range(2001, 2008))
    model = cpueflow.fit("catch ~ factor(year) * depth", rows, family="poisson", contrasts=(kind, "poly"))
    peer = smf.poisson(f"catch ~ C(year, {coded}) * depth", rows.to_pandas()).fit(disp=False)
    assert model.parameters["estimate"].to_numpy() == pytest.approx(peer.params.to_numpy(), abs=1e-5)
    assert model.parameters["se"].to_numpy() == pytest.approx(peer.bse.to_numpy(), rel=1e-4)


def test_a_smooth_by_an_ordered_factor_is_that_of_mgcv_and_stays_so_when_saved(tmp_path):
    """The values are from mgcv 1.9.4, with method = "ML"."""
    model = cpueflow.fit(DIFFERENCES, SETS, ordered=["gear"])
    assert model.parameters["term"][:3].to_list() == ["(Intercept)", "gear.L", "gear.Q"]
    assert not any("gearwire" in term for term in model.parameters["term"])
    model.save(tmp_path)
    for each in (model, cpueflow.load(tmp_path)):
        found = each.predict(SETS.iloc[[0, 4, 8, 9, 19, 29]])["estimate"].to_numpy()
        assert found == pytest.approx([0.87441, -1.43577, 1.96933, 0.93603, 1.97271, 2.90466], abs=1e-3)


def test_an_ordered_categorical_is_asked_about_only_where_its_order_would_change_the_model():
    rows = survey("gaussian").to_pandas()
    rows["band"] = pd.cut(rows["depth"], 2, labels=["shallow", "deep"])
    with pytest.raises(cpueflow.UserError, match=r"ordered=\['gear'\]"):
        cpueflow.fit(DIFFERENCES, SETS)
    with pytest.raises(cpueflow.UserError, match=r"ordered=\['band'\]"):
        spatial_fit(rows, "gaussian", spatial_varying="band")
    assert cpueflow.fit("y ~ gear", SETS).parameters["term"][1] == "gearnylon"
    plain = cpueflow.fit("y ~ gear + s(depth, by = gear)", SETS, ordered=[])
    assert "sd(s(depth):gearwire)" in plain.parameters["term"]
