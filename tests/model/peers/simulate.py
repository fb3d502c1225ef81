"""The rows that R's recorded values come from. `python simulate.py FOLDER` writes them for make.R."""

import json
import sys
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl


@cache
def sets() -> pl.DataFrame:
    """600 sets by 25 vessels, with a response of each kind."""
    rng, n = np.random.default_rng(11), 600
    depth, month, hbf = rng.gamma(6, 30, n).round(1), rng.integers(1, 13, n), rng.integers(5, 31, n)
    x, y, z, hooks = (
        rng.uniform(0, 10, n).round(2),
        rng.uniform(0, 6, n).round(2),
        rng.normal(size=n),
        1 + rng.random(n),
    )
    gear, vessel, year = rng.integers(0, 3, n), rng.integers(0, 25, n), rng.integers(2001, 2005, n)
    own = rng.multivariate_normal([0, 0], [[0.36, 0.12], [0.12, 0.16]], 25)[vessel]
    by_gear, zero_effect = rng.normal(0, 0.5, (25, 3))[vessel, gear], rng.normal(0, 1, 25)[vessel]
    base = 0.1 * (year - 2001) + 0.3 * gear
    curves = np.sin(depth / 60 + gear / 2) + 0.5 * np.cos(np.pi * month / 6) + 0.4 * np.sin(hbf / 4)
    curves += np.sin(x / 1.5) * np.cos(y / 1.2) + 0.4 * np.cos(x) + 0.4 * np.sin(1.5 * y) + 0.5 * z * np.cos(depth / 50)
    mean, spread = np.exp(0.8 + base + 0.4 * z + own[:, 0]), np.exp(0.5 * gear - 0.3 * z)
    nb2 = rng.poisson(rng.gamma(2 * spread, mean / (2 * spread)))
    present = rng.random(n) < 1 / (1 + np.exp(-0.6 - 0.5 * z - zero_effect))
    columns = {
        **dict(depth=depth, month=month, hbf=hbf, x=x, y=y, z=z, hooks=hooks, year=year),  # noqa: C408
        "gear": np.array(["A", "B", "C"])[gear],
        "vessel": [f"v{each:02}" for each in vessel],
        "low_ties": np.maximum(hbf, 14),
        "inner_ties": np.where(abs(hbf - 17) < 6, 17, hbf),
        "curved": base + curves + rng.normal(0, 0.4, n),
        "sloped": base + own[:, 0] + (0.5 + own[:, 1]) * z + by_gear + rng.normal(0, 0.5, n),
        "sloped_count": rng.poisson(hooks * mean * np.exp(own[:, 1] * z)),
        "uneven": np.log(mean) + rng.normal(0, 0.3 * spread),
        "heavy": np.log(mean) + 0.4 * rng.standard_t(4, n),
        "nb1": rng.poisson(rng.gamma(mean / spread, spread)),
        "nb2": nb2,
        "weight": rng.gamma(2 * spread, mean / (2 * spread)),
        "tweedie": rng.gamma(rng.poisson(np.sqrt(mean) / spread), spread * np.sqrt(mean)),
        "inflated": nb2 * present,
        "present": present.astype(int),
    }
    return pl.DataFrame(columns).with_columns(pl.col(pl.Float64).round(6))


def new_sets() -> pl.DataFrame:
    """The first and the last are beyond the range of every covariate."""
    hbf = [2, 7.5, 13, 17, 21.5, 29, 34]
    return pl.DataFrame(
        {
            "depth": [5.0, 80, 130, 175.5, 240, 390, 700],
            "month": [-1.0, 1, 3.5, 6, 9.2, 12, 14],
            **dict.fromkeys(["hbf", "low_ties", "inner_ties"], hbf),
            "x": [-1.0, 1, 3, 5, 7, 9, 11],
            "y": [7.0, 1, 5, 3, 0.5, 4, -1],
            "z": [-4.0, 1, 0.5, -0.3, 2, -1, 4],
            "hooks": 1.5,
            "year": [2001, 2002, 2003, 2004, 2001, 2002, 2003],
            "gear": list("ABCABCA"),
            "vessel": [f"v{each:02}" for each in range(7)],
        },
        strict=False,
    )


def recorded(name: str) -> list[dict]:
    """The cases of one of make.R's files."""
    record = json.loads(Path(__file__).with_name(f"{name}.json").read_text())
    total = sum(sets().select(pl.selectors.numeric()).sum().row(0))
    assert np.isclose(total, record["total"], rtol=1e-11), "NumPy now draws other rows. Run make.R again."
    return record["cases"]


if __name__ == "__main__":
    sets().write_csv(Path(sys.argv[1]) / "sets.csv")
    new_sets().write_csv(Path(sys.argv[1]) / "new_sets.csv")
