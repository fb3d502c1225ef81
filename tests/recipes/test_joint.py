"""A joint analysis of two sources, from its configuration to the assessment files."""

import numpy as np
import polars as pl
import pytest
import yaml

import cpueflow
from workflow.harness import cpueflow as command

pytestmark = pytest.mark.slow

RATES = {"west": 10, "east": 30}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """The second nation catches twice as well, fishes more as time goes on, and has the same vessel names."""
    folder, rng = tmp_path_factory.mktemp("joint"), np.random.default_rng(0)
    for name, skill, years in (("a", 1, [0.5, 0.3, 0.2]), ("b", 2, [0.2, 0.3, 0.5])):
        n = 900
        lon, hooks = rng.uniform(60, 80, n), rng.integers(20, 40, n) * 100
        rate = np.where(lon < 70, RATES["west"], RATES["east"]) * skill * rng.lognormal(0, 0.2, n)
        table = {"yr": rng.choice([2019, 2020, 2021], n, p=years), "q": rng.integers(1, 5, n), "x": lon}
        table |= {"y": rng.uniform(-30, -20, n), "boat": [f"Secret Maru {k}" for k in rng.integers(6, size=n)]}
        table |= {f"hooks_{name}": hooks, "ALB": rng.poisson(rate * hooks / 1000), "hbf": rng.integers(1, 20, n)}
        pl.DataFrame(table).write_csv(folder / f"{name}.csv")
    sources = [
        {"name": "A", "data": "a.csv", "columns": {"effort": "hooks_a"}},
        {"name": "B", "data": "b.csv", "columns": {"effort": "hooks_b"}},
    ]
    sources[1]["filters"] = {"ranges": {"hbf": [3, 25]}, "drop": {"vessel": ["Secret Maru 5"]}}
    fleet = {
        "recipe": "joint_longline",
        "data": sources,
        "columns": {
            "catch": "ALB",
            "year": "yr",
            "quarter": "q",
            "lon": "x",
            "lat": "y",
            "vessel": "boat",
            "hbf": "hbf",
        },
        "regions": {"west": {"lon": [60, 70]}, "east": {"lon": [70, 80]}},
        "model": {"fleet_dispersion": True},
        "diagnostics": {"simulations": 50, "steps": False},
    }
    (folder / "config.yaml").write_text(yaml.safe_dump({"fleets": {"joint": fleet}}, sort_keys=False))
    command(folder, "run", "config.yaml", "--cores", 2)
    return folder / "results"


def test_the_flat_stock_and_the_ratio_of_the_regions_are_found(results):
    indices = pl.read_csv(results / "joint" / "indices.csv")
    assert indices.columns == [
        "region",
        "year",
        "period",
        *pl.read_csv(results / "joint" / "index.csv").columns[1:],
        "relative",
    ]
    assert indices["index"].to_numpy() == pytest.approx(1, abs=0.15)
    west, east = indices.group_by("region", maintain_order=True).agg(pl.mean("relative"))["relative"]
    assert east / west == pytest.approx(3, rel=0.05)
    covariance = pl.read_csv(results / "joint" / "covariance.csv")[:, 3:].to_numpy()
    assert np.sqrt(np.diag(covariance)) == pytest.approx(indices["se_log_unscaled"].to_numpy(), rel=1e-4)


def test_each_source_has_its_own_filters_and_vessels(results):
    assert {"B: range of hbf", "B: drop vessel"} <= set(pl.read_csv(results / "joint" / "filters.csv")["filter"])
    assert "6 vessel names occur in several fleets" in (results / "joint" / "notices.csv").read_text()


def test_stock_synthesis_gets_each_region_at_the_middle_of_each_quarter(results):
    lines = (results / "assessment" / "ss3_indices.txt").read_text().splitlines()
    rows = [line.split() for line in lines if line.startswith("20")]
    assert [(int(row[0]), float(row[1]) - 1000, int(row[2])) for row in rows] == [
        (year, month, fleet) for fleet in (1, 2) for year in (2019, 2020, 2021) for month in (2.5, 5.5, 8.5, 11.5)
    ]
    relative = pl.read_csv(results / "joint" / "indices.csv")["relative"].to_list()
    assert [float(row[3]) for row in rows] == pytest.approx(relative, rel=1e-5)
    assert pl.read_csv(results / "assessment" / "jabba_cpue.csv").shape == (3, 2)


def test_the_saved_model_predicts_and_no_file_names_a_vessel(results):
    model = cpueflow.load(results.parent / "private" / "joint" / "model")
    place = {"cell": ["22.5S 62.5E", "22.5S 77.5E"], "region": ["west", "east"]}
    new = pl.DataFrame(place).with_columns(
        step=4 * 2020, effort=3000.0, vessel=pl.lit("A/Secret Maru 1"), fleet=pl.lit("A")
    )
    west, east = model.predict(new)["estimate"]
    assert east / west == pytest.approx(3, rel=0.15)
    assert [path.name for path in results.rglob("*.*") if path.is_file() and b"Secret" in path.read_bytes()] == []
    assert "weights" not in np.load(results.parent / "private" / "joint" / "model" / "arrays.npz")
