"""Marked names are planted wherever a user might put a vessel's, and every shared file is searched for them."""

import gzip
import io
import re
import shutil
import zipfile

import numpy as np
import polars as pl
import pytest

from cpueflow import load
from cpueflow.cli.crate import crate
from cpueflow.core.files import files_under
from workflow.harness import configure, cpueflow, fleet, sets_of

pytestmark = pytest.mark.slow

MARK = re.compile(rb"(?i)zq[a-z]+|8675\d\d\d")
YEARS = (2018, 2019, 2020)


def marked(sets):
    number = pl.col("boat").str.extract(r"(\d+)")
    return sets.with_columns(
        boat=pl.format("Zqboat {}", number),
        copy=pl.format("Zqboat {}", number),
        sign=pl.format("ZQSIGN{}", number),
        licence=8675000 + number.cast(pl.Int64),
        voyage=pl.format("Zqtrip-{}-{}", number, "year"),
        haul=pl.format("Zqhaul{}", pl.int_range(pl.len())),
    )


def measured(sets):
    """A fish from each set. In 2019 they are only those of two boats, whose fish are the only ones above 90."""
    sampled = sets.filter(pl.col("BSH") > 0, (pl.col("year") != 2019) | (pl.col("licence") < 8675002))
    length = pl.when(year=2019).then(95).otherwise(40 + 2 * pl.col("hbf"))
    slips = pl.DataFrame({"haul": ["Zqnowhere", sampled["haul"][0]], "length": [70, 2]})
    return pl.concat([sampled.select("haul", length=length), slips], how="vertical_relaxed")


