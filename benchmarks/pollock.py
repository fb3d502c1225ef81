"""The ages of Bering Sea pollock in one model, beside VAST's: python pollock.py [KNOTS]"""

import resource
import sys
import time

import polars as pl

import cpueflow
from measure import SHARED

DATA = SHARED / "data" / "pollock_ages"


def main(knots: int) -> None:
    hauls, grid = pl.read_csv(DATA / "hauls.csv.gz", infer_schema_length=None), pl.read_csv(DATA / "grid.csv")
    rows = hauls.unpivot(pl.selectors.starts_with("age"), index=["year", "X", "Y"], variable_name="age")
    mesh = cpueflow.Mesh.from_points(hauls.select("X", "Y"), knots, cover=grid.select("X", "Y"))
    fields = {"mesh": mesh, "xy": ("X", "Y"), "time": "year", "spatiotemporal": "iid"}
    model = cpueflow.fit("value ~ 0 + age:factor(year)", rows, family="tweedie", category="age", **fields)
    ours = model.composition(grid, area="area_km2").with_columns(pl.col("age").str.slice(4).cast(pl.Int64))
    gib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{model}\n{time.process_time():.0f} CPU s, {gib:.1f} GiB; n_effective {ours['n_effective'].median():.0f}")
    both = ours.join(pl.read_csv(DATA / "vast_proportions.csv"), ["year", "age"], suffix="_vast")
    apart = (pl.col("proportion") - pl.col("proportion_vast")).abs()
    print(both.select(pl.len(), r=pl.corr("proportion", "proportion_vast"), mean=apart.mean(), most=apart.max()))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
