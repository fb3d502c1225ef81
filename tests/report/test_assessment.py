import csv
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats
from statsmodels.nonparametric.smoothers_lowess import lowess

from cpueflow.config.reporting import Assessment
from cpueflow.core import findings
from cpueflow.core.errors import UserError
from cpueflow.core.files import write_json
from cpueflow.core.findings import Kind
from cpueflow.data.catch_units import units_of
from cpueflow.report.assessment import Exported, write_assessment_files
from cpueflow.workflow.steps import assessment
from cpueflow.workflow.steps.job import Job
from fleets import found_by

# 2002 has no catch, 2003 no estimate, 2004 no row and 2006 no standard error.
INDEX = pl.DataFrame(
    {
        "year": [2001, 2002, 2003, 2005, 2006],
        "index": [1.5, 0, None, 0.5, 1.0],
        "se_log": [0.1, None, None, 0.3, None],
        "se_log_unscaled": [0.5, None, None, 0.6, None],
        "flag": [None, "no catch", "no estimate", None, "no interval"],
    }
)


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def stock_synthesis(text, fleets):
    """Read the index block as the program does: numbers in order, whatever follows # being a comment."""
    block = text[text.index("#_CPUE_and_surveyabundance") :].splitlines()
    lines = [[float(word) for word in words] for line in block if (words := line.partition("#")[0].split()[:5])][
        : fleets + 200
    ]
    end = next(place for place, line in enumerate(lines) if line[0] == -9999)
    return lines[:fleets], lines[fleets:end], lines[end]


def test_stock_synthesis_file_has_the_examples_layout(shared, tmp_path):
    example = (shared / "data/assessment/ss330_simple_small_data.ss").read_text()
    example = example[: example.index("terminator for survey")]
    fleets, observations, end = stock_synthesis(example, 3)
    series = [
        Exported(
            f"survey {number}",
            pl.DataFrame(
                [(int(year), obs, se, "") for year, _, fleet, obs, se in observations if fleet == number],
                ["year", "index", "se_log", "flag"],
                orient="row",
            ),
            Assessment(fleet_number=number, units=units),
        )
        for number, units in ((3, "numbers"), (2, "biomass"))
    ]
    write_assessment_files(series, tmp_path)
    ours = stock_synthesis((tmp_path / "ss3_indices.txt").read_text(), 2)
    assert [line[:3] for line in ours[0]] == [line[:3] for line in fleets[1:]]
    assert {len(line) for line in ours[0]} == {len(fleets[0])}
    assert ours[1:] == (observations, end)


def test_jabba_files_reproduce_the_example(shared, tmp_path):
    folder = shared / "data/assessment"
    cpue, se, catch = (pl.read_csv(folder / f"jabba_{name}SWO_SA.csv") for name in ("cpue", "se", "Catch"))
    settings = Assessment(years=(catch["Year"].min(), catch["Year"].max()))
    series = [
        Exported(name, cpue.select(year="Year", index=name, se_log=se[name], flag=pl.lit("")), settings)
        for name in cpue.columns[1:]
    ]
    write_assessment_files(series, tmp_path)
    ours, our_se = (pl.read_csv(tmp_path / f"jabba_{name}.csv") for name in ("cpue", "se"))
    assert ours.columns == our_se.columns == cpue.columns
    assert ours["Year"].to_list() == our_se["Year"].to_list() == catch["Year"].to_list()
    assert ours.to_numpy() == pytest.approx(cpue.to_numpy(), nan_ok=True, rel=1e-7)
    assert our_se.select(pl.all().is_null()).equals(ours.select(pl.all().is_null()))


def test_years_with_no_estimate_or_no_error_are_left_out_and_reported(tmp_path):
    with findings.collecting() as given:
        write_assessment_files([Exported("a", INDEX, Assessment(se_floor=0.2, month=4))], tmp_path)
    assert "2002, 2003, 2006" in given[0].message
    observations = stock_synthesis((tmp_path / "ss3_indices.txt").read_text(), 1)[1]
    assert observations == [[2001, 1004, 1, 1.5, 0.2], [2005, 1004, 1, 0.5, 0.3]]
    blank = [[str(year), ""] for year in (2002, 2003, 2004)]
    assert rows_of(tmp_path / "jabba_se.csv") == [["Year", "a"], ["2001", "0.2"], *blank, ["2005", "0.3"]]
    assert rows_of(tmp_path / "spict_indices.csv")[1:] == [
        ["a", "2001.25", "1.5", "0.8"],
        ["a", "2005.25", "0.5", "1.2"],
    ]


