"""Reads a configuration, lays each fleet over its recipe, and reports every mistake in it at once."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cpueflow.config.layers import Layer, source_of, validate
from cpueflow.config.preparing import Contribution
from cpueflow.config.reading import Source
from cpueflow.config.root import Configuration, Fleet, Runs
from cpueflow.config.yaml_reader import read_yaml
from cpueflow.core.errors import UserError, suggest
from cpueflow.core.files import RECIPES, WORKFLOW, folder_name
from cpueflow.core.folders import RESERVED_NAMES
from cpueflow.specify.idle_settings import unheeded
from cpueflow.specify.refusals import missing_roles
from cpueflow.specify.resolving import resolve
from cpueflow.specify.rules import ModelChange

DEMO = WORKFLOW / "config" / "demo.yaml"
KEEP_MODEL = "keep_model"


@dataclass(frozen=True)
class Stack:
    """A fleet as it was written: its own keys, then any overrides. Its recipe goes underneath when it is resolved."""

    layers: tuple[Layer, ...]
    base: Path
    """The folder that its paths are relative to."""

    def over(self, *overrides: Layer | dict[str, Any]) -> "Stack":
        added = [layer if isinstance(layer, Layer) else Layer(layer) for layer in overrides]
        return replace(self, layers=(*self.layers, *added))

    def recipe_file(self) -> Path:
        name, where = self._last("recipe") or Fleet().recipe, source_of(self.layers, "recipe")
        known = sorted(path.stem for path in RECIPES.glob("*.yaml"))
        if not isinstance(name, str):
            raise UserError(f"{where}: the recipe must be a name. Choose one of {', '.join(known)}.")
        if name in known:
            return RECIPES / f"{name}.yaml"
        if name.lower().endswith((".yaml", ".yml")):
            return self.base / name
        raise UserError(f"{where}: there is no recipe {name!r}. {suggest(name, known)} Your own must end in .yaml.")

    def with_recipe(self) -> list[Layer]:
        recipe = _layer(self.recipe_file())
        recommended = (self._last("variant") or recipe.value.get("variant")) == "recommended"
        variant = [recipe.inside("recommended")] if recommended else []
        return _with_sources([recipe.without("recommended"), *variant, *self._simulated_columns(), *self.layers])

    def resolve(self) -> Fleet:
        return self.specified()[0]

    def specified(self) -> tuple[Fleet, list[ModelChange]]:
        """The fleet as it is run, and what the rules have changed in its model."""
        layers = self.with_recipe()
        for layer in layers:
            if key := next((key for key in layer.value if key in Configuration.model_fields), None):
                raise UserError(f"{layer.where(key)}: this is set for all fleets. Move it to the top level.")
        fleet = validate(Fleet, layers)
        if fleet.simulate and (fleet.data or fleet.sources):
            raise UserError(f"{source_of(layers, 'data')}: the fleet has both `data` and `simulate`. Remove one.")
        if not (fleet.simulate or fleet.data or fleet.sources):
            raise UserError(f"{self.layers[0].where()}: the fleet has no data. Add `data:` with a path, glob or list.")
        return resolve(fleet, layers, self.layers)

    def unheeded(self) -> list[str]:
        """What the fleet and its sensitivity runs ask for to no effect."""
        sentences = list(unheeded(self.resolve(), self.layers))
        for name, run in self.sensitivities().items():
            written = [layer.without(KEEP_MODEL) for layer in run]
            found = unheeded(self.over(*written).resolve(), written[-len(self.layers) :])
            sentences += [f"In the run '{name}': {sentence}" for sentence in found]
        return sentences

    def sensitivities(self) -> dict[str, list[Layer]]:
        """Each named run's overrides, as the recipe and the fleet wrote them."""
        layers = self.with_recipe()
        names = validate(Fleet, layers).sensitivities
        return {name: [layer.inside("sensitivities", name) for layer in layers] for name in names}

    def _simulated_columns(self) -> list[Layer]:
        if self._last("simulate") is None:
            return []
        from cpueflow.data.simulate import COLUMNS

        return [Layer({"columns": COLUMNS})]

    def _last(self, key: str) -> Any:
        return next((layer.value[key] for layer in reversed(self.layers) if key in layer.value), None)


