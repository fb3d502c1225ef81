"""A few sets with their measured fish, taken through the steps without any model."""

import numpy as np
import polars as pl

from cpueflow.compositions.cell_weights import CellWeights, by_catch
from cpueflow.compositions.tables import compositions
from cpueflow.config.modelling import Index
from cpueflow.config.sizes import Sizes
from cpueflow.core.findings import collecting
from cpueflow.data.sizes.samples import Fishing, read_samples

COLUMNS = {"set": "set", "length": "length", "number": "fish"}


def sets_at(catches, lon=0.5, **more):
    """Named s0, s1 and so on."""
    sets = pl.DataFrame({"set": [f"s{n}" for n in range(len(catches))], "catch": np.array(catches, float)})
    return sets.with_columns(**{"year": 2020, "effort": 1000.0, "lon": lon, "lat": 0.5} | more)


def fish_of(*rows, names=("set", "length", "fish")):
    return pl.DataFrame(rows, names, orient="row")


class Measured:
    """`files` are tables. With `aged`, there is a key."""

    def __init__(self, folder, sets, *files, aged=None, read=None, is_counted=True, index=None, **settings):
        def written(tables, stem):
            paths = {f"{stem}{n}.csv": folder / f"{stem}{n}.csv" for n in range(len(tables))}
            for table, path in zip(tables, paths.values(), strict=True):
                table.write_csv(path)
            return paths

        key = {} if aged is None else {"key": {"data": "aged", "columns": COLUMNS | {"age": "age"}}}
        self.sizes = Sizes(
            **{"data": "fish", "columns": COLUMNS, "bins": [30, 60, 90], "cell_size": 1} | key | settings
        )
        fishing = Fishing(sets if read is None else read, sets, sets, is_counted)
        with collecting() as self.found:
            paths = written(files, "fish"), written([] if aged is None else [aged], "aged")
            self.samples = read_samples(self.sizes, *paths, fishing, index or Index())

    @property
    def kinds(self):
        return {finding.kind for finding in self.found}

    @property
    def accounts(self):
        return dict(self.samples.accounts.filter(data="sizes").select("outcome", "fish").rows())

    def weighted(self, weights=None):
        """`weights` are those of the cells from west to east. By default, they are the catches."""
        cells = by_catch(self.samples.fished)
        if weights is not None:
            cells = CellWeights(cells.cells, np.array(weights, float), np.array([weights], float))
        with collecting() as found:
            result = compositions(self.samples, self.sizes, {"index": cells}, lambda _: np.random.default_rng(0))
        self.found += found
        return result

    def proportions(self, weights=None, measure="length"):
        return self.weighted(weights).table.filter(measure=measure)["proportion"].to_numpy()
