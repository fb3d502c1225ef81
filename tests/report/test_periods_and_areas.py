"""The periods on one scale, and the areas that the filters dropped."""

import polars as pl
import pytest

from cpueflow.config.root import Fleet
from cpueflow.core.files import FORMAT, write_json
from cpueflow.report.fleet import FleetRun
from cpueflow.report.sections import data, index
from cpueflow.report.writer import Writer


def sets_in(area, lon, catch, vessels=3):
    rows = {"year": 2001, "area": area, "lon": lon, "lat": 0.0, "effort": 1000.0, "catch": catch}
    return pl.DataFrame({"vessel": [f"boat {number}" for number in range(vessels)], **rows})


def run_of(folder, before, kept, **settings):
    for name, rows in {"before": before, "sets": kept}.items():
        (rows.drop("area") if "derived" in settings else rows).write_parquet(folder / f"{name}.parquet")
    kept.write_parquet(folder / "rows.parquet")
    return FleetRun("f", Fleet(**settings), 1, dict.fromkeys(("filter", "prepare", "select", "collect"), folder))


@pytest.mark.parametrize("from_positions", [False, True])
def test_dropped_areas_are_listed_with_their_catch_unless_too_few_vessels_fished_them(tmp_path, from_positions):
    north = sets_in("north", 1.0, 9.0)
    # Together the two thin areas have three vessels, so the total gives neither away.
    thin = [
        sets_in("lonely", 21.0, 50.0, vessels=2),
        sets_in("far", 31.0, 5.0, vessels=1).with_columns(vessel=pl.lit("boat 9")),
    ]
    before = pl.concat([north, sets_in("south", 11.0, 1.0), *thin])
    regions = {"north": {"lon": (0, 2)}, "south": {"lon": (10, 12)}, "lonely": {"lon": (20, 22)}}
    regions |= {"far": {"lon": (30, 32)}}
    settings = {"derived": {"area": {"kind": "region", "regions": regions}}} if from_positions else {}
    data._dropped_areas(run_of(tmp_path, before, north, **settings), Writer(tmp_path))
    table = pl.read_csv(tmp_path / "tables/areas.csv").select("area", "catch", "share", "modelled")
    assert table.rows() == [("north", 27, 0.9, True), ("south", 3, 0.1, False)]
    assert pl.read_csv(tmp_path / "figures/catch_by_area_before.csv")["area"].to_list() == ["north", "south"]


def test_the_step_between_periods_shows_on_the_scale_of_catch_rates(tmp_path):
    rates = pl.DataFrame({"year": [2001, 2002, 2003, 2004], "cpue": [8.0, 12, 1, 3], "se_log_unscaled": 0.5})
    rates = rates.with_columns(cpue_lower=pl.col("cpue") / 2, cpue_upper=pl.col("cpue") * 2, nominal_cpue=2.0)
    (tmp_path / "results").mkdir()
    rates.write_csv(tmp_path / "results/index.csv")
    names = pl.Series(["2001-2002"] * 2 + ["2003-2004"] * 2)
    rates.with_columns(series=names, kind=pl.lit("period")).write_csv(tmp_path / "results/series.csv")
    write_json(tmp_path / "selected.json", {"format": FORMAT, "model": {}})
    rows = sets_in("north", 1.0, 9.0)
    index._periods_unscaled(run_of(tmp_path, rows, rows), Writer(tmp_path))
    drawn = pl.read_csv(tmp_path / "figures/index_periods_unscaled.csv")
    assert drawn.filter(pl.col("series") != "Unsplit")["cpue"].to_list() == [8, 12, 1, 3]
    later = pl.read_csv(tmp_path / "tables/period_2003-2004_index_unscaled.csv")
    assert later["year"].to_list() == [2003, 2004]
    assert later["cv"].to_list() == pytest.approx([0.53294] * 2, abs=1e-5)  # √(exp(0.25) − 1)