@pytest.mark.parametrize(
    ("first", "choice", "exported"), [(0.1, None, [0.1, 0.3]), (0.1, "unscaled", [0.5, 0.6]), (0.0, None, [0.5, 0.6])]
)
def test_the_error_that_all_years_share_is_left_out_unless_one_year_is_the_scale(tmp_path, first, choice, exported):
    index = INDEX.with_columns(INDEX["se_log"].clone().scatter(0, first))
    write_assessment_files([Exported("a", index, Assessment(se=choice))], tmp_path)
    assert pl.read_csv(tmp_path / "jabba_se.csv")["a"].drop_nulls().to_list() == exported


def test_names_stay_text(tmp_path):
    write_assessment_files([Exported(name, INDEX, Assessment()) for name in ("=1+1", "a\n2020 7 1 9 9")], tmp_path)
    assert rows_of(tmp_path / "jabba_cpue.csv")[0][1] == rows_of(tmp_path / "spict_indices.csv")[1][0] == "'=1+1"
    assert len(stock_synthesis((tmp_path / "ss3_indices.txt").read_text(), 2)[1]) == 4


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({"fleet_number": 2}, {"fleet_number": 2}, "both be Stock Synthesis fleet 2"),
        ({"years": (1990, 2020)}, {"years": (1991, 2020)}, "one catch table"),
    ],
)
def test_settings_that_clash_are_refused(tmp_path, first, second, message):
    with pytest.raises(UserError, match=message):
        write_assessment_files(
            [Exported("a", INDEX, Assessment(**first)), Exported("b", INDEX, Assessment(**second))], tmp_path
        )


def exported(folder, fleets, failed=(), withheld=()):
    """The fleet number of each index in ss3_indices.txt. `failed` names fleets or periods."""
    folders, told = [], {}
    for name, stated in fleets.items():
        told[name] = {"assessment": {}, "periods": [], "index": YEARLY} | stated
        periods = [it for first, last in told[name]["periods"] if (it := f"{first}-{last}") not in failed]
        (results := folder / name / "results").mkdir(parents=True, exist_ok=True)
        INDEX.write_csv(results / "index.csv")
        reasons = [[run, "of a doubt"] for fleet, run in withheld if fleet == name]
        write_json(results.parent / "collected.json", {"format": 1, "units": "numbers", "withheld": reasons})
        write_json(results.parent / "record.json", {"format": 1, "identity": {"fleet": name}})
        series = INDEX.join(pl.DataFrame({"series": periods}, {"series": pl.String}), how="cross")
        series.with_columns(kind=pl.lit("period")).write_csv(results / "series.csv")
        for file, table in (("indices.csv", INDEX), ("series_indices.csv", series)):
            regions = table.join(pl.DataFrame({"region": ["west", "east"]}), how="cross")
            regions.with_columns(relative="index").write_csv(results / file)
        if name not in failed:
            folders.append(results.parent)
    assessment.run(Job("", 1, None, folder, {"fleets": told, "stocks": {"": list(told)}}, {"collect": folders}))
    lines = (folder / "results/assessment/ss3_indices.txt").read_text().splitlines()
    return {line.partition("#_ ")[2]: int(line.split()[2]) for line in lines if line.startswith("2001 ")}


SPLIT = {"periods": [[2001, 2003], [2004, 2006]]}
YEARLY = {"step": "year", "by": None, "year_start": 1}
REGIONAL = {"index": YEARLY | {"by": "region"}}


def test_a_split_fleet_exports_its_periods_and_not_the_whole(tmp_path):
    numbers = exported(tmp_path, {"us": SPLIT | {"assessment": {"fleet_number": 5}}})
    assert numbers == {"us 2001-2003": 5, "us 2004-2006": 6}
    assert rows_of(tmp_path / "results/assessment/jabba_cpue.csv")[0] == ["Year", *numbers]


