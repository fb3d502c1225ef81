"""Writes the list of all settings from their schema: `python -m cpueflow.config.reference > docs/settings.md`."""

import json
from collections.abc import Iterator
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from cpueflow.config.layers import sections
from cpueflow.config.root import Configuration, Fleet

_INTRODUCTION = """\
# All settings

A recipe overrides many of these defaults, and a fleet overrides its recipe; see [Configuration](configuration.md).
From "A fleet" on, every key lies under `fleets.<name>`.
This page is made by `python -m cpueflow.config.reference > docs/settings.md`."""
_PLAIN = {int: "whole number", float: "number", str: "text", bool: "true, false"}


def lines() -> Iterator[str]:
    yield _INTRODUCTION
    top = [(place, section) for place, section in sections(Configuration) if "fleets" not in place]
    first: dict[type[BaseModel], str] = {}
    for place, section in [*top, *sections(Fleet)]:
        title = f"`{'.'.join(place)}`" if place else "A fleet" if section is Fleet else "The top level"
        if section in first:
            yield f"\n## {title}\n\nAs {first[section]}."
        elif "observer" not in place:
            first[section] = title
            yield f"\n## {title}\n\n| key | values | default | meaning |\n|---|---|---|---|"
            for name, about in section.model_fields.items():
                meaning = (about.description or "").replace("|", "\\|")
                yield f"| `{name}` | {_values(about.annotation)} | {_default(about)} | {meaning} |"


def _values(annotation: Any) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _values(arguments[0])
    if origin is Literal:
        return ", ".join(f"`{value}`" for value in arguments)
    if origin in (Union, UnionType):
        return " or ".join(dict.fromkeys(_values(member) for member in arguments if member is not NoneType))
    return {list: "list", tuple: "pair", dict: "names"}.get(origin) or _PLAIN.get(annotation, "block")


def _default(about: FieldInfo) -> str:
    if about.is_required():
        return "required"
    if about.default_factory or isinstance(about.default, BaseModel) or about.default in (None, "", [], {}):
        return ""
    return f"`{about.default if isinstance(about.default, str) else json.dumps(about.default)}`"


if __name__ == "__main__":
    print("\n".join(lines()))
