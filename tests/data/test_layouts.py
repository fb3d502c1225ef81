import polars as pl
import pytest
from polars.testing import assert_frame_equal

from cpueflow.config.preparing import Filters
from cpueflow.config.reading import Source
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind
from cpueflow.data.prepare.filters import apply_filters
from cpueflow.data.read.ingest import read_source
from data.samples import read

STRATUM = ["year", "month", "lon", "lat", "effort", "catch"]
IATTC = ["iattc/PublicLLSharkNum.csv.gz", "iattc/PublicLLTunaBillfishNum.csv.gz"]


def published(shared, *names, catches=(), **settings):
    files = ({name: shared / "data" / name for name in each} for each in (names, catches))
    return read_source(Source(**settings), *files)


@pytest.mark.slow
def test_the_raw_iattc_files_give_the_rows_of_blue_shark(shared):
    targets = ["ALB", "BET", "YFT", "SWO"]
    records = published(shared, *IATTC, layout="iattc", columns={"catch": "BSH", "targets": targets})
    names = {"vessel": "flag", "effort": "hooks", "catch": "BSH"} | {f"species_{code}": code for code in targets}
    expected = pl.read_csv(shared / "data/iattc/blue_shark.csv")
    flags = ["BLZ", "CHN", "JPN", "KOR", "TWN", "VUT"]
    filters = Filters(years=(2008, 2024), keep={"vessel": flags}, reporting_rate={"threshold": 0.2})
    rows = apply_filters(records.rows, filters).rows.rename(names)
    assert_frame_equal(rows.select(expected.columns), expected, check_dtypes=False, check_row_order=False)
    # Panama reported 2017 by weight alone.
    assert records.rows.filter(vessel="PAN", year=2017).is_empty()


def test_the_iattc_shark_file_alone_is_refused(shared):
    with pytest.raises(UserError, match="omits most of the effort"):
        published(shared, IATTC[0], layout="iattc", columns={"catch": "BSH"})


@pytest.mark.slow
def test_the_raw_iphc_files_give_the_catches_of_sets_wide(shared):
    species = {
        "Arrowtooth Flounder": "arrowtooth", "Blue Shark": "blue_shark", "Lingcod": "lingcod",
        "Longnose Skate": "longnose_skate", "Redbanded Rockfish": "redbanded", "Sablefish (Blackcod)": "sablefish",
        "Spiny Dogfish": "spiny_dogfish", "Yelloweye Rockfish": "yelloweye",
    }  # fmt: skip
    rows = published(
        shared,
        "iphc/iphc_2B_sets.csv.gz",
        catches=["iphc/iphc_2B_nonhalibut_catch.csv.gz"],
        catch_table={"data": "catches", "key": "Stlkey", "species": "Species Name", "amount": "Number Observed"},
        columns={"catch": "blue shark", "effort": "HooksObserved", "date": "Date", "targets": list(species)},
        covariates={"set_id": "Stlkey"},
    ).rows
    rows = rows.rename({f"species_{name}": to for name, to in species.items()} | {"effort": "hooks_observed"})
    wide = pl.read_csv(shared / "data/iphc/sets_wide.csv", try_parse_dates=True, infer_schema_length=None)
    names = ["set_id", "date", "hooks_observed", *species.values()]
    assert_frame_equal(rows.select(names), wide.select(names), check_dtypes=False, check_row_order=False)


@pytest.mark.slow
def test_wcpfc_corners_units_and_suppressed_cells(shared):
    name = "wcpfc/WCPFC_L_PUBLIC_BY_YY_QTR_FLAG.csv.gz"
    records = published(shared, name, layout="wcpfc", columns={"catch": "BET"})
    # The last line is 2024, 4, VU, 15S, 135W, 6486.4 hundred hooks, 5437 bigeye.
    last = records.rows.select("year", "quarter", "vessel", "lon", "lat", "effort", "catch").row(-1)
    assert last == (2024, 4, "VU", -132.5, -12.5, 648_640, 5437)
    assert {-177.5, 177.5} <= set(records.rows["lon"])
    suppressed = (pl.read_csv(shared / "data" / name, infer_schema=False)["HHOOKS"] == "0").sum()
    assert records.rejected["reason"].str.contains("suppressed").sum() == suppressed


@pytest.mark.slow
def test_ccsbt_corners_and_blanks(shared):
    records = published(shared, "ccsbt/CEData_Longline.xlsx", layout="ccsbt")
    assert records.rows.select(STRATUM).head(2).rows() == [
        (1965, 1, 102.5, -17.5, 2083, 4),
        (1965, 1, 112.5, -17.5, 9647, 0),
    ]
    assert dict(records.rejected["reason"].value_counts().rows()) == {"no effort": 205, "no position": 5}


