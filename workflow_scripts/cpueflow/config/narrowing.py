"""Settings cut down to the keys that a step names. To read any other key would risk a stale result, so it raises."""

from collections.abc import Iterable
from functools import cache
from types import UnionType
from typing import Any, TypeVar, cast, get_args

from pydantic import TypeAdapter

from cpueflow.config.base import Section

S = TypeVar("S", bound=Section)


def pick(settings: dict[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    """The part of the settings that the dotted keys name. One that starts with `-` is taken out of an earlier one."""
    picked, keys = {}, list(keys)
    for name in dict.fromkeys(key.partition(".")[0] for key in keys if not key.startswith("-")):
        value = settings[name]
        inner = [key.removeprefix(f"{name}.") for key in keys if key.startswith(f"{name}.")]
        dropped = [f"-{key.removeprefix(f'-{name}.')}" for key in keys if key.startswith(f"-{name}.")]
        if isinstance(value, dict) and (inner or dropped):
            whole = [key for key in value if f"-{key}" not in dropped]
            value = pick(value, [*(whole if name in keys else inner), *dropped])
        picked[name] = value
    return picked


def narrowed(kind: type[S], picked: dict[str, Any]) -> S:
    """A section that has only these keys. They were validated together before they were picked."""
    values = {name: _value(kind, name, value) for name, value in picked.items()}
    blanks = dict.fromkeys(kind.model_fields)  # Or it would make the defaults, which is slow.
    section = kind.model_construct(set(values), **blanks | values)
    for name in kind.model_fields.keys() - values.keys():
        vars(section).pop(name, None)
    return cast(S, section)


def _value(kind: type[Section], name: str, value: Any) -> Any:
    annotation = kind.model_fields[name].annotation
    choices = get_args(annotation) if isinstance(annotation, UnionType) else (annotation,)
    sections = [it for it in choices if isinstance(it, type) and issubclass(it, Section)]
    if sections and isinstance(value, dict) and value and value.keys() < sections[0].model_fields.keys():
        return narrowed(sections[0], value)
    return _adapter(kind, name).validate_python(value)


@cache
def _adapter(kind: type[Section], name: str) -> TypeAdapter[Any]:
    return TypeAdapter(cast(Any, kind.model_fields[name].annotation))
