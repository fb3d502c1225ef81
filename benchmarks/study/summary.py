"""Prints the study's table and draws its figure: python summary.py FIGURE.png FILE.parquet ..."""

import sys

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from cpueflow.data.simulate import SCENARIOS

PANELS = {"trend": "Bias of the trend (% a year)", "coverage": "Coverage of 95% intervals (%)", "error": "Error (%)"}
TARGETS = {"trend": (-0.5, 0.5), "coverage": (92, 98)}


def by_replicate(years: pl.DataFrame) -> pl.DataFrame:
    """In per cent. A replicate that lacks an index in any year has failed; a year with no interval is not covered."""
    error = (pl.col("index") / pl.col("truth")).log()
    covered = pl.col("truth").is_between("lower", "upper").fill_null(False)
    return years.group_by("scenario", "method", "replicate", maintain_order=True).agg(
        complete=error.is_finite().fill_null(False).all(),
        trend=100 * pl.cov("year", error) / pl.col("year").var(),
        error=100 * error.std(),
        coverage=100 * covered.mean(),
    )


def _mean(values: pl.Series, sign: str = "") -> str:
    """With its Monte Carlo standard error."""
    return f"{values.mean():{sign}.1f} ± {values.std() / len(values) ** 0.5:.1f}".replace("-", "−")


def print_table(done: pl.DataFrame, scenarios: list[str]) -> None:
    """The standard recipe's scores. Its error is set against each other recipe's on the fleets that both fitted."""
    print("| Scenario | Fleets | Bias of the trend, % a year | Coverage, % | Error, % | Over the best other's |")
    print("|---" * 6 + "|")
    for scenario in scenarios:
        own = done.filter(scenario=scenario, method="standard")
        others = done.filter(~pl.col("method").is_in(["standard", "nominal"]), scenario=scenario)
        pairs = others.join(own, "replicate", suffix="_own").group_by("method")
        ratio = pairs.agg(ratio=pl.mean("error_own") / pl.mean("error"))["ratio"].max()
        cells = (own.height, _mean(own["trend"], "+"), _mean(own["coverage"]), _mean(own["error"]), f"{ratio:.2f}")
        print(f"| `{scenario}` | {' | '.join(map(str, cells))} |")


def draw(done: pl.DataFrame, scenarios: list[str], path: str) -> None:
    figure = Figure((9, 6.2), layout="constrained")
    methods = sorted(done["method"].unique(), key=lambda name: (name != "standard", name == "nominal", name))
    for axes, (score, title) in zip(figure.subplots(1, 3, sharey=True), PANELS.items(), strict=True):
        if score in TARGETS:
            axes.axvspan(*TARGETS[score], color="#DDEBD8")
        for number, method in enumerate(methods):
            means = [done.filter(scenario=each, method=method)[score].mean() for each in scenarios]
            pen = {"marker": "os^Dv<x"[number], "linestyle": "", "markersize": 4.5 if number else 6.5}
            pen |= {"color": "#8A8A8A", "marker": "x"} if method == "nominal" else {}
            places = np.arange(len(scenarios)) + 0.6 * (number / max(len(methods) - 1, 1) - 0.5)
            axes.plot(np.array(means, float), places, label=method, **pen)
        axes.set_xlabel(title)
        axes.set_yticks(range(len(scenarios)), scenarios)
        axes.set_ylim(len(scenarios) - 0.5, -0.5)
        for between in range(len(scenarios) - 1):
            axes.axhline(between + 0.5, color="#DDDDDD", linewidth=0.8)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)


def main(figure: str, files: list[str]) -> None:
    replicates = by_replicate(pl.concat(map(pl.read_parquet, files), how="diagonal_relaxed"))
    done, scenarios = replicates.filter("complete"), [name for name in SCENARIOS if name in replicates["scenario"]]
    print_table(done, scenarios)
    draw(done, scenarios, figure)
    for method, runs, whole in replicates.group_by("method").agg(pl.len(), pl.sum("complete")).sort("method").rows():
        print(f"\n{method}: {runs - whole:,} of {runs:,} runs lacked an index in some year.", end="")


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
