"""`cpueflow.cross_validate` and stacking, against least squares and a direct search."""

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

import cpueflow
from model.worlds import survey

ROWS = survey("gaussian", n=200)


@pytest.mark.parametrize("ahead", [0, 2])
def test_each_row_is_scored_by_a_fit_that_never_saw_its_fold(ahead):
    table = cpueflow.cross_validate("catch ~ depth", ROWS, "year", ahead=ahead)
    assert table["fold"].unique().sort().to_list() == list(range(2001 + ahead, 2005))
    for (year,), scores in table.group_by("fold"):
        seen = ROWS.filter(pl.col("year") <= year - ahead if ahead else pl.col("year") != year)
        line, held = np.polynomial.Polynomial.fit(seen["depth"], seen["catch"], 1), ROWS[scores["row"]]
        mean, sd = line(held["depth"].to_numpy()), np.std(seen["catch"].to_numpy() - line(seen["depth"].to_numpy()))
        assert scores["estimate"].to_numpy() == pytest.approx(mean, abs=1e-4)
        assert scores["log_density"].to_numpy() == pytest.approx(stats.norm.logpdf(held["catch"], mean, sd), abs=1e-3)


def test_random_folds_keep_a_unit_together_and_stacking_finds_the_best_mixture():
    formulas = ("catch ~ depth", "catch ~ x + y + year")
    tables = [cpueflow.cross_validate(each, ROWS.to_pandas(), 4, unit="vessel") for each in formulas]
    assert tables[0].select("fold", ROWS["vessel"]).unique()["fold"].value_counts()["count"].to_list() == [2] * 4
    first, second = (each["log_score"].exp().to_numpy() for each in tables)
    best = optimize.minimize_scalar(lambda w: -np.log(w * first + (1 - w) * second).sum(), bounds=(0, 1)).x
    assert cpueflow.stacking_weights(tables) == pytest.approx([best, 1 - best], abs=1e-3)
    with pytest.raises(cpueflow.UserError, match="same rows and folds"):
        cpueflow.stacking_weights([tables[0], tables[1].with_columns(pl.col("fold").reverse())])


def test_a_level_that_a_fold_takes_with_it_has_no_score():
    with pytest.warns(UserWarning, match="200 rows have no score"):
        table = cpueflow.cross_validate("catch ~ factor(year)", ROWS, "year")
    assert table["estimate"].null_count() == 200
