import json

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from cpueflow.config.yaml_reader import parse_yaml, read_yaml
from cpueflow.core.errors import UserError

TEXT = "fleets:\n  España:\n    years: [2001, 2020]\n"
VALUE = {"fleets": {"España": {"years": [2001, 2020]}}}


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        *(TEXT.replace(*change).encode() for change in (("\n", "\r\n"), ("  ", "\t"), (" ", "\xa0"), ("\n", " \t\n"))),
        f"---\n{TEXT}...\n".encode(),
        json.dumps(VALUE, indent="\t").encode(),
    ],
)
def test_a_configuration_as_people_save_it(tmp_path, content):
    (tmp_path / "config.yaml").write_bytes(content)
    assert read_yaml(tmp_path / "config.yaml").value == VALUE


def test_names_are_not_turned_into_other_things():
    value = parse_yaml("2020: [007, NO, off, 1:30, 2020-01-31, 1e-3, 10, True, ~, '5', “a b”]", "f").value
    assert value == {"2020": ["007", "NO", "off", "1:30", "2020-01-31", 0.001, 10, True, None, "5", "a b"]}


def test_aliases_are_copies_and_keys_know_their_lines():
    document = parse_yaml("a: &base {x: 1, y: [2]}\nb:\n  <<: *base\n  x: 3\n", "f")
    assert document.value == {"a": {"x": 1, "y": [2]}, "b": {"x": 3, "y": [2]}}
    assert document.value["a"]["y"] is not document.value["b"]["y"]
    assert (document.line(("b", "x")), document.line(("b", "absent"))) == (4, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: 'a' is already set on line 1"),
        ("a: !!python/name:builtins.len", "line 1: the tag .* is not allowed"),
        ("a: &self [*self]", "levels of nesting"),
        ("a: 1\nb: *.csv", "line 2: this is not valid YAML"),
        ("a: 1\n---\nb: 2", "second document"),
        ("a: {{b}}", "a key must be a name"),
        ("a: 1\nb: \0", "line 2: there is a control character"),
        ("# nothing", "holds no settings"),
    ],
)
def test_mistakes_are_placed(text, message):
    with pytest.raises(UserError, match=message):
        parse_yaml(text, "f")


WORDS = st.text("abé :#'\"[{-", min_size=1, max_size=6)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(10**12), 10**12) | st.floats(allow_nan=False) | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=8,
)


@settings(derandomize=True, deadline=None)
@given(st.dictionaries(WORDS, VALUES, min_size=1, max_size=3))
def test_what_pyyaml_writes_is_read_back(value):
    assert parse_yaml(yaml.safe_dump(value), "f").value == value
