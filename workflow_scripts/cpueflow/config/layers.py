"""Settings laid one over another (recipe, variant, fleet, overrides), with each mistake traced to its file and line."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import reduce
from operator import getitem
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from cpueflow.config.yaml_reader import Document, Place
from cpueflow.core.errors import UserError, suggest

S = TypeVar("S", bound=BaseModel)


@dataclass(frozen=True)
class Layer:
    """Some settings, and where they were written."""

    value: dict[str, Any]
    file: str = "cpueflow"
    document: Document | None = None
    place: Place = ()

    def inside(self, *keys: str) -> "Layer":
        """The block under these keys; an empty one if there is none."""
        value: Any = self.value
        for depth, key in enumerate(keys, 1):
            value = {} if value.get(key) is None else value[key]
            if not isinstance(value, dict):
                raise UserError(f"{self.where(*keys[:depth])}: this needs indented `key: value` lines under it.")
        return Layer(value, self.file, self.document, (*self.place, *keys))

    def without(self, *keys: str) -> "Layer":
        return replace(self, value={key: value for key, value in self.value.items() if key not in keys})

    def where(self, *keys: str | int) -> str:
        place = (*self.place, *keys)
        line = self.document.line(place) if self.document else None
        return ", ".join(filter(None, [self.file, f"line {line}" if line else "", ".".join(map(str, place))]))


def merge(*values: Mapping[str, Any]) -> dict[str, Any]:
    """Mappings merge key by key. Anything else replaces what was there."""
    merged: dict[str, Any] = {}
    for value in values:
        for key, new in value.items():
            old = merged.get(key)
            merged[key] = merge(old, new) if isinstance(old, dict) and isinstance(new, dict) else deepcopy(new)
    return merged


def validate(model: type[S], layers: Sequence[Layer]) -> S:
    """The layers as one section. A null where the schema has none takes away what lower layers set."""
    merged = merge(*(layer.value for layer in layers))
    while True:
        try:
            return model.model_validate(merged)
        except ValidationError as error:
            problems = error.errors()
            if not [problem for problem in problems if _remove_null(merged, problem)]:
                break
    causes: dict[Place, dict[str, None]] = {}
    for problem in problems:
        causes.setdefault(_present(merged, problem["loc"]), {})[_cause(model, problem)] = None
    raise UserError("\n".join(f"{source_of(layers, *place)}: {' '.join(texts)}" for place, texts in causes.items()))


def source_of(layers: Sequence[Layer], *place: str | int) -> str:
    """Where the topmost layer that sets this key does so."""
    layer = max(reversed(layers), key=lambda layer: (len(_present(layer.value, place)), layer.document is not None))
    return layer.where(*place)


@contextmanager
def naming(layers: Sequence[Layer], *place: str) -> Iterator[None]:
    """A mistake in the block is one in this key."""
    try:
        yield
    except UserError as error:
        raise UserError(f"{source_of(layers, *place)}: {error}") from None


def rank(layers: Sequence[Layer], *place: str) -> int:
    """The number of the topmost layer that sets this key, or −1."""
    reaching = (number for number, layer in enumerate(layers) if _present(layer.value, place) == place)
    return max((number for number in reaching if reduce(getitem, place, layers[number].value) is not None), default=-1)


def is_set(layers: Sequence[Layer], key: str) -> bool:
    return rank(layers, *key.split(".")) >= 0


def _remove_null(merged: Any, problem: Mapping[str, Any]) -> bool:
    """Whether the problem was a null under a known key, which is now gone."""
    *parents, key = _present(merged, problem["loc"]) or ("",)
    block = reduce(getitem, parents, merged)
    is_null = isinstance(block, dict) and key in block and block[key] is None
    return is_null and problem["type"] != "extra_forbidden" and block.pop(key) is None


def _present(value: Any, location: Place) -> Place:
    """As much of pydantic's location as the settings have. The rest names a missing key or a member of a union."""
    for depth, key in enumerate(location):
        in_list = isinstance(value, list) and isinstance(key, int) and key < len(value)
        if not (in_list or (isinstance(value, dict) and key in value)):
            return tuple(location[:depth])
        value = value[key]
    return tuple(location)


def _cause(model: type[BaseModel], problem: Mapping[str, Any]) -> str:
    *parents, key = problem["loc"] or ("",)
    given = repr(problem["input"])[:80]
    match problem["type"]:
        case "extra_forbidden":
            return f"unknown key {key!r}. {_nearest_key(model, parents, str(key))}"
        case "missing" if isinstance(key, int):
            return "a value is missing from this list."
        case "missing":
            return f"the key {key!r} is missing. Add it."
        case "literal_error":
            choices = problem["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            return f"{given} is not allowed here. {suggest(str(problem['input']), choices)}"
        case "value_error":
            return f"{str(problem['ctx']['error']).rstrip('.')}."
        case "model_type" | "dict_type":
            return f"this needs indented `key: value` lines under it, not {given}."
        case "list_type" | "tuple_type":
            return f"this needs a list in brackets, such as [a, b], not {given}."
    return f"{problem['msg'].replace('Input should', 'this should')}; it is {given}."


def _nearest_key(model: type[BaseModel], parents: list[Any], key: str) -> str:
    keys = dict(sections(model))
    here = next((section for place, section in keys.items() if _matches(place, parents)), model)
    homes = [".".join(place) or "the fleet itself" for place, section in keys.items() if key in section.model_fields]
    if homes and f"{key}s" not in here.model_fields:
        return f"It belongs under {' or '.join(homes)}; check its indentation."
    return suggest(key, here.model_fields)


def _matches(place: tuple[str, ...], parents: list[Any]) -> bool:
    return len(place) == len(parents) and all(own in (given, NAME) for own, given in zip(place, parents, strict=True))


NAME = "<name>"


def sections(kind: Any, place: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], type[BaseModel]]]:
    """Every block of the schema within this type, with the keys that lead to it."""
    if get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel):
        yield place, kind
        for name, about in kind.model_fields.items():
            yield from sections(about.annotation, (*place, name))
    for argument in get_args(kind):
        yield from sections(argument, (*place, NAME) if get_origin(kind) is dict else place)
