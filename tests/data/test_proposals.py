"""Which columns `init` proposes, and what `check` then counts."""

import zipfile

import pytest

from cpueflow.cli.check import check
from cpueflow.cli.init import init
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind
from cpueflow.data.read.role_names import candidates
from cpueflow.workflow.project import load
from data.samples import mentions, read, text


def proposed(folder, path):
    init(folder, [path])
    return load(folder / "config.yaml").configuration.fleets["fleet"]


@pytest.mark.parametrize(
    ("role", "headers", "expected"),
    [
        ("catch", ["float_count", "SkateCount", "NUMBER_OF_BASKETS", "TOTALHOOKCOUNT", "fish_count"], ["fish_count"]),
        ("catch", ["catch_id", "Catch Year", "bait_weight", "longnose_skate_count"], ["longnose_skate_count"]),
        ("catch", ["tub_count", "net_count", "catch_rate", "net_weight", "TOTAL_FISH"], ["TOTAL_FISH", "net_weight"]),
        ("vessel", ["FV_NAME", "VESSEL_NM"], ["VESSEL_NM", "FV_NAME"]),
        ("effort", ["ineffective_hook_count", "hook_size", "hooks per basket", "set_hook_count"], ["set_hook_count"]),
        (
            "effort",
            ["baited_hooks", "circle_hook_count", "TOTAL_HOOK_COUNT"],
            ["TOTAL_HOOK_COUNT", "circle_hook_count"],
        ),
        ("vessel", ["vessel_length", "FISHING_VESSEL_NAME", "VESSEL_NAME"], ["VESSEL_NAME", "FISHING_VESSEL_NAME"]),
        ("lon", ["longnose_skate", "longline_id", "set_start_lon", "LonC5"], ["set_start_lon", "LonC5"]),
    ],
)
def test_what_a_name_says_of_its_role(role, headers, expected):
    assert list(dict.fromkeys(candidates(role, headers))) == expected


def test_a_survey_whose_first_year_names_no_vessel(tmp_path, capsys):
    rows = [
        [2001 + n // 30, f"V{n % 5}" if n >= 30 else "NA", -150 + n % 7, n % 11, 45, 900 + n, n % 4] for n in range(120)
    ]
    header = ["YEAR", "VESSEL_NAME", "LON", "LAT", "SKATE_COUNT", "EFFECTIVE_HOOK_COUNT", "SABLEFISH_COUNT"]
    (path := tmp_path / "sets.csv").write_text(text(rows, header))
    columns = proposed(tmp_path, path).columns
    assert (columns.vessel, columns.effort, columns.catch) == (header[1], header[5], header[6:])
    assert "25%" in capsys.readouterr().out
    assert check(tmp_path / "config.yaml") == 0
    said = capsys.readouterr().out
    assert mentions(said, Kind.FILTER_EMPTIES_YEARS)
    assert [line.split()[3] for line in said.splitlines() if line.startswith("200")] == ["0", "30", "30", "30"]


def test_the_table_is_found_among_an_archives_notes(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "download.zip", "w") as archive:
        archive.writestr("About.txt", "These records, with all their faults, are free to use\n" * 50)
        archive.writestr("Disclaimer.txt", "")
        archive.writestr("Records.csv", "Year,hooks,catch\n2020,900,1\n2021,950,2\n")
    columns = proposed(tmp_path, path).columns
    assert (columns.year, columns.effort, columns.catch) == ("Year", "hooks", ["catch"])


WCPFC = ["yy", "flag_id", "lat_short", "lon_short", "cwp_grid", "hhooks", "bet_c", "bet_n"]


def test_wcpfcs_yearly_file_with_short_positions(tmp_path):
    rows = [[2010 + n % 3, "JP", f"{5 * (n % 4):02}S", f"{150 + 5 * (n % 5)}W", 0, 12.5, 0.3, 9 + n] for n in range(60)]
    (path := tmp_path / "wcpfc.csv").write_text(content := text(rows, WCPFC))
    fleet = proposed(tmp_path, path)
    assert fleet.layout == "wcpfc" and check(tmp_path / "config.yaml") == 0
    second = read(tmp_path, content, layout="wcpfc", columns=fleet.columns)[0].rows[1]
    assert second.select("year", "lon", "lat", "effort", "catch").row(0) == (2011, -152.5, -2.5, 1250, 10)
    with pytest.raises(UserError, match=r"not split by quarter\. Add `quarter: null`"):
        read(tmp_path, content, layout="wcpfc", columns={"catch": "BET"})


def test_wcpfcs_cells_of_one_degree_are_not_taken_for_five(tmp_path):
    content = text([[2010, "JP", "03S", "151W", 0, 12.5, 0.3, 9]], WCPFC)
    settings = {"layout": "wcpfc", "columns": {"catch": "BET", "quarter": None}}
    with pytest.raises(UserError, match=r"reading\.cell_size"):
        read(tmp_path, content, **settings)
    assert read(tmp_path, content, **settings, reading={"cell_size": 1})[0].rows["lat"].to_list() == [-2.5]


@pytest.mark.parametrize("spell", [str.lower, lambda content: content.replace(",", "; ").replace(".", ",")])
def test_a_commissions_file_that_was_saved_again(tmp_path, spell):
    content = "Year,Month,Flag,LatC5,LonC5,Hooks,ALBn,BETn,BETmt\n1999,10,JPN,7.50,-142.50,13485,0.00,163.00,6.50\n"
    (path := tmp_path / "iattc.csv").write_text(spell(content))
    assert proposed(tmp_path, path).columns.catch == ["BET"]