def test_iccat_quadrants_and_units(shared):
    name = "iccat/t2ce_noSchool_LL8.csv"
    numbers = published(shared, name, layout="iccat", columns={"catch": "ALB"}).rows
    assert numbers.select(STRATUM).rows() == [(1968, 8, 7.5, -27.5, 22810, 1944), (2004, 2, -54.5, 14.5, 2100, 0)]
    weights = published(shared, name, layout="iccat", columns={"catch": "SWO_kg"}).rows
    assert weights.select(STRATUM).rows()[2:4] == [
        (2004, 3, -32.5, -27.5, 215255, 78518),
        (2012, 6, 12.5, 32.5, 1200, 26.8),
    ]


def test_iccat_doubled_strata_periods_and_second_effort(tmp_path):
    content = """\
FleetCode,GearGrpCode,YearC,TimePeriodID,SquareTypeCode,QuadID,Lat,Lon,Eff1,Eff1Type,Eff2,Eff2Type,CatchUnit,BSH
A,LL,2000,1,5x5,1,0,0,900,NO.HOOKS,,,kg,300
A,LL,2000,1,5x5,1,0,0,900,NO.HOOKS,,,nr,10
A,LL,2000,14,5x10,3,10,20,3,D.FISH,800,NO.HOOKS,nr,4
A,LL,2000,17,1x1,4,1,1,700,NO.HOOKS,,,nr,2
A,LL,2001,2,5x5,1,0,0,600,NO.HOOKS,,,kg,50
A,LL,2001,2,5x5,1,0,0,600,NO.HOOKS,,,nr,0
A,LL,2001,3,5x5,1,0,0,6,D.FISH,,,nr,1
A,PS,2001,3,5x5,1,0,0,6,NO.SETS,,,nr,1
A,LL,2001,3,ICCAT,1,0,0,500,NO.HOOKS,,,nr,1
"""
    records, _ = read(tmp_path, content, layout="iccat", columns={"catch": "BSH"})
    assert records.rows.select("quarter", *STRATUM).rows() == [
        (1, 2000, 1, 2.5, 2.5, 900, 10),
        (2, 2000, None, -25, -12.5, 800, 4),
        (None, 2000, None, -1.5, 1.5, 700, 2),
    ]
    words = ("same stratum", "same stratum", "only in another unit", "not in hooks", "other than longline", "grid cell")
    assert all(word in reason for word, reason in zip(words, records.rejected["reason"], strict=True))


def test_the_older_iotc_layout(shared, tmp_path):
    name = "iotc/CE-Longline_2023_head10.csv"
    rows = published(shared, name, layout="iotc", columns={"catch": "ALB"}).rows
    assert rows.select(STRATUM).rows()[0:3:2] == [(1992, 2, 142.5, -37.5, 600, 0), (1992, 4, 132.5, -32.5, 17100, 168)]
    hyphens = (shared / "data" / name).read_text().replace(".NO", "-NO").replace(".MT", "-MT")
    assert read(tmp_path, hyphens, layout="iotc", columns={"catch": "ALB"})[0].rows["catch"].equals(rows["catch"])


def test_the_two_iotc_tables(shared, tmp_path):
    catch = pl.read_csv(shared / "data/iotc/CA_RAW_LL3.csv", infer_schema=False)
    header = pl.read_csv(shared / "data/iotc/EF_RAW_head.csv").columns
    effort = catch.with_columns(SCHOOL_TYPE_CODE=pl.lit("UNCL"), EFFORT=5000, EFFORT_UNIT_CODE=pl.lit("HOOKS"))[header]
    in_days = effort.with_columns(EFFORT_UNIT_CODE=pl.lit("DAYS"))
    files = (pl.concat([effort, in_days]).write_csv(), catch.write_csv())
    rows = read(tmp_path, *files, layout="iotc", columns={"catch": "BSH.MT"})[0].rows
    assert rows.select(STRATUM).rows() == [
        (2003, 8, 37.5, -32.5, 5000, 0),
        (2009, 10, 87.5, 2.5, 5000, 0),
        (2020, 1, 67.5, 7.5, 5000, 0.3),
    ]
    # In numbers, the stratum that reported blue shark by weight is no zero.
    assert read(tmp_path, *files, layout="iotc", columns={"catch": "BSH"})[0].rows["year"].to_list() == [2003, 2009]