@dataclass(frozen=True)
class Project:
    path: Path
    configuration: Configuration
    """Its fleets have their recipes' settings filled in."""
    stacks: dict[str, Stack]
    overrides: dict[str, Any]
    """What the command line set."""

    @property
    def base(self) -> Path:
        return self.path.parent


def load(path: Path, overrides: dict[str, Any] | None = None) -> Project:
    project, problems = read(path, overrides)
    if problems:
        raise UserError("\n".join(problems))
    return project


def read(path: Path, overrides: dict[str, Any] | None = None) -> tuple[Project, list[str]]:
    """The fleets that are sound, and the mistakes in the rest."""
    layers = [_layer(path), Layer(overrides or {}, "--config")]
    path = path.absolute()
    problems: list[str] = []
    top, fleets, stacks = Configuration(), {}, {}
    with noting(problems):
        top = validate(Configuration, [layer.without("fleets") for layer in layers])
    names = list({name: None for layer in layers for name in layer.inside("fleets").value})
    if not names:
        problems.append(f"{layers[0].where()}: there is no fleet. Add one under `fleets:`; `cpueflow init` shows how.")
    with noting(problems):
        _check_names(names, layers[0])
    for name in names:
        with noting(problems):
            stacks[name] = Stack(tuple(layer.inside("fleets", name) for layer in layers), path.parent)
            fleets[name] = stacks[name].resolve()
            for run in stacks[name].sensitivities().values():
                with noting(problems):
                    _check_overrides(run)
                    stacks[name].over(*(layer.without(KEEP_MODEL) for layer in run)).resolve()
    return Project(path, top.model_copy(update={"fleets": fleets}), stacks, overrides or {}), [*dict.fromkeys(problems)]


def _with_sources(layers: list[Layer]) -> list[Layer]:
    """Where `data` lists sources, each is laid over what the fleet says of its columns and how to read them."""
    if written := next((layer for layer in layers if layer.value.get("sources")), None):
        raise UserError(f"{written.where('sources')}: write the list of sources under `data`.")
    top = next((layer for layer in reversed(layers) if "data" in layer.value), Layer({"data": None}))
    listed = top.value["data"]
    if not isinstance(listed, list) or not any(isinstance(each, dict) for each in listed):
        return layers
    shared, sources = [layer.without("data", *layer.value.keys() - Source.model_fields) for layer in layers], []
    for number, each in enumerate(listed):
        if not isinstance(each, dict) or not each.get("data"):
            raise UserError(f"{top.where('data', number)}: each source in this list needs a `data:` of its own.")
        own = Layer(each, top.file, top.document, (*top.place, "data", number))
        source = validate(Contribution, [*shared, own])
        if missing := missing_roles(source.canonical_columns()):
            raise UserError(f"{own.where()}: {missing}")
        sources.append(source)
    return [*layers, Layer({"data": None, "sources": sources})]


def _layer(path: Path) -> Layer:
    document = read_yaml(path)
    shown = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
    return Layer(document.value, str(shown), document)


@contextmanager
def noting(problems: list[str]) -> Iterator[None]:
    """Adds the block's mistakes to the list, and goes on after it."""
    try:
        yield
    except UserError as error:
        problems += re.split(r"\n(?! )", str(error))  # An indented line is a setting to be pasted.


def _check_names(names: Sequence[str], layer: Layer) -> None:
    """Each fleet needs a folder of its own, on a disk that may ignore case."""
    taken = dict.fromkeys(RESERVED_NAMES, "a file or folder of cpueflow's own")
    for name in names:
        if not name.strip() or not name.isprintable():
            raise UserError(f"{layer.where('fleets')}: a fleet's name must be one line of text. Rename {name!r}.")
        if other := taken.get(folder_name(name).casefold()):
            raise UserError(f"{layer.where('fleets', name)}: its results would overwrite {other}. Rename the fleet.")
        taken[folder_name(name).casefold()] = f"those of {name!r}"


def _check_overrides(layers: Sequence[Layer]) -> None:
    for layer in layers:
        if key := next((key for key in layer.value if key in Runs.model_fields), None):
            raise UserError(f"{layer.where(key)}: a sensitivity run cannot set this. Move it up to the fleet.")
        if not isinstance(layer.value.get(KEEP_MODEL, False), bool):
            raise UserError(f"{layer.where(KEEP_MODEL)}: this must be true or false.")
