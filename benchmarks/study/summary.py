"""Prints the study's tables, with a Monte Carlo standard error after each ±: python summary.py FILE.parquet ..."""

import sys

import polars as pl


def by_replicate(years: pl.DataFrame) -> pl.DataFrame:
    """In per cent. A replicate that lacks an index in any year has failed; a year with no interval is not covered."""
    error = (pl.col("index") / pl.col("truth")).log()
    covered = pl.col("truth").is_between("lower", "upper").fill_null(False)
    return years.group_by("scenario", "method", "replicate", maintain_order=True).agg(
        complete=error.is_finite().fill_null(False).all(),
        trend=100 * pl.cov("year", error) / pl.col("year").var(),
        final=100 * (error.sort_by("year").last().exp() - 1),
        coverage=100 * covered.mean(),
    )


def _mean(values: pl.Series, sign: str = "") -> str:
    return f"{values.mean():{sign}.1f} ± {values.std() / len(values) ** 0.5:.1f}".replace("-", "−")


def _root_mean_square(values: pl.Series) -> str:
    root = (values**2).mean() ** 0.5
    return f"{root:.1f} ± {(values**2).std() / len(values) ** 0.5 / (2 * root):.1f}"


def main(files: list[str]) -> None:
    replicates = by_replicate(pl.concat(map(pl.read_parquet, files), how="diagonal_relaxed"))
    done, scenarios = replicates.filter("complete"), replicates["scenario"].unique(maintain_order=True)
    tables = {
        "Error in the trend: root mean square, % a year": lambda own: _root_mean_square(own["trend"]),
        "Bias of the trend, % a year": lambda own: _mean(own["trend"], "+"),
        "Bias in the last year, %": lambda own: _mean(own["final"], "+"),
        "Coverage of the 95% intervals, %": lambda own: _mean(own["coverage"]),
    }
    for title, cell in tables.items():
        print(f"### {title}\n\n| method | {' | '.join(scenarios)} |\n{'|---' * (len(scenarios) + 1)}|")
        for (method,), own in done.group_by("method", maintain_order=True):
            print(f"| {method} | {' | '.join(cell(own.filter(scenario=each)) for each in scenarios)} |")
        print()
    print(f"{replicates.height - done.height:,} of the {replicates.height:,} runs lacked an index in some year.")


if __name__ == "__main__":
    main(sys.argv[1:])
