"""Sets a run beside an assessment's own index: python official.py results/FLEET OFFICIAL.csv SERIES"""

import sys
from pathlib import Path

import polars as pl

YEARS = 5


def worst_ratio(ours: pl.DataFrame, official: pl.DataFrame) -> float:
    """The most that any five years running differ, as a geometric mean, once the level is removed."""
    both = ours.filter(pl.col("index") > 0).join(official, "year", suffix="_official").sort("year")
    apart = (pl.col("index") / pl.col("index_official")).log()
    return both.select((apart - apart.mean()).rolling_mean(YEARS).abs().max().exp()).item()


def main(results: Path, path: str, name: str) -> None:
    official = pl.read_csv(path).filter(series=name).group_by("year").agg(pl.mean("index"))
    index, others = pl.read_csv(results / "index.csv"), pl.read_csv(results / "series.csv")
    series = {"the index": index, "nominal": index.select("year", index="nominal")}
    series |= {label: table for (label,), table in others.group_by("series", maintain_order=True)}
    for label, table in series.items():
        print(f"{label}: {worst_ratio(table.select('year', 'index'), official):.2f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