def observed(directory, sets, settings):
    """Observers go with boats 1 to 4, and in 2020 with boat 1 alone. One trip has a name that only they use, one is
    put down to the wrong boat, and on one they saw less than the logbook has."""
    rows = sets.filter(pl.col("licence").is_between(8675001, pl.when(year=2020).then(8675001).otherwise(8675004)))
    more = sets.filter(boat="Zqboat 5", year=2018).with_columns(boat=pl.lit("Zqguest"), voyage=pl.lit("Zqcruise"))
    rows = pl.concat([rows, more, sets.filter(pl.col("year") < 2020, boat="Zqboat 0")]).with_columns(
        BSH=pl.when(voyage="Zqtrip-2-2018").then(pl.col("BSH") // 2).otherwise("BSH"),
        boat=pl.when(voyage="Zqtrip-3-2019").then(pl.lit("Zqwrong")).otherwise("boat"),
    )
    rows.write_csv(directory / "data/zqfolder/zqobservers.csv")
    own = {key: settings[key] for key in ("recipe", "data", "columns")}
    return own | {"observer": "data/zqfolder/zqobservers.csv", "totals": True}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Boat 7 is dropped, boat 6 never catches, and only boats 0 and 1 fish in the last quarter of 2020."""
    directory = tmp_path_factory.mktemp("planted")
    settings = fleet(directory, "zqfolder", years=())
    sets = marked(pl.concat(sets_of(year) for year in YEARS))
    sets = sets.filter((pl.col("year") < 2020) | (pl.col("quarter") < 4) | (pl.col("licence") < 8675002))
    sets = sets.with_columns(BSH=pl.when(boat="Zqboat 6").then(0).otherwise("BSH"))
    own = sets.filter(boat="Zqboat 0")
    spoilt = pl.concat([own, own.head(1), own.head(1).with_columns(hooks=-pl.col("hooks"))])
    with zipfile.ZipFile(directory / "data/zqfolder/zqzip.zip", "w") as packed:
        packed.writestr("the zqmember.csv", spoilt.write_csv())
        packed.writestr("zqother.csv", "a,b\n1,2\n")
    sets.filter(pl.col("boat") != "Zqboat 0").write_csv(directory / "data/zqfolder/zqfile.csv")
    settings["columns"]["trip"] = "voyage"
    settings |= {
        "data": ["data/zqfolder/zqz*", str(directory / "data/zqfolder/zqfile.csv")],
        "covariates": ["copy", "sign", "licence"],
        "derived": {"season": {"kind": "combination", "of": ["vessel", "quarter"]}},
        "filters": {"drop": {"copy": ["Zqboat 7", "Zqmisspelt"]}, "ranges": {"licence": [8675000, 8675900]}},
        "merge": {"sign": {"ZQSIGN4": "Zqmerged", "ZQSIGN5": "Zqmerged"}, "season": {"Zqboat 1-1": "Zqabsent"}},
        "model": {"formula": "factor(year) * factor(quarter) + sign + factor(licence) + (1|season)"},
        "sensitivities": {"only Zqboat 2": {"filters": {"keep": {"sign": ["ZQSIGN2"]}}, "confidential": False}},
    }
    settings["sensitivities"]["only Zqboat 2"]["model"] = {"formula": "factor(year)"}
    settings["columns"]["set"] = "haul"
    of_sizes = {"columns": {"set": "haul", "length": "length"}, "bins": [30, 60, 90], "classes": {"big": [60, None]}}
    settings["sizes"] = of_sizes | {"data": "data/zqfolder/zqlengths.csv"}
    measured(sets).write_csv(directory / "data/zqfolder/zqlengths.csv")
    by_level = {
        "formula": "factor(year) + copy + s(hbf, k = 3, by = copy) + (0 + scale(hbf)|vessel)",
        "family": "nb2",
        "dispersion_formula": "sign",
        "time_varying": "0 + copy",
        "time_varying_type": "rw0",
    }
    own_curves = {key: settings[key] for key in ("recipe", "data", "columns", "covariates")} | {"model": by_level}
    configure(directory, {"a": settings, "b": own_curves, "c": observed(directory, sets, own_curves)})
    return directory, cpueflow(directory, "run", "config.yaml", "--cores", "1").text


def contents(name, data):
    """A file's name and bytes, and those of all that is packed in it. Pictures are searched through their SVG."""
    yield name, name.encode()
    if data.startswith(b"\x1f\x8b"):
        yield from contents(name, gzip.decompress(data))
    elif data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as packed:
            for member in packed.namelist():
                yield from contents(f"{name}/{member}", packed.read(member))
    elif data.startswith(b"\x93NUMPY"):  # A float's bytes can spell anything, so its value is searched.
        yield from contents(name, str(np.load(io.BytesIO(data)).tolist()).replace(".0,", ",").encode())
    elif not data.startswith((b"\x89PNG", b"\xff\xd8")):
        # Digests and encoded pictures hold any short run of characters sooner or later.
        yield name, re.sub(rb"base64,[\w+/=\s]+|[0-9a-f]{16,}|\d*\.\d+", b"", data)


def marks_in(paths):
    found = (part for path in paths for part in contents(path.name, path.read_bytes()))
    return {name: marks for name, data in found if (marks := set(MARK.findall(data)))}


def test_the_search_finds_marks_where_they_are(run):
    assert {"zqzip.zip/the zqmember.csv", "zqfile.csv"} <= marks_in(files_under(run[0] / "data")).keys()


def test_no_shared_file_holds_a_mark(run, tmp_path):
    results = run[0] / "results"
    assert {".docx", ".svg", ".html", ".json", ".csv", ".txt"} <= {path.suffix for path in files_under(results)}
    crate(results, tmp_path / "crate.zip")
    assert marks_in([*files_under(results), tmp_path / "crate.zip"]) == {}


def test_the_console_names_what_the_shared_notices_do_not(run):
    directory, console = run
    assert all(name in console for name in ("the zqmember.csv", "Zqmisspelt", "'only Zqboat 2'"))
    shared = (directory / "results/a/notices.csv").read_text()
    assert re.search(r"file-[0-9a-f]{8}/1\b", shared)
    assert "filters.drop.copy" in shared


def tables(directory, name):
    return (pl.read_csv(directory / top / "a" / name) for top in ("results", "private"))


def test_sums_of_one_or_two_vessels_are_blank_in_results_and_whole_in_private(run):
    shared, whole = tables(run[0], "filters.csv")
    assert whole["rows"].null_count() == 0
    assert shared["catch"].is_null().to_list() == (whole["vessels"] < 3).to_list()
    assert shared.filter(filter="drop copy").select("rows", "effort", "catch", "vessels").count().row(0) == (0,) * 4

    shared, whole = (it.filter(pl.col("kind") != "size") for it in tables(run[0], "series.csv"))
    assert shared["index"].equals(whole["index"]) and whole["nominal_cpue"].null_count() == 0
    blank = shared.filter(pl.all_horizontal(pl.col("n", "nominal", "nominal_cpue").is_null()))
    assert blank.filter(kind="sensitivity")["year"].to_list() == list(YEARS)
    # The year less three quarters would be the fourth, so one more goes with it.
    quarters = blank.filter(kind="quarter")
    assert quarters["year"].to_list() == [2020, 2020] and "quarter 4" in quarters["series"]
    assert shared.filter(kind="quarter")["nominal"].mean() == pytest.approx(1)


def test_the_sizes_of_two_vessels_are_in_no_shared_table_figure_or_row(run):
    shared, whole = tables(run[0], "compositions.csv")
    assert whole.filter(year=2019, bin=90)["proportion"].to_list() == pytest.approx([1, 1])
    assert shared.equals(whole.filter(pl.col("year") != 2019))
    results, shown = run[0] / "results", {2018, 2020}
    for name in ("figures/compositions_length", "figures/index_classes", "tables/samples_length"):
        assert set(pl.read_csv(results / f"a/{name}.csv")["year"]) == shown
    assert set(pl.read_csv(results / "a/series.csv").filter(kind="size")["year"]) == shown
    assert set(pl.read_csv(run[0] / "private/a/class_index.csv")["year"]) == set(YEARS)
    assert not re.search(r"(?m)^2019 ", (results / "assessment/ss3_lengths.txt").read_text())
    shared, whole = tables(run[0], "sizes.csv")
    assert shared["fish"].count() == 0 and whole["fish"].null_count() == 0


def test_observers_trips_are_named_on_the_console_and_a_lone_observed_vessels_sums_are_private(run):
    directory, console = run
    assert "Zqtrip-2-2018" in console and "Zqtrip-3-2019" in console
    shared, whole = (pl.read_csv(directory / top / "c/totals.csv") for top in ("results", "private"))
    sums = ["observed", "reported", "coverage", "ratio_estimate"]
    assert shared.filter(year=2020).select(sums).count().row(0) == (0,) * 4 and whole["observed"].null_count() == 0
    # The observers' trip of 2018 that no logbook names could count twice, so that year is withheld in both.
    assert shared["total"].is_null().to_list() == whole["total"].is_null().to_list() == [True, False, False]
    assert shared["total"][1:].to_numpy() == pytest.approx(whole["total"][1:].to_numpy(), rel=0.005)


def test_a_confidential_fit_is_private(run):
    assert not list(run[0].glob("results/*/model")) and load(run[0] / "private/a/model").converged


def test_a_year_of_one_vessel_shows_nowhere_even_after_a_run_that_took_it_for_public(tmp_path):
    settings = fleet(tmp_path, "a", years=YEARS[:2], confidential=False)
    lone = sets_of(2020).head(12).with_columns(boat=pl.lit("Secret Maru 1"), hooks=3217, BSH=pl.int_range(12) + 5)
    lone.write_csv(tmp_path / "data/a/2020.csv")
    sums = re.compile(rb"38\.?,?604|3\.2639\d*")  # 12 × 3,217 hooks, and 126 fish a thousand of them

    def showing():
        paths = [path for top in ("results", "history") for path in files_under(tmp_path / top)]
        return {path.name for path in paths if path.suffix in (".csv", ".txt") and sums.search(path.read_bytes())}

    configure(tmp_path, {"a": settings}, report={"formats": ["svg"], "figures": "main"})
    cpueflow(tmp_path, "run", "config.yaml", "--cores", "1")
    assert {"index.csv", "filters.csv"} <= showing() and (tmp_path / "results/a/model").is_dir()

    shutil.rmtree(tmp_path / "work/published")
    settings |= {"confidential": True, "model": {"family": "nb2"}}
    configure(tmp_path, {"a": settings}, report={"formats": ["svg"], "figures": "main"})
    cpueflow(tmp_path, "run", "config.yaml", "--cores", "1")
    assert not showing() and not (tmp_path / "results/a/model").exists()
    shared, whole = tables(tmp_path, "index.csv")
    assert whole["nominal_cpue"][-1] == pytest.approx(126 / 38.604) and shared["index"].null_count() == 0
    assert shared["nominal"].to_list()[2] is None and shared["nominal"].mean() == pytest.approx(1)


def test_a_formula_that_names_a_vessel_stops_the_sharing(tmp_path):
    model = {"formula": "factor(year) + I(vessel == 'Secret Maru 3')"}
    configure(tmp_path, {"a": fleet(tmp_path, "a", model=model)})
    said = cpueflow(tmp_path, "run", "config.yaml", "results/a/index.csv", "--cores", "1", fails=True).text
    assert "formula" in said and "(Secret Maru 3)" in said
    assert not any(b"Maru" in path.read_bytes() for path in files_under(tmp_path / "results"))
