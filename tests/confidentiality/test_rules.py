"""Which columns identify somebody, and what the censor does to text."""

import numpy as np
import polars as pl
import pytest

from cpueflow.confidentiality import exempt
from cpueflow.confidentiality.censor import WITHHELD, Censor, list_names
from cpueflow.confidentiality.identities import identities
from cpueflow.confidentiality.rule import Rule
from cpueflow.core.notices import Notice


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


def test_only_public_data_share_a_notices_detail():
    notice = Notice("warning", "effort", "Two vessels differ.", "They are A and B, in /home/me/a.csv.")
    files = {"/home/me/a.csv": "0123456789"}
    assert Censor(True, files).notice(notice).in_full == "Two vessels differ."
    assert Censor(False, files).notice(notice).message == "Two vessels differ. They are A and B, in elsewhere/a.csv."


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


def test_a_name_that_must_stay_as_written_is_warned_of(rows, tmp_path):
    list_names(tmp_path, rows)
    (results := tmp_path / "results").mkdir()
    (results / "pin.json").write_text('{"formula": "I(vessel == \'Maru 3\')"}')
    (results / "index.csv").write_text("year,index\n2015,1\n")
    found = list(exempt.names_left(Censor(True, jobs=[str(tmp_path)]), "maru_7", results))
    assert [notice.message.split(" holds")[0] for notice in found] == ["The fleet's name", "pin.json"]
    assert [notice.detail for notice in found] == ["It holds maru_7.", "It holds Maru 3."]
