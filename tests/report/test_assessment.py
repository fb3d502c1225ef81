import csv

import polars as pl
import pytest

from cpueflow.config.reporting import Assessment
from cpueflow.core import notices
from cpueflow.core.errors import UserError
from cpueflow.report.assessment import Series, write_assessment_files
from cpueflow.workflow.steps import assessment
from cpueflow.workflow.steps.job import Job

# 2002 has no catch, 2003 no estimate, 2004 no row and 2006 no standard error.
INDEX = pl.DataFrame(
    {
        "year": [2001, 2002, 2003, 2005, 2006],
        "index": [1.5, 0, None, 0.5, 1.0],
        "se_log": [0.05, None, None, 0.15, None],
        "se_log_unscaled": [0.1, None, None, 0.3, None],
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
        Series(
            f"survey {number}",
            pl.DataFrame(
                [(int(year), obs, se, "") for year, _, fleet, obs, se in observations if fleet == number],
                ["year", "index", "se_log_unscaled", "flag"],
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
        Series(name, cpue.select(year="Year", index=name, se_log_unscaled=se[name], flag=pl.lit("")), settings)
        for name in cpue.columns[1:]
    ]
    write_assessment_files(series, tmp_path)
    ours, our_se = (pl.read_csv(tmp_path / f"jabba_{name}.csv") for name in ("cpue", "se"))
    assert ours.columns == our_se.columns == cpue.columns
    assert ours["Year"].to_list() == our_se["Year"].to_list() == catch["Year"].to_list()
    assert ours.to_numpy() == pytest.approx(cpue.to_numpy(), nan_ok=True, rel=1e-7)
    assert our_se.select(pl.all().is_null()).equals(ours.select(pl.all().is_null()))


def test_years_with_no_estimate_or_no_error_are_left_out_and_reported(tmp_path):
    with notices.collecting() as given:
        write_assessment_files([Series("a", INDEX, Assessment(se_floor=0.2, month=4))], tmp_path)
    assert "2002, 2003, 2006" in given[0].message
    observations = stock_synthesis((tmp_path / "ss3_indices.txt").read_text(), 1)[1]
    assert observations == [[2001, 4, 1, 1.5, 0.2], [2005, 4, 1, 0.5, 0.3]]
    blank = [[str(year), ""] for year in (2002, 2003, 2004)]
    assert rows_of(tmp_path / "jabba_se.csv") == [["Year", "a"], ["2001", "0.2"], *blank, ["2005", "0.3"]]
    assert rows_of(tmp_path / "spict_indices.csv")[1:] == [
        ["a", "2001.25", "1.5", "0.8"],
        ["a", "2005.25", "0.5", "1.2"],
    ]


def test_the_scaled_error_is_a_choice(tmp_path):
    write_assessment_files([Series("a", INDEX, Assessment(se="scaled"))], tmp_path)
    assert pl.read_csv(tmp_path / "jabba_se.csv")["a"].drop_nulls().to_list() == [0.05, 0.15]


def test_names_stay_text(tmp_path):
    write_assessment_files([Series(name, INDEX, Assessment()) for name in ("=1+1", "a\n2020 7 1 9 9")], tmp_path)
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
            [Series("a", INDEX, Assessment(**first)), Series("b", INDEX, Assessment(**second))], tmp_path
        )


def test_a_split_fleet_exports_its_periods_and_not_the_whole(tmp_path):
    results = tmp_path / "collect/results"
    results.mkdir(parents=True)
    INDEX.write_csv(results / "index.csv")
    names = pl.when(pl.col("year") < 2004).then(pl.lit("2001-2003")).otherwise(pl.lit("2004-2006"))
    INDEX.with_columns(series=names, kind=pl.lit("period")).write_csv(results / "series.csv")
    INDEX.with_columns(region=pl.lit("all")).write_csv(results / "indices.csv")
    item = {"fleets": {"us": {"fleet_number": 5}}, "steps": {"us": "year"}, "finished": ["us"]}
    assessment.run(Job("", 1, None, tmp_path, item, {"collect": [results.parent]}))
    folder = tmp_path / "results/assessment"
    assert rows_of(folder / "jabba_cpue.csv")[0] == ["Year", "us 2001-2003", "us 2004-2006"]
    assert [line[2] for line in stock_synthesis((folder / "ss3_indices.txt").read_text(), 2)[1]] == [5, 6]
