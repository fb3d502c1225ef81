"""Which columns identify somebody, and what the censor does to text."""

import numpy as np
import polars as pl
import pytest

from cpueflow.confidentiality.censor import WITHHELD, Censor, list_names
from cpueflow.confidentiality.identities import identities
from cpueflow.confidentiality.rule import Rule
from cpueflow.core.findings import Finding, Kind
from cpueflow.data.read.vessel_names import as_spelled, with_one_spelling


@pytest.fixture
def rows():
    rng = np.random.default_rng(1)
    boat, year = rng.integers(0, 12, 600), rng.integers(2015, 2020, 600)
    return pl.DataFrame(
        {
            "year": year,
            "vessel": [f"Maru {number}" for number in boat],
            "area": rng.choice(["north", "south"], 600),
            "size": [("small", "large")[number % 2] for number in boat],
            "depth": rng.integers(50, 5000, 600),
            "length": 30.5 + boat,
            "skipper": [f"s{number}" for number in np.where(boat < 2, 0, boat)],
            "licence": 1000.0 + boat,
            "partner": [f"Maru {number}" for number in rng.integers(0, 12, 600)],
            "campaign": [f"{number}-{when}" for number, when in zip(boat, year, strict=True)],
        }
    )


def test_columns_that_stand_for_a_vessel_are_told_from_those_that_describe_it(rows):
    assert identities(rows) == ["vessel", "skipper", "licence", "partner", "campaign"]
    assert identities(rows.rename({"vessel": "trip"}), ["area", "skipper"]) == ["skipper"]
    assert identities(rows.drop("vessel")) == []


def test_nothing_is_summed_by_a_name_however_many_vessels_share_it(rows):
    assert Rule.of(rows, True).summarise(rows, ["partner"], rows=pl.len()).is_empty()
    assert Rule.of(rows, False).summarise(rows, ["partner"], rows=pl.len()).height == 12


def test_a_name_goes_as_whole_words_and_other_text_stays(tmp_path):
    list_names(tmp_path, pl.DataFrame({"vessel": ["Kaiyo-Maru 3", "Index", "17", "海洋丸"]}))
    censor = Censor(True, {"a.xlsx": "0123456789"}, [str(tmp_path)])
    assert censor.text("KAIYO_MARU 3, 海洋丸 and Index") == f"{WITHHELD}, {WITHHELD} and {WITHHELD}"
    assert censor.text("a.xlsx[Hope], line 2; data.xlsx") == "file-01234567, line 2; data.xlsx"
    plain = "17 rows of the index, for Kaiyo-Maru 30"
    assert censor.text(plain) == plain


def test_only_public_data_share_secret_levels_and_detail():
    finding = Finding.of(Kind.VALUES_ABSENT, place="drop", secret=["Hope"], detail="See /home/me/a.csv.")
    files = {"/home/me/a.csv": "0123456789"}
    assert not any(it in Censor(True, files).message(finding) for it in ("Hope", "a.csv"))
    public = Censor(False, files).message(finding)
    assert "Hope" in public and "elsewhere/a.csv" in public and "/home" not in public


def test_listed_values_are_withheld_until_their_column_is_known_to_name_nobody(rows, tmp_path):
    settings = {"filters": {"drop": {"area": ["north"], "skipper": ["s3"], "unread": ["x"]}}}
    assert set(Censor(True).settings(settings)["filters"]["drop"].values()) == {WITHHELD}
    assert Censor(True).settings({"sensitivities": {"without Hope": {}}}) == {"sensitivities": WITHHELD}
    list_names(tmp_path, rows)
    shown = Censor(True, jobs=[str(tmp_path)]).settings(settings)["filters"]["drop"]
    assert shown == {"area": ["north"], "skipper": WITHHELD, "unread": WITHHELD}
    closure = Censor(True, jobs=[str(tmp_path)]).settings({"exempt": [{"licence": ["1003"], "area": ["north"]}]})
    assert closure == {"exempt": [{"licence": WITHHELD, "area": ["north"]}]}
    assert Censor(False).settings(settings) == settings


@pytest.mark.parametrize("seed", range(20))
def test_no_total_less_the_cells_shown_is_the_catch_of_one_or_two_vessels(seed):
    rng = np.random.default_rng(seed)
    cell = rng.choice(5, 300, p=[0.5, 0.25, 0.15, 0.07, 0.03])
    rows = pl.DataFrame({"year": rng.integers(0, 6, 300), "cell": cell, "vessel": rng.integers(0, 9, 300).astype(str)})
    shown = Rule(True, True).summarise(rows, ["year", "cell"], vessels=pl.n_unique("vessel"))
    assert shown["vessels"].min() >= 3 and shown.height >= 12
    left_out = rows.join(shown, ["year", "cell"], "anti")
    for total in ("year", "cell"):
        remainders = left_out.join(shown, total, "semi").group_by(total).agg(pl.n_unique("vessel"))
        assert (remainders["vessel"] >= 3).all()


def test_a_year_of_one_vessel_is_in_no_total(rows):
    lone = pl.concat([rows, rows.head(5).with_columns(year=pl.lit(2020, pl.Int64), vessel=pl.lit("Maru 1"))])
    assert Rule(True, True).summarise(lone, ["area"], rows=pl.len())["rows"].sum() == rows.height


def test_a_vessel_is_one_however_it_is_spelled():
    same = ["Hope 7", "Hope 7", "HOPE 7", "Hope7", "hope-07", "F/V Hope No. 7", "Hôpe_7.", "Ｈｏｐｅ ７"]
    others = [
        "Hope 17",
        "Hope 1-7",
        "Hope 70",
        "Hope",
        "Casino 7",
        "Casi 7",
        "MV 7",
        "7",
        "海洋丸",
        "海洋丸 2",
        "?",
        "-",
    ]
    (rows,) = with_one_spelling(pl.DataFrame({"vessel": [*same, *others, None]}))
    assert rows["vessel"].to_list() == ["Hope 7"] * len(same) + [*others, None]
    assert as_spelled(pl.Series(["HOPE7", "Faith"]), pl.Series(["Hope 7", "Hope"])).to_list() == ["Hope 7", "Faith"]
