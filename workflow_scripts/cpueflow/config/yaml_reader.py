"""Reads a YAML file as plain data. It builds no object, and refuses what would exhaust the machine."""

import io
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from cpueflow.core import limits
from cpueflow.core.charsets import decoded
from cpueflow.core.errors import UserError

Place = tuple[str | int, ...]

_TAG = "tag:yaml.org,2002:"
_INTEGER = re.compile(r"[-+]?(0|[1-9]\d{0,30}|[1-9]\d{0,2}(_\d{3}){1,9})", re.ASCII)
_DECIMAL = re.compile(r"[-+]?((\d+\.\d*|\.\d+)([eE][-+]?\d+)?|\d+(e[-+]?|E[-+])\d{1,2})", re.ASCII)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False, ".inf": float("inf"), "-.inf": -float("inf")}


@dataclass(frozen=True)
class Document:
    """A file's settings, and the line that each is on."""

    value: dict[str, Any]
    lines: dict[Place, int]

    def line(self, place: Place) -> int | None:
        """The line of a key, or of the nearest one above it that the file holds."""
        return next((self.lines[place[:n]] for n in range(len(place), 0, -1) if place[:n] in self.lines), None)


def read_yaml(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            content = file.read(limits.YAML_BYTES + 1)
    except OSError as error:
        raise UserError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    limits.require(len(content), limits.YAML_BYTES, "bytes", str(path), "Is this a data file, not a configuration?")
    with decoded(io.BytesIO(content), str(path)) as text:
        return parse_yaml(text.read(), str(path))


def parse_yaml(text: str, name: str) -> Document:
    """Keys are always text. So are 007, NO, off, 1:30 and 2020-01-31, which YAML 1.1 would turn into other things."""
    text = _mend_spaces(text)
    try:
        roots = [root for root in yaml.compose_all(text, yaml.BaseLoader) if root.value != ""]
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        began = f" ({error.context}, from line {error.context_mark.line + 1})" if error.context_mark else ""
        raise UserError(
            f"{name}, line {mark.line + 1 if mark else 1}: this is not valid YAML: {error.problem}{began}. Indent with "
            "spaces, follow each colon with a space, and put single quotes round a value that holds any of : * # { [ \\"
        ) from None
    except RecursionError:
        raise UserError(f"{name}: more than the limit of {limits.YAML_DEPTH} levels of nesting. Flatten it.") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise UserError(f"{name}, line {line}: there is a control character. Save the file as plain text.") from None
    if len(roots) > 1:
        raise UserError(f"{name}, line {roots[1].start_mark.line + 1}: a second document starts. Remove the `---`.")
    if not roots or not isinstance(roots[0], yaml.MappingNode):
        raise UserError(f"{name} holds no settings. It needs lines of `key: value`; `cpueflow init` writes an example.")
    builder = _Builder(name)
    return Document(builder.build(roots[0], ()), builder.lines)


def _mend_spaces(text: str) -> str:
    """Undo what word processors and web pages do to the spaces that YAML depends on."""
    text = re.sub(r"(?m)^```\w*$", "", text)  # The fence round an example that was copied whole.
    text = re.sub(r"(?m)^[ \xa0]+|(?<=[:,-])[\xa0\t]+", lambda found: " " * len(found[0]), text)
    text = re.sub(r"(?<=\S)\t+(?=#)", " ", text)
    text = "\n".join(line.rstrip(" \t\xa0") for line in text.split("\n"))
    if not re.search(r"(?m)^\t* +[^ #]", text):  # Tabs alone leave no doubt about the depth.
        text = re.sub(r"(?m)^\t+", lambda found: "  " * len(found[0]), text)
    return text


class _Builder:
    """Turns nodes into dicts and lists. An alias is copied each time, and counts each time against the limit."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.lines: dict[Place, int] = {}
        self.values = 0

    def where(self, node: yaml.Node) -> str:
        return f"{self.name}, line {node.start_mark.line + 1}"

    def build(self, node: yaml.Node, place: Place, depth: int = 0) -> Any:
        self.values += 1
        where = self.where(node)
        limits.require(self.values, limits.YAML_VALUES, "values once aliases are expanded", where, "Use fewer aliases.")
        limits.require(
            depth, limits.YAML_DEPTH, "levels of nesting", where, "Flatten it. Does an alias refer to itself?"
        )
        if node.tag not in (f"{_TAG}str", f"{_TAG}seq", f"{_TAG}map"):
            raise UserError(f"{where}: the tag {node.tag} is not allowed, as a configuration is plain data. Remove it.")
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, place, depth + 1)
        if isinstance(node, yaml.SequenceNode):
            self.lines |= {(*place, n): item.start_mark.line + 1 for n, item in enumerate(node.value)}
            return [self.build(item, (*place, n), depth + 1) for n, item in enumerate(node.value)]
        return _scalar(node)

    def mapping(self, node: yaml.MappingNode, place: Place, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        lines: dict[Place, int] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise UserError(f"{self.where(key_node)}: a key must be a name. Quote a value that holds braces.")
            key = unicodedata.normalize("NFC", _scalar(key_node, typed=False))
            if key == "<<":
                for part in value_node.value if isinstance(value_node, yaml.SequenceNode) else [value_node]:
                    if not isinstance(part, yaml.MappingNode):
                        raise UserError(f"{self.where(key_node)}: `<<` needs the alias of a block of settings.")
                    merged = self.build(part, place, depth) | merged
                continue
            if key in own:
                raise UserError(
                    f"{self.where(key_node)}: {key!r} is already set on line {lines[(*place, key)]}. Keep only one."
                )
            lines[(*place, key)] = key_node.start_mark.line + 1
            own[key] = self.build(value_node, (*place, key), depth)
        self.lines |= lines
        return merged | own


def _scalar(node: Any, typed: bool = True) -> Any:
    text: str = node.value
    if node.style is not None:
        return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")  # JSON escapes emoji in pairs.
    if len(text) > 1 and text[0] + text[-1] in ("“”", "‘’"):
        return text[1:-1]
    if not typed:
        return text
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _DECIMAL.fullmatch(text) else text