@pytest.mark.parametrize("failed", ["nothing", "a", "us", "2001-2003", "pinned", "joint"])
def test_a_failure_moves_no_fleet_number(tmp_path, failed):
    fleets = {"a": {}, "us": SPLIT, "b": {}, "joint": SPLIT | REGIONAL, "pinned": {"assessment": {"fleet_number": 2}}}
    joint = [f"joint {years} {region}" for years in ("2001-2003", "2004-2006") for region in ("west", "east")]
    names = ["a", "pinned", "us 2001-2003", "us 2004-2006", "b", *joint]
    expected = {name: number for number, name in enumerate(names, 1) if failed not in name.split()}
    assert exported(tmp_path, fleets, [failed]) == expected


def test_a_number_that_hangs_on_a_failed_fleets_regions_is_not_guessed(tmp_path):
    fleets = {"a": {}, "joint": REGIONAL, "b": {}, "pinned": {"assessment": {"fleet_number": 9}}}
    assert exported(tmp_path, fleets, ["joint"]) == {"a": 1, "pinned": 9}
    assert "numbers_unknown" in pl.read_csv(tmp_path / "results/assessment/notices.csv")["kind"]
    assert rows_of(tmp_path / "results/assessment/jabba_cpue.csv")[0] == ["Year", "a", "b", "pinned"]


def test_a_withheld_index_is_in_no_file_and_moves_no_number(tmp_path):
    fleets = {"joint": REGIONAL, "us": SPLIT, "b": {}}
    withheld = [("joint", ""), ("us", ""), ("us", "2001-2003")]
    assert exported(tmp_path, fleets, withheld=withheld) == {"us 2004-2006": 4, "b": 5}
    assert rows_of(tmp_path / "results/assessment/jabba_cpue.csv")[0] == ["Year", "us 2004-2006", "b"]


def test_regions_are_said_to_share_a_catchability(tmp_path):
    exported(tmp_path, {"a": {}, "joint": REGIONAL})
    text = (tmp_path / "results/assessment/ss3_indices.txt").read_text()
    assert text.count("share its catchability") == 1 and "joint east is on the scale of fleet 2" in text


ONE_YEAR = pl.DataFrame({"year": [2016], "index": 1.0, "se_log": 0.1, "flag": ""})
QUARTERS = ONE_YEAR.join(pl.DataFrame({"within": [1 / 8, 3 / 8, 5 / 8, 7 / 8]}), how="cross")


@pytest.mark.parametrize(
    ("settings", "yearly", "spict", "quarterly"),
    [
        # The fishing year 2016 runs from October 2016 to September 2017, so its middle is 1 April 2017.
        ({}, [2017, 1004], 2017.25, [[2016, 1011.5], [2017, 1002.5], [2017, 1005.5], [2017, 1008.5]]),
        ({"month": 11}, [2016, 1011], 2016 + 10 / 12, None),
        ({"month": 1}, [2017, 1001], 2017, None),
        ({"year_start": 10}, [2016, 7], 2016.5, [[2016, 1002.5], [2016, 1005.5], [2016, 1008.5], [2016, 1011.5]]),
        ({"year_start": 10, "month": 1}, [2016, 1004], 2016.25, None),
        (
            {"quarters_as_years": {"year": 2016, "number": 13}},
            [18, 1001],
            2017.25,
            [[it, 1007] for it in range(16, 20)],
        ),
    ],
)
def test_fishing_years_are_exported_at_the_times_that_they_stand_for(tmp_path, settings, yearly, spict, quarterly):
    def times(divided):
        whole = Exported("a", ONE_YEAR, Assessment(**settings), year_start=10)
        write_assessment_files([whole], tmp_path, [replace(whole, index=divided)])
        return [row[:2] for row in stock_synthesis((tmp_path / "ss3_indices.txt").read_text(), 1)[1]]

    assert times(ONE_YEAR) == [yearly]
    assert pl.read_csv(tmp_path / "spict_indices.csv")["time"].item() == pytest.approx(spict)
    assert pl.read_csv(tmp_path / "jabba_cpue.csv")["Year"].item() == int(spict)
    assert not quarterly or times(QUARTERS) == quarterly


