"""The numbers in the five papers that follow from their own tables."""

import re

import numpy as np
import polars as pl
import pytest

from cpueflow.config.modelling import Index
from cpueflow.diagnostics.model_tables import back_transformed, model_tables, overall_anova
from cpueflow.index.estimator import Estimator
from cpueflow.selection import ranking
from cpueflow.selection.fitter import Fitter
from cpueflow.selection.search import reduction
from fleets import fleet, spec


def printed(shared, paper, pattern):
    return re.findall(pattern, (shared / "papers" / f"{paper}.txt").read_text(encoding="utf-8"), flags=re.MULTILINE)


def test_spain_table_3_follows_from_the_means_and_their_errors(shared):
    table = np.array(printed(shared, "spain_trips", r"^\| 20\d\d " + r"\| ([\d.]+) +" * 6), dtype=float)
    assert len(table) == 23
    means = pl.DataFrame({"mean": table[:, 0], "se": table[:, 1]})
    found = back_transformed(means, fleet("spain_trips").index.back_transform, sigma=0.363915, df=3128)
    assert found.select(100 * pl.col("cv"), "upper", "cpue", "lower").to_numpy() == pytest.approx(
        table[:, 2:], abs=0.005
    )


def test_spain_table_2_follows_from_the_sums_of_squares():
    summary = overall_anova(total=1799.816489, error=414.254273, df_model=60, df_error=3128)
    assert summary["r_squared"] == pytest.approx(0.769835, abs=5e-7)
    assert summary["root_mse"] == pytest.approx(0.363915, abs=5e-7)
    assert summary["f"] == pytest.approx(174.37, abs=0.005)


def test_japan_table_3_is_decided_by_cross_validation(shared):
    rows = printed(shared, "japan_logbook", r"^(\d)\tYear[^\t]*\t\d+\t(\d+)\t\d+\t(\d+)\t\d+\t([\d.]*)\t")
    assert len(rows) == 6
    common = {"converged": True, "selectable": True}
    records = [
        {"model": f"Model {n}", "aic": int(aic), "bic": int(bic), "settings": n, **common} for n, aic, bic, _ in rows
    ]
    held_out = {
        f"Model {n}": pl.DataFrame({"error": [float(rmse)], "log_score": 0.0, "unseen": False, "unit": 0})
        for n, _, _, rmse in rows
        if rmse
    }
    settings = fleet("japan_logbook")
    choice = ranking.choose(2, records, settings.selection.criterion, held_out, settings.cross_validation.score)
    assert choice.name == "Model 5"
    assert choice.why.startswith("AIC prefers Model 5 and BIC Model 4")
    assert [record["delta_bic"] for record in choice.records[4:]] == [0, 35]


def test_us_table_1_has_its_null_deviance_and_first_reduction():
    rows = pl.DataFrame({"catch": (np.arange(4032) < 3084).astype(float), "year": 1, "effort": 1.0})
    model = Fitter(rows).fit(spec(formula="1", family="binomial"))
    assert model.parts[0].deviance == pytest.approx(4398.0, abs=0.05)
    null = {"deviance": model.parts[0].deviance, "df_residual": 4032 - model.parts[0].rank}
    # Table 2a gives the first step's deviance as a whole number, which leaves ±0.012 in the percentage.
    assert 100 * reduction(null, {"deviance": 3871, "df_residual": 4028}) == pytest.approx(11.92, abs=0.012)


def with_sums_of_squares(smaller, larger, full, explained, error, rng):
    """A response that puts `explained` in what the larger design adds to the smaller, and `error` outside the full."""

    def residual(design, y):
        return y - design @ np.linalg.lstsq(design, y)[0]

    noise = rng.normal(size=len(full))
    effect, rest = residual(smaller, noise) - residual(larger, noise), residual(full, noise)
    return effect * np.sqrt(explained / (effect @ effect)) + rest * np.sqrt(error / (rest @ rest))


@pytest.mark.slow
def test_spain_table_2_has_its_degrees_of_freedom_and_f_values(shared):
    table = printed(shared, "spain_trips", r"^\| ([\w*]+) +\| (\d+) +\| ([\d.]+) +\| [\d.]+ +\| ([\d.]+) +\|")[1:]
    assert [row[0] for row in table] == ["Year", "Quarter", "Area", "Ratio", "Gear", "Quarter*Area"]
    rng = np.random.default_rng(0)
    sizes = {"year": 23, "quarter": 4, "area": 7, "ratio": 10, "gear": 3}
    codes = {name: rng.integers(size, size=3189) for name, size in sizes.items()}
    blocks = [np.eye(size)[codes[name]][:, 1:] - (codes[name] == 0)[:, None] for name, size in sizes.items()]
    blocks += [(blocks[1][:, :, None] * blocks[2][:, None]).reshape(3189, -1), np.ones((3189, 1))]
    rows = pl.DataFrame(codes).with_columns(pl.col("area", "ratio", "gear").cast(pl.String), effort=1.0)
    for number, (_, df, squares, f) in enumerate(table):
        full, others = np.hstack(blocks), np.hstack(blocks[:number] + blocks[number + 1 :])
        y = with_sums_of_squares(others, full, full, float(squares), 414.254273, rng)
        model = Fitter(rows.with_columns(catch=np.exp(y))).fit(spec(**dict(fleet("spain_trips").model)))
        test = model.anova("type3").row(number, named=True)
        assert (test["df"], 3189 - model.parts[0].rank) == (int(df), 3128)
        assert test["f"] == pytest.approx(float(f), abs=0.005)


@pytest.mark.slow
def test_taiwan_glm_deviance_table_has_its_f_value():
    rng = np.random.default_rng(0)
    period, cell = rng.integers(60, size=11029), rng.integers(149, size=11029)
    periods = np.eye(60)[period]
    y = with_sums_of_squares(np.ones((11029, 1)), periods, np.hstack([periods, np.eye(149)[cell]]), 42.588, 395.09, rng)
    rows = pl.DataFrame({"year": period // 4, "quarter": period % 4, "cell": cell.astype(str), "catch": np.exp(y)})
    settings = spec(formula="factor(year):factor(quarter) + cell", family="delta_lognormal")
    table = model_tables(Estimator(Fitter(rows.with_columns(effort=1.0)).fit(settings), Index()))[
        "anova_sequential_positive"
    ]
    assert table["residual_df"][-1] == 10821
    assert table.row(1, named=True)["df"] == 59
    assert table["f"][1] == pytest.approx(19.770, abs=0.0005)


def test_japan_bic_exceeds_aic_by_the_printed_amounts(shared):
    printed_rows = printed(shared, "japan_logbook", r"^\d\t[^\t]+\t(\d\d)\t(\d{6})\t\d+\t(\d{6})\t")
    assert len(printed_rows) == 10
    rng = np.random.default_rng(0)
    rows = pl.DataFrame({"year": np.arange(113766) % 30, "effort": 1.0, "catch": rng.poisson(2, 113766).astype(float)})
    model = Fitter(rows).fit(spec(family="poisson"))
    per_parameter = (model.bic - model.aic) / model.n_parameters
    for k, aic, bic in printed_rows:
        assert int(k) * per_parameter == pytest.approx(int(bic) - int(aic), abs=1)
