"""One small fleet with a lone vessel, through a real run."""

import csv
import html
import json
import re
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

from cpueflow.cli.compare import compare
from cpueflow.confidentiality.rule import Rule, ranked_groups
from cpueflow.core.errors import UserError
from workflow.harness import configure, fleet, sets_of, snakemake

NAME = "<b>fleet"
LONE_CATCH = 4321


def with_places(sets):
    east = pl.int_range(pl.len()) % 2 == 0
    return sets.with_columns(
        lon=pl.when(east).then(177.0).otherwise(-172.0),
        lat=-33.0,
        zone=pl.when(east).then(pl.lit("=1+1")).otherwise(pl.lit("$x_1$")),
    )


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Last year's run, and this year's with one more year and one more term.

    One vessel alone fishes at 42°S in its own zone, and alone in 2017.
    """
    directory = tmp_path_factory.mktemp("chapter")
    settings = fleet(directory, "a", years=(), suspect=[{"column": "catch", "years": 2018, "action": "keep"}])
    settings["columns"] |= {"lon": "lon", "lat": "lat", "area": "zone"}
    lone = with_places(sets_of(2018, 1, 12)).with_columns(boat=pl.lit("Secret Maru 99"))
    apart = lone.with_columns(lat=-42.0, zone=pl.lit("Lonely"), BSH=pl.lit(LONE_CATCH, pl.Int64))
    lone.with_columns(year=2017).write_csv(directory / "data/a/2017.csv")
    apart.write_csv(directory / "data/a/2016.csv")
    for year in (2018, 2019, 2020):
        with_places(sets_of(year)).write_csv(directory / f"data/a/{year}.csv")
    old = {NAME: {**settings, "data": "data/a/*.csv", "confidential": False}}
    configure(directory, old, "old.yaml", report={"formats": []})
    snakemake(directory, config="old.yaml")
    (directory / "results").rename(directory / "old")

    with_places(sets_of(2021)).write_csv(directory / "2021.csv")
    (directory / "earlier.csv").write_text(
        "year,name,index\n" + "".join(f"{2016 + i},_old,{i + 1}\n" for i in range(6))
    )
    observed = pl.concat([with_places(sets_of(2019, seed=5)), apart])
    observed.write_csv(directory / "observers.csv")
    observer = {"data": "observers.csv", "columns": settings["columns"]}
    settings |= {
        "filters": {
            "closures": {"<script>": {"lon": [179, -179], "lat": [-34, -32]}},
            "reporting_rate": {"threshold": 0.1, "observer": observer},
        },
        "data": ["data/a/*.csv", "2021.csv"],
        "model": {"formula": "factor(year) + factor(quarter) + area + gear"},
        "bridge": {"config": "old.yaml"},
        "earlier_indices": "earlier.csv",
    }
    configure(directory, {NAME: settings})
    snakemake(directory)
    return directory


def text_of(results):
    return html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", (results / "report.html").read_text(), flags=re.S))


def saved(results):
    return {path.relative_to(path.parents[1]).as_posix(): path for path in results.glob("*/*/*.csv")}


@pytest.mark.slow
def test_the_lone_vessel_shows_in_public_data(run):
    assert "Secret Maru 99" in saved(run / "old")["figures/nominal_cpue.csv"].read_text()
    assert "Lonely" in saved(run / "old")["figures/catch_by_area.csv"].read_text()
    assert pl.read_csv(saved(run / "old")["figures/map_cpue.csv"])["lat"].min() < -40
    assert "nothing is hidden" in text_of(run / "old")


@pytest.mark.slow
def test_figures_are_saved_only_in_the_formats_asked_for(run):
    assert {path.suffix for path in (run / "old").glob("*/figures/*")} == {".csv"}
    assert (run / "old/report.html").read_text().count("<img") == len(list((run / "old").glob("*/figures/*")))
    assert {path.suffix for path in (run / "results").glob("*/figures/*")} == {".csv", ".png", ".svg"}


@pytest.mark.slow
def test_the_lone_vessel_leaves_no_trace_by_default(run):
    files = saved(run / "results")
    assert not re.search(
        "Secret Maru|Lonely", text_of(run / "results") + "".join(p.read_text() for p in files.values())
    )
    assert pl.read_csv(files["figures/map_cpue.csv"])["lat"].min() > -40
    assert pl.read_csv(files["figures/map_observer_cpue_by_year.csv"])["year"].to_list() == [2019, 2019]
    assert pl.read_csv(files["figures/effects.csv"]).filter(variable="area")["level"].to_list() == ["$x_1$", "'=1+1"]
    assert "area=1+1" in files["tables/parameters.csv"].read_text()
    with_2017 = {name for name, path in files.items() if re.search(r"(^|,)2017,", path.read_text(), re.M)}
    indices = {"index", "index_unscaled", "index_cv", "least_squares_means", "earlier_indices", "bridge"}
    assert {re.split("[/.]", name)[1] for name in with_2017} == indices
    assert pl.read_csv(files["tables/index.csv"]).filter(year=2017)["effort"].item() is None


@pytest.mark.slow
def test_awkward_names_stay_text_in_every_result(run):
    results = run / "results"
    assert "<script>" in text_of(results) and "<script" not in (results / "report.html").read_text()
    drawn = {text.text for path in results.rglob("*.svg") for text in ElementTree.parse(path).iterfind(".//{*}text")}
    assert {"=1+1", "$x_1$", "Closure: <script>"} <= drawn
    cells = {
        cell for path in results.rglob("*.csv") for row in csv.reader(path.read_text().splitlines()) for cell in row
    }
    assert "'=1+1" in cells and not [cell for cell in cells if cell.startswith(("=", "+", "@"))]


@pytest.mark.slow
def test_no_result_names_a_vessel(run):
    texts = [path for path in (run / "results").rglob("*.*") if path.suffix not in (".png", ".docx")]
    assert not [path for path in texts if b"Secret Maru" in path.read_bytes()]


@pytest.mark.slow
def test_the_text_says_what_ran_and_what_was_left_out(run):
    text = " ".join(text_of(run / "results").split())
    assert "In 1 year the whole fleet had fewer than three vessels" in text
    assert "Records were kept with hooks between floats from 3 to 25." in text
    assert "The final model is a Poisson model with the terms factor(year) + factor(quarter) + area." in text
    assert "Terms in gear are left out" in text
    assert re.search(r"onflict.*This analysis with _old \(r = -", text)
    order = ["This index should", "records read", "log(μ) =", "Each variable's effect", "Maunder, M.", "was fitted by"]
    assert sorted(order, key=text.index) == order


@pytest.mark.slow
def test_the_bridge_runs_from_the_old_results_to_the_new(run):
    table = pl.read_csv(saved(run / "results")["tables/bridge.csv"]).drop_nulls("total")
    old, new = (
        pl.read_csv(next((run / side).glob("*/index.csv")))["index"][:4].to_numpy() for side in ("old", "results")
    )
    parts = table.select("revised_data", "added_years", "changed_settings").to_numpy()
    assert parts.sum(axis=1) == pytest.approx(new / new.mean() - old / old.mean(), abs=1e-5)
    assert np.abs(parts[:, 0]).max() < 1e-9 < np.abs(parts[:, 2]).max()


@pytest.mark.slow
def test_compare_says_what_differs(run, capsys):
    compare(run / "old", run)
    said = capsys.readouterr().out
    for line in ("2021.csv: added", "2021: new, with 120 rows read", "confidential: false -> true", "Changed settings"):
        assert line in said
    assert re.search(r"is a Poisson model .* \+ area\n", said)
    compare(run, run)
    assert all(line.endswith("the same") for line in capsys.readouterr().out.splitlines() if ":" in line)


@pytest.mark.slow
def test_compare_sees_other_code_and_refuses_other_folders(run, tmp_path, capsys):
    with pytest.raises(UserError, match=r"no provenance\.json"):
        compare(tmp_path, run)
    provenance = json.loads((run / "results/provenance.json").read_text())
    provenance["packages"]["numpy"], provenance["fleets"] = "0.1", {}
    (tmp_path / "provenance.json").write_text(json.dumps(provenance))
    compare(tmp_path, run)
    said = capsys.readouterr().out
    assert "numpy: 0.1 -> " in said and "It is not in OLD." in said


def test_rows_with_no_vessel_do_not_make_up_the_three():
    rows = pl.DataFrame({"year": [1, 1, 1, 1, 2, 2, 2], "vessel": ["a", "a", "b", None, "a", "b", "c"]})
    assert Rule(True, True).summarise(rows, ["year"], rows=pl.len()).rows() == [(2, 3)]
    assert "could not be applied" in Rule(True, False).statement


@pytest.mark.parametrize("vessels", [3, 11, 12, 50, 400])
def test_every_ranked_group_holds_three_vessels_in_order(vessels):
    scores = np.random.default_rng(vessels).random(vessels)
    rows = pl.DataFrame({"vessel": [str(number) for number in range(vessels)], "score": scores})
    groups = ranked_groups(rows, "vessel", pl.col("score").mean())
    assert groups.value_counts()["count"].min() >= 3
    assert groups.gather(np.argsort(scores)).is_sorted()