COUNTS = pl.Series(np.random.default_rng(1).poisson(1.5, 200), dtype=pl.Float64)


@pytest.mark.parametrize(
    ("catch", "name", "units"),
    [
        (COUNTS, "BSH", "numbers"),
        (COUNTS + 200, "BSH", "numbers"),
        (COUNTS * 21.3, "BSH", "biomass"),
        (COUNTS * 21, "BSH", "biomass"),
        (COUNTS * 1.07, "NUMBER OF\nSBT RETAINED", "numbers"),
        (COUNTS * 1.07, "alb_n", "numbers"),
        *((COUNTS, name, "biomass") for name in ("BSH_kg", "BSHmt", "BSH.MT", "CatchWeight", "fish (lbs)", "Peso")),
    ],
)
def test_a_weight_is_not_declared_as_numbers(catch, name, units):
    assert units_of(catch, [name], None) == units


def test_units_that_the_data_contradict_withhold_the_index():
    assert found_by(lambda: units_of(COUNTS, ["BSH"], "biomass"))[1][Kind.UNITS_CONTRADICTED].withholds
    assert found_by(lambda: units_of(COUNTS * 1.07, ["BSH"], "numbers")) == ("numbers", {})


def errors(folder, index=INDEX, **settings):
    write_assessment_files([Exported("a", index, Assessment(**settings))], folder)
    return pl.read_csv(folder / "jabba_se.csv")["a"].drop_nulls().to_numpy()


def test_process_error_is_one_variance_added_to_every_year(tmp_path):
    assert errors(tmp_path, se_added=0.4) == pytest.approx([0.17**0.5, 0.5])
    assert errors(tmp_path, se_added=0.4, se_floor=0.45) == pytest.approx([0.45, 0.5])
    assert errors(tmp_path, se_mean=(0.17**0.5 + 0.5) / 2) == pytest.approx([0.17**0.5, 0.5])
    assert errors(tmp_path, se_mean=0.15) == pytest.approx([0.1, 0.3])


@pytest.mark.parametrize("span", [0.3, 0.75])
def test_the_smoother_gives_the_lognormal_scatter_about_statsmodels_lowess(tmp_path, span):
    years = np.delete(np.arange(1990, 2022), [5, 6])
    values = np.exp(np.cos(years / 5) / 2 + np.random.default_rng(1).normal(0, 0.2, 30))
    index = pl.DataFrame({"year": years, "index": values, "se_log": 0.05, "flag": ""})
    curve = lowess(values, years, span, return_sorted=False)
    peer = optimize.minimize_scalar(
        lambda sd: -stats.lognorm.logpdf(values, sd, scale=curve * np.exp(-(sd**2) / 2)).sum(), (0.1, 0.2)
    )
    assert errors(tmp_path, index, se_smoother=span) == pytest.approx(peer.x, rel=1e-5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"se_smoother": 0.2}, "takes 2 of the index's 10 values"),
        ({"se_smoother": 1}, "falls below zero"),
        ({"se_smoother": 1, "se_mean": 0.2}, "keep one"),
    ],
)
def test_a_process_error_that_cannot_be_had_is_refused(tmp_path, settings, message):
    collapse = {"year": range(2001, 2011), "index": np.exp(-np.arange(10) / 2), "se_log": 0.1, "flag": ""}
    with pytest.raises(ValueError, match=message):
        errors(tmp_path, pl.DataFrame(collapse), **settings)


def test_a_year_that_the_model_only_fills_in_is_not_exported(tmp_path):
    index = {"year": [2001, 2002, 2003], "index": [1.2, 1.0, 0.8], "se_log": 0.2, "n": [50, 0, None], "flag": ""}
    write_assessment_files([Exported("a", pl.DataFrame(index), Assessment(units="numbers"))], tmp_path)
    assert [row[1] for row in rows_of(tmp_path / "jabba_cpue.csv")[1:]] == ["1.2", "", "0.8"]
    assert len(rows_of(tmp_path / "spict_indices.csv")) == 1 + 2
    assert [int(line[0]) for line in stock_synthesis((tmp_path / "ss3_indices.txt").read_text(), 1)[1]] == [2001, 2003]
