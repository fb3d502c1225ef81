"""`cpueflow init` and `cpueflow check`."""

import polars as pl
import pytest

from cpueflow.cli.__main__ import main
from cpueflow.cli.check import check
from cpueflow.cli.init import init
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind
from cpueflow.workflow.project import load
from data.samples import mentions


@pytest.fixture
def project(tmp_path):
    init(tmp_path)
    with (tmp_path / "config.yaml").open("a") as file:
        file.write("    clusters: {number: 4, restarts: 1}\n")  # Choosing their number is half of a check's time.
    return tmp_path


def checked(project, capsys, change=None):
    if change:
        path = project / "data/sets.csv"
        change(pl.read_csv(path)).write_csv(path)
    capsys.readouterr()
    return check(project / "config.yaml"), capsys.readouterr().out


def on_madagascar(sets):
    return sets.with_columns(lon=sets["lon"].scatter([0, 1], 46.5), lat=sets["lat"].scatter([0, 1], -20.0))


@pytest.mark.slow
def test_the_example_is_clean_and_summarised_by_year(tmp_path, capsys):
    init(project := tmp_path)
    status, said = checked(project, capsys)
    assert status == 0 and "0 errors, 0 warnings" in said
    first = pl.read_csv(project / "data/sets.csv").filter(pl.col("date") < "2015")
    line = next(line.split() for line in said.splitlines() if line.startswith("2014"))
    assert [line[1], *line[5:7]] == [f"{value:,}" for value in (len(first), first["hooks"].sum(), first["BSH"].sum())]


def test_init_overwrites_nothing(project):
    with pytest.raises(UserError, match="already exists"):
        init(project)


EARLY = pl.col("date") < "2016"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "kind"),
    [
        (lambda sets: sets.filter(~pl.col("date").str.starts_with("2017")), Kind.EMPTY_YEARS),
        (lambda sets: sets.with_columns(BSH=pl.when(EARLY).then(0).otherwise("BSH")), Kind.UNSOUND_YEARS),
        (lambda sets: sets.with_columns(gear=EARLY), Kind.FACTOR_CONFOUNDED),
        (on_madagascar, Kind.POSITIONS_ON_LAND),
        (lambda sets: sets.with_columns(BSH=pl.col("BSH") * 1.5), Kind.CATCH_NOT_WHOLE),
        (lambda sets: sets.with_columns(hooks=pl.col("hooks") / 1000), Kind.EFFORT_TOO_SMALL),
        (lambda sets: sets.with_columns(BSH=sets["BSH"].scatter(5, 9999)), Kind.SUSPECT_ROWS),
        (
            lambda sets: sets.with_columns(lat=pl.col("lat").ceil() - pl.int_range(pl.len()) % 60 / 100),
            Kind.MINUTES_AS_DECIMALS,
        ),
    ],
)
def test_check_warns_of_what_spoils_a_fit(project, capsys, change, kind):
    status, said = checked(project, capsys, change)
    assert status == 0 and mentions(said, kind)


@pytest.mark.parametrize("setting", ["covariates: {effort: hbf}", "derived: {cluster: {kind: cell}}"])
def test_a_new_column_cannot_take_a_reserved_name(project, capsys, setting):
    with (project / "config.yaml").open("a") as file:
        file.write(f"    {setting}\n")
    status, said = checked(project, capsys)
    assert status == 1 and "give it another" in said


@pytest.mark.slow
def test_check_refuses_a_grid_that_a_run_would(project, capsys):
    (project / "grid.csv").write_text("lon,lat\n500000,7000000\n")
    with (project / "config.yaml").open("a") as file:
        file.write("    grid: {file: grid.csv}\n")
    status, said = checked(project, capsys)
    assert status == 1 and "grid.csv: lon is missing or impossible" in said


@pytest.mark.parametrize(
    "setting",
    [
        "model: {formula: \"factor(year) + I(__import__('pathlib').Path('MARK').touch())\"}",
        "model: {offset: \"open('MARK', 'w')\"}",
        "filters: {ranges: {\"open('MARK', 'w')\": [0, 1]}}",
        "trips: !!python/object/apply:builtins.open [MARK, w]",
    ],
)
def test_a_configuration_cannot_run_python(project, monkeypatch, setting):
    monkeypatch.chdir(project)
    with (project / "config.yaml").open("a") as file:
        file.write(f"    {setting}\n")
    with pytest.raises(SystemExit) as ended:
        main(["check", "config.yaml"])
    assert ended.value.code and not (project / "MARK").exists()


