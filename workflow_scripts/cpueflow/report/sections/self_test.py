"""The self-test: does refitting recover the index that the model itself simulated?"""

import numpy as np
import polars as pl

from cpueflow.report import charts, style
from cpueflow.report.fleet import FleetRun
from cpueflow.report.wording import signed
from cpueflow.report.writer import Writer

_NOMINAL = 0.95


def self_test(fleet: FleetRun, paper: Writer) -> None:
    table = fleet.table("self_test", "self_test")
    if table is None:
        return
    paper.heading("Self-test", 3)
    scored = table.fill_nan(None).drop_nulls(["bias", "coverage"])
    if scored.is_empty():
        paper.highlight("No refit of the self-test gave an index with an interval.")
        return
    worst = scored.sort(pl.col("bias").abs()).row(-1, named=True)
    replicates = int(scored["replicates"].to_numpy().max())
    sentence = (
        f"In {replicates:,} refits to data simulated from the selected model, delta-method 95% intervals covered "
        f"the true index {scored['coverage'].to_numpy().mean():.0%} of the time, and the largest bias was "
        f"{signed(worst['bias'])}, in {worst['year']}"
        + ("." if worst["bias_se"] is None else f" (standard error {worst['bias_se']:.1%}).")
    )
    caveat = "This tests the estimator where the model is true. It cannot show that the model is."
    paper.highlight(sentence, caveat, see=["figures/self_test"])
    paper = paper.appendix
    figure, (left, right) = style.panels(2)
    percent = scored.with_columns(pl.col("^(bias|bias_se|coverage)$") * 100)
    error = 1.96 * pl.col("bias_se")
    charts.band(left, percent.with_columns(lower=pl.col("bias") - error, upper=pl.col("bias") + error))
    charts.line(left, percent, "bias")
    charts.reference(left, 0)
    chance = 196 * np.sqrt(_NOMINAL * (1 - _NOMINAL) / replicates)
    right.axhspan(100 * _NOMINAL - chance, min(100, 100 * _NOMINAL + chance), color=style.GREY, alpha=0.15, linewidth=0)
    charts.line(right, percent, "coverage")
    charts.reference(right, 100 * _NOMINAL)
    left.set_ylabel("Bias (%)")
    right.set(ylabel="Coverage of 95% intervals (%)", ylim=(min(50, right.get_ylim()[0]), 102))
    caption = "Bias of the scaled index and coverage of its delta-method intervals in the self-test, by year."
    paper.figure("self_test", f"{caption} Shading is about the range of simulation error.", figure, table)
    paper.table("self_test", caption, table, {"bias_se": "SE of bias"}, percent=("bias", "bias_se", "coverage"))