SETS = "id,year,hooks\n1,2020,100\n2,2020,200\n3,2021,300\n"
LONG = {
    "columns": {"catch": "BSH", "effort": "hooks", "year": "year"},
    "catch_table": {"data": "catches.csv", "key": "id", "catch_key": "set", "species": "sp", "amount": "n"},
}


def test_a_long_table_is_summed_and_filled_with_zeros(tmp_path):
    records, found = read(tmp_path, SETS, catches="set,sp,n\n1,BSH,2\n1,bsh,3\n2,SWO,1\n9,BSH,4\n", **LONG)
    assert records.rows["catch"].to_list() == [5, 0, 0]
    # Set 9 may be set 3 under another key, which would make that zero false.
    assert Kind.KEYS_UNMATCHED in found
    _, found = read(tmp_path, SETS, catches="set,sp,n\n1,BSH,2\n2,SWO,1\n3,SWO,1\n9,BSH,4\n", **LONG)
    assert {"count": 1, "total": 4}.items() <= found[Kind.CATCH_WITHOUT_SET].facts.items()


def test_a_long_table_may_stand_alone(tmp_path):
    content = (
        "id,year,hooks,sp,n\n1,2020,100,SWO,1\n1,2020,100,BSH,2\n2,2021,300,SWO,1\n3,2021,1,SWO,1\n3,2021,2,BSH,1\n"
    )
    table = {"key": "id", "species": "sp", "amount": "n"}
    records, _ = read(tmp_path, content, columns=LONG["columns"], catch_table=table)
    assert records.rows.select("effort", "catch").rows() == [(100, 2), (300, 0)]
    assert records.rejected["reason"].to_list() == ["hooks differs between the set's catch rows"]


@pytest.mark.parametrize(
    ("sets", "catches", "message"),
    [
        (SETS, "1,BSK,2\n", "never 'BSH'. Did you mean 'BSK'"),
        (SETS, "A1,BSH,2\n", "matches no set"),
        (SETS + "1,2021,50\n", "1,BSH,2\n", "line 2 and a.csv, line 5 have the same key"),
        (SETS, "1,BSH,\n2,BSH,1\n", "blank_catch"),
        (SETS, "1,BSH,1\n2,BSH\n", "false zero"),
    ],
)
def test_a_join_that_would_give_false_zeros_is_refused(tmp_path, sets, catches, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, sets, catches="set,sp,n\n" + catches, **LONG)


@pytest.mark.parametrize("code", ["6235140.0", '"6,235,140"', "6 235 140"])
def test_an_iotc_grid_code_that_was_taken_for_a_number(tmp_path, code):
    content = f"Fleet,Year,MonthStart,MonthEnd,Grid,Effort,EffortUnits,BSH.NO\nAUS,1992,2,2,{code},600,HOOKS,1\n"
    rows = read(tmp_path, content, layout="IOTC", columns={"catch": "BSH"})[0].rows
    assert rows.select("lon", "lat").rows() == [(142.5, -37.5)]


def test_catches_that_may_belong_to_the_species_are_reported(tmp_path):
    records, found = read(
        tmp_path,
        "set,year,hooks\n1,2020,900\n2,2020,800\n",
        catches="set,species,n\n1,Blue shark,2\n2,Blue shark (released),5\n2,,1\n",
        columns={"catch": "Blue shark", "year": "year", "effort": "hooks"},
        catch_table={"data": "catches.csv", "key": "set", "species": "species", "amount": "n"},
    )
    assert records.rows["catch"].to_list() == [2, 0]
    assert found[Kind.LIKE_SPECIES].facts["others"] == ["'Blue shark (released)'"]
    assert found[Kind.CATCH_WITHOUT_SPECIES].facts["count"] == 1


@pytest.mark.parametrize(("code", "centre"), [(1200060, (75, -15)), (2110040, (50, 15)), (5206066, (66.5, -6.5))])
def test_the_sizes_of_iotc_grid_cells(tmp_path, code, centre):
    """By the sizes in `center_from_grid_code`, in IOTC's R library iotc.core.gis.cwp."""
    content = f"Fleet,Year,MonthStart,MonthEnd,Grid,Effort,EffortUnits,BSH.NO\nAUS,1992,2,2,{code},600,HOOKS,1\n"
    rows = read(tmp_path, content, layout="iotc", columns={"catch": "BSH"})[0].rows
    assert rows.select("lon", "lat").rows() == [centre]
