"""A finding is data, and one table gives each kind its sentence."""

import ast
import re
from pathlib import Path
from string import Formatter

import numpy as np
import pytest

import cpueflow
from cpueflow.core.findings import Consequence, Finding, Kind, about, collecting, read_findings, tell, write_findings

TREES = [ast.parse(path.read_text(encoding="utf-8")) for path in Path(cpueflow.__file__).parent.rglob("*.py")]


def kinds_in(node):
    named = (it for it in ast.walk(node) if isinstance(it, ast.Attribute) and getattr(it.value, "id", "") == "Kind")
    return {Kind[it.attr] for it in named}


def test_every_kind_is_given_somewhere():
    assert {kind for tree in TREES for kind in kinds_in(tree)} == set(Kind)


def test_every_call_gives_the_facts_that_its_sentence_needs():
    calls = [it for tree in TREES for it in ast.walk(tree) if isinstance(it, ast.Call) and it.args]
    calls = [it for it in calls if ast.unparse(it.func) in ("tell", "Finding.of") and all(k.arg for k in it.keywords)]
    assert len(calls) > 100
    for call in calls:
        for kind in kinds_in(call.args[0]):
            texts = kind.value.sentence + kind.value.brief + kind.value.advice
            needed = {name for _, name, _, _ in Formatter().parse(texts) if name}
            assert needed <= {"levels" if it.arg == "secret" else it.arg for it in call.keywords}, kind


@pytest.mark.parametrize("kind", [kind for kind in Kind if kind.value.consequence >= Consequence.CAUTION])
def test_what_bears_on_the_verdict_has_a_clause_that_names_no_level(kind):
    assert kind.value.brief and "{levels}" not in kind.value.brief


def test_no_sentence_for_the_paper_names_a_setting():
    assert not [kind.name for kind in Kind if re.search(r"`|\b[a-z_]+\.[a-z_]{3}", kind.value.sentence)]


def test_a_finding_is_stored_whole_and_shares_no_secret(tmp_path):
    with collecting() as found, about("Japan"):
        tell(Kind.LEVELS_LOST, column="area", levels=["{east}"], secret=["Hope"], detail="On line 3.")
        tell(Kind.THIN_YEARS, least=np.int64(10), years=np.array([2003, 2001, 2002, 2007]))
    write_findings(tmp_path / "found.json", found)
    assert read_findings(tmp_path / "found.json") == found
    levels, years = found
    assert levels.message.startswith("Japan: ") and "{east}, and 1 that is confidential" in levels.message
    assert "Hope" not in levels.message and "line 3" not in levels.message
    assert "{east}, Hope" in levels.in_full and "line 3" in levels.in_full
    assert years.years == (2001, 2002, 2003, 2007) and "2001–2003, 2007" in years.message


def test_the_statement_for_the_paper_has_what_followed_and_no_advice():
    finding = Finding.of(Kind.TERM_CHANGES_WITH_TIME, name="gear", time="year", detail="See logbook.csv.")
    assert "model.leave_out: [gear]" in finding.message
    assert finding.statement().endswith("taken for abundance. The assessment files leave out the index.")
    assert finding.accepting(["term_changes_with_time"]).statement().endswith(". The analyst has accepted this.")
    assert not Finding.of(Kind.UNHEEDED_SETTING, sentence="mesh.knots has no effect.").statement()


def test_only_its_own_kind_accepts_a_finding():
    finding = Finding.of(Kind.TERM_CHANGES_WITH_TIME, name="gear", time="year")
    assert finding.withholds and "accept: [term_changes_with_time]" in finding.message
    assert finding.accepting(["fleet_apart_in_time"]).withholds
    assert finding.accepting(["term_changes_with_time"]).consequence is Consequence.CAUTION