def test_check_reports_all_problems_at_once(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("year,hooks,BSH\n2020,1000,\n2021,1000,1\n")
    (tmp_path / "b.csv").write_text("year,hoks,BSH\n2020,1000,1\n")
    fleet = "recipe: taiwan_glm, columns: {catch: BSH, effort: hooks, year: year}"
    fleets = f"  one: {{{fleet}, data: [a.csv, b.csv, c.csv]}}\n  two: {{{fleet}, data: a.csv, filtres: {{}}}}\n"
    (tmp_path / "config.yaml").write_text("fleets:\n" + fleets)
    status, said = checked(tmp_path, capsys)
    assert status == 1 and "4 errors" in said
    for problem in ("blank_catch", "Did you mean 'hoks'", "No file matches 'c.csv'", "Did you mean 'filters'"):
        assert problem in said


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "catch", "effort"),
    [
        ("iattc/blue_shark.csv", "BSH", "hooks"),
        ("iattc/PublicLLSharkNum.csv.gz", "BSH", "hooks"),
        ("iphc/sets_wide.csv", "blue_shark", "hooks_observed"),
        ("iphc/iphc_2B_nonhalibut_catch.csv.gz", "Blue Shark", "HooksObserved"),
        ("iphc/iphc_2B_sets.csv.gz", "O32 Pacific halibut count", "Effective skates hauled"),
        ("dfo_dogfish/sets.csv", "catch_count", "hook_count"),
        ("bc_dogfish/sets.csv", "catch_weight", "area_swept"),
        ("bc_pcod/sets.csv", "density", 1),
        ("bc_yelloweye/sets.csv", "catch_count", "hook_count"),
        ("llsim/llsim_observer_trips.csv", "SWO", "hooks"),
        ("wcpfc/WCPFC_L_PUBLIC_BY_YY_QTR_FLAG.csv.gz", "BET", "hooks"),
        ("ccsbt/CEData_Longline.xlsx", "SBT", "hooks"),
        ("iccat/t2ce_noSchool_LL8.csv", "ALB_kg", "hooks"),
        ("iotc/CE-Longline_2023_head10.csv", "ALB", "hooks"),
    ],
)
def test_init_proposes_a_mapping_that_passes_the_check(shared, tmp_path, name, catch, effort):
    init(tmp_path, [shared / "data" / name])
    columns = load(tmp_path / "config.yaml").configuration.fleets["fleet"].columns
    assert (columns.catch, columns.effort) == ([catch], effort)
    assert "# GUESSED" in (tmp_path / "config.yaml").read_text()
    assert check(tmp_path / "config.yaml") == 0


def test_a_spline_of_effort_is_not_proposed_where_effort_goes_with_year(tmp_path, capsys):
    rows = "".join(f"{2000 + n % 4},{1000 * 2 ** (n % 4) + n},{n % 3}\n" for n in range(80))
    (tmp_path / "a.csv").write_text("year,hooks,catch\n" + rows)
    init(tmp_path, [tmp_path / "a.csv"])
    status, said = checked(tmp_path, capsys)
    assert status == 0 and not mentions(said, Kind.EFFORT_CONFOUNDED)
    path = tmp_path / "config.yaml"
    path.write_text(path.read_text().replace("recipe: standard", "recipe: taiwan_glm"))
    assert mentions(checked(tmp_path, capsys)[1], Kind.EFFORT_CONFOUNDED)


def test_odd_names_stay_text_in_the_proposal(tmp_path):
    path = tmp_path / "a: 'b' $(c) {d} #e.csv"
    path.write_text('Year,"catch: ""kept"" #1",hooks,"x\nseed: 2"\n2020,1,1000,a\n2021,2,1000,b\n')
    init(tmp_path, [path])
    configuration = load(tmp_path / "config.yaml").configuration
    fleet = configuration.fleets["fleet"]
    assert (fleet.data, fleet.columns.catch, configuration.seed) == ([path.name], ['catch: "kept" #1'], 1)
