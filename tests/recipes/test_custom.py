"""`recipe: custom`, from the command line."""

import numpy as np
import polars as pl
import pytest

from workflow.harness import configure, cpueflow, fleet

pytestmark = pytest.mark.slow

# mgcv 1.9.4: gam(spiny_dogfish ~ 0 + factor(year) + s(depth_fm) + offset(log(hooks_observed)), family = nb(),
# method = "ML") on the rows with hooks. These are five of its coefficients, less their mean.
MGCV = {1998: 0.3676, 2005: 0.3279, 2009: 0.6194, 2016: -0.5896, 2025: -0.7251}


def test_a_smooth_of_depth_on_the_halibut_survey_gives_mgcvs_index(shared, tmp_path):
    columns = {"catch": "spiny_dogfish", "effort": "hooks_observed", "year": "year"}
    settings = {"recipe": "custom", "data": str(shared / "data/iphc/sets_wide.csv"), "columns": columns}
    settings |= {"covariates": ["depth_fm"], "model": {"formula": "factor(year) + s(depth_fm)", "family": "nb2"}}
    cpueflow(tmp_path, "run", configure(tmp_path, {"survey": settings}), "--cores", "1")
    index = pl.read_csv(tmp_path / "results/survey/index.csv").filter(pl.col("year").is_in(list(MGCV)))["index"].log()
    np.testing.assert_allclose(index - index.mean(), list(MGCV.values()), atol=0.002)
    assert "a smooth of depth fm" in (tmp_path / "results/report.html").read_text()
    curve = pl.read_csv(tmp_path / "results/survey/figures/smooths.csv")["estimate"]
    assert curve[0] > 0 > curve[-1]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"formula": "factor(year)", "time_varying": "1"}, "cannot be told apart from factor(year)"),
        ({"formula": "factor(year) + s(quarter)"}, "too few distinct values of quarter"),
    ],
)
def test_check_refuses_a_model_that_the_run_would_refuse(tmp_path, model, message):
    config = configure(tmp_path, {"a": fleet(tmp_path, "a", recipe="custom", model=model)})
    assert message in " ".join(cpueflow(tmp_path, "check", config, fails=True).text.split())
