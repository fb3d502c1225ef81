"""The runs beside a fleet's main one, in one real run. Each is compared with statsmodels on the rows it should have."""

import shutil
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from workflow.harness import RECIPE, configure, fleet, sets_of, snakemake

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """Since last year, 2021 was added, 2019 was revised, and a filter was tightened."""
    directory = tmp_path_factory.mktemp("beside")
    old = directory / "last year"
    settings = fleet(old, "north", years=(2018, 2019, 2020))
    configure(old, {"north": settings})
    shutil.copytree(old / "data", directory / "data")
    sets_of(2019, seed=1).write_csv(directory / "data" / "north" / "2019.csv")
    sets_of(2021).write_csv(directory / "data" / "north" / "2021.csv")
    (directory / "recipe.yaml").write_text(RECIPE + "recommended: {model: {leave_out: [quarter]}}\n")
    runs = {
        "filters": {"ranges": {"hbf": [8, 25]}},
        "both_variants": True,
        "sensitivities": {
            "early scale": {"index": {"scale_years": [2018, 2019]}},
        },
        "retrospective": 3,
        "bridge": {"config": "last year/config.yaml"},
        "self_test": {"replicates": 20},
    }
    configure(directory, {"north": settings | runs}, report={"formats": []})
    outcome = snakemake(directory)
    results = directory / "results" / "north"
    old_rows, new_rows = (pl.read_csv(folder / "data" / "north" / "*.csv") for folder in (old, directory))
    return SimpleNamespace(outcome=outcome, results=results, old=old_rows, new=new_rows)


def expected(rows, terms="C(year) + C(quarter)", scale_years=None):
    rows = rows.to_pandas()
    fit = smf.glm(f"BSH ~ 0 + {terms}", rows, family=sm.families.Poisson(), offset=np.log(rows["hooks"])).fit()
    rates = np.exp(fit.params.filter(like="year").to_numpy())
    return rates / rates[:scale_years].mean()


def series(project, name):
    return pl.read_csv(project.results / "series.csv").filter(pl.col("series") == name)["index"].to_numpy()


def table(project, name):
    return pl.read_csv(project.results / "tables" / f"{name}.csv")


DEEP, UP_TO_2020 = pl.col("hbf") >= 8, pl.col("year") <= 2020


def test_the_other_variant_and_a_sensitivity_run_are_their_overrides(project):
    rows = project.new.filter(DEEP)
    assert series(project, "recommended") == pytest.approx(expected(rows, "C(year)"), rel=1e-5)
    assert series(project, "early scale") == pytest.approx(expected(rows, scale_years=2), rel=1e-5)


def test_a_peel_is_the_fit_without_the_last_year(project):
    assert series(project, "up to 2020") == pytest.approx(expected(project.new.filter(DEEP, UP_TO_2020)), rel=1e-5)
    assert (len(series(project, "up to 2019")), len(series(project, "up to 2018"))) == (2, 0)
    assert "has only 2 peels" in (project.results / "notices.csv").read_text()


def test_the_bridge_changes_one_thing_at_a_time_and_its_parts_add_up(project):
    steps = {
        "old": project.old,
        "revised": project.new.filter(UP_TO_2020),
        "new_years": project.new,
        "new": project.new.filter(DEEP),
    }
    bridge = table(project, "bridge").drop_nulls("total")
    for step, rows in steps.items():
        assert bridge[step].to_numpy() == pytest.approx(expected(rows, scale_years=3)[:3], rel=1e-5), step
    parts = bridge["revised_data"] + bridge["added_years"] + bridge["changed_settings"]
    assert parts.to_numpy() == pytest.approx((bridge["new"] - bridge["old"]).to_numpy(), abs=1e-5)


def test_a_run_that_only_rescales_fits_nothing(project):
    folders = [it["wildcards"]["run"] for it in project.outcome.entries if it["step"] == "select"]
    bridge = ["bridge-new_years", "bridge-old", "bridge-revised"]
    assert folders == [*bridge, "main", "recommended-variant", *(f"retrospective-{k}" for k in (1, 2, 3))]


def test_files_that_are_read_together_are_not_shared_when_only_a_later_one_differs(tmp_path):
    rows = {year: sets_of(year).with_columns(id=pl.int_range(120) + 1000 * year) for year in (2018, 2019, 2020)}
    pl.concat(rows.values()).select("id", "BSH", species=pl.lit("BSH")).write_csv(tmp_path / "catches.csv")
    for name, years in {"new": (2018, 2019, 2020), "old": (2018, 2019)}.items():
        (tmp_path / name).mkdir()
        for year in years:
            rows[year].drop("BSH").write_csv(tmp_path / name / f"{year}.csv")
    table = {"data": "catches.csv", "key": "id", "species": "species", "amount": "BSH"}
    runs = {"earlier": {"data": "old/*.csv"}}
    settings = fleet(tmp_path, "north", years=(), catch_table=table, sensitivities=runs) | {"data": "new/*.csv"}
    configure(tmp_path, {"north": settings})
    snakemake(tmp_path, "results/north/index.csv", "--directory", "out")
    found = pl.read_csv(tmp_path / "out/results/north/series.csv").filter(series="earlier")["index"]
    assert found.to_numpy() == pytest.approx(expected(pl.concat([rows[2018], rows[2019]])), rel=1e-5)
    assert not (tmp_path / "out/work/north/main/influence").exists(), "the tables do not wait for it"


def test_the_self_test_is_published(project):
    assert table(project, "self_test")["replicates"].to_list() == [20] * 4
