"""Years in which the candidates' indices disagree."""

import numpy as np
import polars as pl

from cpueflow.workflow.in_process import standardise
from fleets import fleet, said

KEYS = {"selection": {"families": ["delta_gamma", "delta_lognormal"]}, "intervals": {"method": "delta"}}


def steady_rows():
    rng = np.random.default_rng(0)
    catch = rng.lognormal(1, 0.5, 3000) * (rng.random(3000) < 0.8)
    return pl.DataFrame({"year": np.repeat(np.arange(2001, 2007), 500), "effort": 1000.0, "catch": catch})


def test_a_year_whose_mean_and_geometric_mean_part_ways_is_flagged_and_no_other():
    # One catch in twenty is 60 times as large: the mean is four times as high, and the geometric mean 1.2 times.
    large = (pl.col("year") == 2005) & (pl.int_range(pl.len()) % 20 == 0)
    rows = steady_rows().with_columns(pl.col("catch") * pl.when(large).then(60).otherwise(1))
    result, text = said(lambda: standardise(rows, fleet("taiwan_glm", **KEYS)))
    assert result.index.drop_nulls("flag").select("year", "flag").rows() == [(2005, "the candidate models disagree")]
    assert "warning: The candidate models disagree: 2005 is" in text


def test_candidates_that_agree_draw_no_comment():
    result, text = said(lambda: standardise(steady_rows(), fleet("taiwan_glm", **KEYS)))
    assert result.index["flag"].is_null().all()
    assert "disagree" not in text
