"""What the papers show of periods, seasons and anisotropy."""

import polars as pl
import pytest

from cpueflow.config.root import Fleet
from cpueflow.core.files import FORMAT, write_json
from cpueflow.report.fleet import FleetRun
from cpueflow.report.sections import fishery_maps, model_maps
from cpueflow.report.sections.final_model import anisotropy_in_words
from cpueflow.report.writer import Writer


def fleet_with(folder, formula="factor(year)"):
    """Three vessels each set 1,000 hooks in two cells in each quarter of 2005 to 2020."""
    rows = pl.DataFrame({"year": range(2005, 2021)})
    for column, values in {"quarter": [1, 2], "lon": [62.5, 77.5], "vessel": list("abc")}.items():
        rows = rows.join(pl.DataFrame({column: values}), how="cross")
    rows = rows.with_columns(lat=-22.5, effort=1000.0, catch=2.0, density=2.0)
    for name in ("sets", "rows", "density_quarters"):
        rows.write_parquet(folder / f"{name}.parquet")
    write_json(folder / "selected.json", {"format": FORMAT, "model": {"formula": formula}})
    write_json(folder / "domain.json", {"format": FORMAT, "cell_size": 5})
    return FleetRun("a", Fleet(), 1, dict.fromkeys(("filter", "prepare", "domain", "select", "index"), folder))


def test_effort_is_mapped_in_the_periods_of_the_taiwanese_paper(tmp_path):
    fishery_maps.write(fleet_with(tmp_path), Writer(tmp_path))
    table = pl.read_csv(tmp_path / "figures/map_effort_by_period.csv").filter(lon=62.5)
    # Wu, Hung and Tsai, Figure 2. A cell has 6,000 hooks a year.
    assert table.select("period", "effort").rows() == [("2005–2009", 30), ("2010–2014", 30), ("2015–2020", 36)]


@pytest.mark.parametrize(
    ("formula", "one_pattern"),
    [("factor(year) + gear * factor(quarter) + area", True), ("factor(year) + factor(quarter):lat", False)],
)
def test_quarterly_maps_say_when_they_cannot_differ(tmp_path, formula, one_pattern):
    model_maps.write(fleet_with(tmp_path, formula), paper := Writer(tmp_path))
    assert ("no evidence for or against seasonal movement" in paper.take()[-1].caption) == one_pattern


@pytest.mark.parametrize(
    ("angle", "words"),
    [(44, "south-west to north-east (44°"), (-45, "south-east to north-west (135°"), (178, "from west to east (178°")],
)
def test_the_direction_of_anisotropy_is_put_in_words(angle, words):
    table = pl.DataFrame({"term": ["range_min", "range_max", "anisotropy_angle"], "estimate": [400.0, 1500, angle]})
    table = table.with_columns(se=100.0)
    text = anisotropy_in_words(table, "positive", {"lat": -30})
    assert words in text and "1,500 km along that line and 400 km across" in text
    assert "do not settle" not in text
    assert "do not settle" in anisotropy_in_words(table.with_columns(se=None), "", None)
    assert "east" not in anisotropy_in_words(table, "", {"lat": -90})
    assert not anisotropy_in_words(table.head(2), "", None)
