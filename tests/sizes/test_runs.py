"""Sizes and stocks through the workflow."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

from cpueflow.config.layers import Layer
from cpueflow.workflow.project import Stack
from standardising import standardise
from workflow.harness import BRIEF, configure, cpueflow, fleet

pytestmark = pytest.mark.slow

YEARS = [2018, 2019, 2020]
SIZES = {"data": "fish.csv", "columns": {"set": "set", "length": "length", "number": "fish"}, "bins": [30, 60, 90]}


def write_two_grounds(folder, **settings):
    """Small fish live in the west and large ones in the east, as densely. The east has a fifth of the sets.

    The small fish double each year, so that they are 2 in 5 of the stock, then 4 in 7 and then 8 in 11.
    """
    rng, count = np.random.default_rng(0), 3 * 250
    is_east, year = rng.random(count) < 0.2, np.repeat(YEARS, 250)
    means = np.column_stack([10 * 2 ** (year - 2018) * ~is_east, np.full(count, 2.5), 10 * is_east])
    numbers = rng.poisson(means * rng.gamma(20, 1 / 20, (count, 1)))
    lon, lat = -30 + 4 * (is_east + rng.random(count)), 8 * rng.random(count) - 4
    sets = pl.DataFrame({"set": np.arange(count), "year": year, "lon": lon, "lat": lat, "catch": numbers.sum(axis=1)})
    sets.with_columns(hooks=1000).write_csv(folder / "sets.csv")
    fish = {"set": np.repeat(sets["set"], 3), "length": np.tile([45, 75, 105], count), "fish": numbers.ravel()}
    pl.DataFrame(fish).filter(pl.col("set") % 3 > 0).write_csv(folder / "fish.csv")
    columns = {name: name for name in sets.columns} | {"effort": "hooks"}
    model = {"formula": "0 + factor(year)", "spatial": True, "spatiotemporal": "iid"}
    keys = {"recipe": "custom", "data": "sets.csv", "columns": columns, "model": model, "mesh": {"knots": 30}}
    return keys | {
        "grid": {"cell_size": 2},
        "sizes": SIZES | {"classes": {"small": [None, 60], "rest": [60, None]}} | settings,
    }


@pytest.mark.parametrize("settings", [{}, {"method": "model", "jobs": 2}], ids=["weighted", "model"])
def test_the_index_has_the_sizes_of_the_stock_and_the_catch_those_of_the_fishing(tmp_path, settings):
    found = standardise(
        None, Stack((Layer(write_two_grounds(tmp_path, **settings)),), tmp_path).resolve(), base=tmp_path
    )
    small, doubling = found.of_sizes["compositions"].filter(bin=30), 2 ** np.arange(3)
    shares, errors = small.filter(weighted_by="index").select("proportion", "se").to_numpy().T
    # The catch's own shares are 0.15 to 0.24 away.
    assert (abs(shares - doubling / (doubling + 1.5)) < np.minimum(3 * errors, 0.075)).all()
    assert small.filter(weighted_by="catch")["proportion"].to_numpy() == approx(
        8 * doubling / (8 * doubling + 4.5), abs=0.05
    )
    assert small["n_effective"].is_between(30, small["n_measured"]).all()
    classes = found.of_sizes["class_index"]
    index, errors = classes.filter(series="small").select("index", "se_log").to_numpy().T
    assert (abs(np.log(index * doubling.mean() / doubling)) < 3 * errors).all() and (errors < 0.15).all()
    assert classes["cpue"].to_numpy().reshape(2, 3).sum(axis=0) == approx(found.index["cpue"].to_numpy())


def test_stocks_are_neither_compared_nor_exported_together_and_sizes_follow_their_fleet(tmp_path):
    fleets = {
        name: fleet(tmp_path, name, stock=stock, seed=ord(name))
        for name, stock in zip("abc", ["Blue shark", "albacore", "blue Shark"], strict=True)
    }
    years = pl.DataFrame(
        {"year": [2018, 2018, 2019, 2019, 2019], "boat": list("xyxyz"), "length": [40, 70, 40, 70, 95]}
    )
    years.write_csv(tmp_path / "fish.csv")
    sizes = SIZES | {"columns": {"year": "year", "vessel": "boat", "length": "length"}, "classes": {"big": [60, None]}}
    fleets["c"] |= {"sizes": sizes, "confidential": False, "assessment": {"fishery_number": 9}}
    years.head(2).write_csv(tmp_path / "two_boats.csv")
    fleets["a"] |= {"sizes": sizes | {"data": "two_boats.csv"}}
    fleets["b"] |= {"sizes": sizes | {"data": "absent.csv"}}
    configure(tmp_path, fleets, report=BRIEF)
    assert "absent.csv" in cpueflow(tmp_path, "run", "config.yaml", "--cores", 1, fails=True).text

    results = tmp_path / "results"
    for stock, names in {"Blue shark": ["a", "c"], "albacore": ["b"]}.items():
        assert pl.read_csv(results / "assessment" / stock / "jabba_cpue.csv").columns == ["Year", *names]
    (compared,) = results.glob("all_fleets/**/tables/agreement.csv")
    assert pl.read_csv(compared).select("first", "second").rows() == [("a", "c")]
    (lengths,) = results.glob("assessment/**/ss3_lengths.txt")
    rows = [line.split()[:3] for line in lengths.read_text().splitlines() if line[0] == "2"]
    assert lengths.parent.name == "Blue shark" and rows == [[year, "7", it] for it in "29" for year in ("2018", "2019")]
    assert pl.read_csv(results / "c/series.csv").filter(kind="size")["year"].to_list() == [2018, 2019]
    assert pl.read_csv(results / "a/compositions.csv").is_empty() and (tmp_path / "private/a/compositions.csv").exists()
    assert (results / "a/figures/index.csv").exists() and not list(results.glob("a/figures/*compositions*"))
    assert (results / "c/figures/compositions_length.csv").exists() and (results / "b/index.csv").exists()
