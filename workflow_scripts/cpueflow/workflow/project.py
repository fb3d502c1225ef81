"""Reads a configuration, lays each fleet over its recipe, and reports every mistake in it at once."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from cpueflow.config.layers import Layer, source_of, validate
from cpueflow.config.preparing import ERA, UNDER_REPORTING, Contribution
from cpueflow.config.reading import Columns, Source
from cpueflow.config.root import Configuration, Fleet, Runs
from cpueflow.config.yaml_reader import read_yaml
from cpueflow.core.errors import UserError, suggest
from cpueflow.core.files import RECIPES, WORKFLOW, folder_name
from cpueflow.core.folders import RESERVED_NAMES
from cpueflow.workflow import adapting, obeying, statement, tailoring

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
        layers = self.with_recipe()
        for layer in layers:
            if key := next((key for key in layer.value if key in Configuration.model_fields), None):
                raise UserError(f"{layer.where(key)}: this is set for all fleets. Move it to the top level.")
        fleet = validate(Fleet, layers)
        if fleet.simulate and (fleet.data or fleet.sources):
            raise UserError(f"{source_of(layers, 'data')}: the fleet has both `data` and `simulate`. Remove one.")
        if not (fleet.simulate or fleet.data or fleet.sources):
            raise UserError(f"{self.layers[0].where()}: the fleet has no data. Add `data:` with a path, glob or list.")
        added = [Layer(tailoring.without_positions(fleet))]
        added.append(Layer(obeying.implied_index(fleet, layers)))
        fleet = validate(Fleet, [*layers, *added])
        _check_roles(fleet, self.layers[0].where("columns"))
        _check_index(fleet, layers)

        def changed(keys: dict[str, Any]) -> Fleet:
            added.append(Layer(keys))
            return validate(Fleet, [*layers, *added])

        try:
            fleet = changed(statement.in_roles(fleet, known_columns(fleet)))
            statement.check_names(fleet, known_columns(fleet))
            fleet = changed(tailoring.without_catch(fleet))
            fleet = changed(tailoring.to_columns(fleet, obeying.is_set(self.layers, "model.formula")))
            fleet = changed(tailoring.left_to_the_data(fleet, partial(obeying.is_set, self.layers)))
            fleet = changed(obeying.implied(fleet, layers))
            fleet = changed(adapting.adapted(fleet, partial(obeying.is_set, layers)))
            statement.check(fleet)
        except UserError as error:
            raise UserError(f"{source_of(layers, 'model')}: {error}") from None
        return fleet

    def unheeded(self) -> list[str]:
        """What the fleet and its sensitivity runs ask for to no effect."""
        sentences = obeying.unheeded(self.resolve(), self.layers)
        for name, run in self.sensitivities().items():
            written = [layer.without(KEEP_MODEL) for layer in run]
            found = obeying.unheeded(self.over(*written).resolve(), written[-len(self.layers) :])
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
    with _noting(problems):
        top = validate(Configuration, [layer.without("fleets") for layer in layers])
    names = list({name: None for layer in layers for name in layer.inside("fleets").value})
    if not names:
        problems.append(f"{layers[0].where()}: there is no fleet. Add one under `fleets:`; `cpueflow init` shows how.")
    with _noting(problems):
        _check_names(names, layers[0])
    for name in names:
        with _noting(problems):
            stacks[name] = Stack(tuple(layer.inside("fleets", name) for layer in layers), path.parent)
            fleets[name] = stacks[name].resolve()
            for run in stacks[name].sensitivities().values():
                with _noting(problems):
                    _check_overrides(run)
                    stacks[name].over(*(layer.without(KEEP_MODEL) for layer in run)).resolve()
    return Project(path, top.model_copy(update={"fleets": fleets}), stacks, overrides or {}), [*dict.fromkeys(problems)]


def known_columns(fleet: Fleet) -> list[str]:
    """What a formula may name. A role that is not mapped is no mistake: its terms are left out."""
    roles = [role for role in Columns.model_fields if role != "targets"]
    in_some = [name for each in fleet.sources for name in each.canonical_columns()]
    made = [
        *fleet.prepared_columns(fleet),
        *fleet.derived,
        "cluster",
        "pc1",
        "pc2",
        ERA,
        UNDER_REPORTING,
        "x_km",
        "y_km",
    ]
    return list(dict.fromkeys([*roles, *in_some, *made]))


def _with_sources(layers: list[Layer]) -> list[Layer]:
    """Where `data` lists sources, each is laid over what the fleet says of its columns and how to read them."""
    if written := next((layer for layer in layers if layer.value.get("sources")), None):
        raise UserError(f"{written.where('sources')}: write the list of sources under `data`.")
    top = next((layer for layer in reversed(layers) if "data" in layer.value), Layer({"data": None}))
    listed = top.value["data"]
    if not isinstance(listed, list) or not any(isinstance(each, dict) for each in listed):
        return layers
    shared, sources = [layer.only(*Source.model_fields).without("data") for layer in layers], []
    for number, each in enumerate(listed):
        if not isinstance(each, dict) or not each.get("data"):
            raise UserError(f"{top.where('data', number)}: each source in this list needs a `data:` of its own.")
        own = Layer(each, top.file, top.document, (*top.place, "data", number))
        source = validate(Contribution, [*shared, own])
        _require_roles(source.canonical_columns(), own.where())
        sources.append(source)
    return [*layers, Layer({"data": None, "sources": sources})]


def _layer(path: Path) -> Layer:
    document = read_yaml(path)
    shown = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
    return Layer(document.value, str(shown), document)


@contextmanager
def _noting(problems: list[str]) -> Iterator[None]:
    try:
        yield
    except UserError as error:
        problems.append(str(error))


def _require_roles(mapped: list[str], where: str) -> None:
    if absent := [role for role in ("catch", "effort", "year") if role not in mapped]:
        roles = " and ".join(absent).replace("year", "year (or date)")
        raise UserError(f"{where}: every recipe needs {roles}. Name the column for each under `columns:`.")


def _check_index(fleet: Fleet, layers: Sequence[Layer]) -> None:
    """Refuse steps, regions and covariates that the columns cannot give."""
    index, mapped = fleet.index, fleet.canonical_columns()
    in_every = " in every source" * bool(fleet.sources)
    if index.step not in mapped:
        raise UserError(
            f"{source_of(layers, 'index', 'step')}: an index by {index.step} needs `date` or `{index.step}` among the "
            f"columns{in_every}. Map one, or set index.step to a longer step."
        )
    by_quarters = index.year_start % 3 == 1
    if index.year_start > 1 and "month" not in mapped and not (by_quarters and "quarter" in mapped):
        raise UserError(
            f"{source_of(layers, 'index', 'year_start')}: a year that starts in month {index.year_start} needs "
            f"`date`, {'`quarter`, ' * by_quarters}or `month` among the columns{in_every}. Map one."
        )
    if both := [name for name in index.catchability if name in index.habitat and name not in ("area", "cell")]:
        raise UserError(f"{source_of(layers, 'index')}: {both[0]} is listed as habitat and as catchability. Keep one.")
    read = [name for each in fleet.contributions for name in each.canonical_columns()]
    if twice := [name for name in fleet.environment if name in (*read, *fleet.derived)]:
        raise UserError(f"{source_of(layers, 'environment')}: {twice[0]} is a column already. Give one another name.")
    if fleet.environment and not {"lon", "lat"} <= set(mapped):
        raise UserError(f"{source_of(layers, 'environment')}: these are joined by position. Map `lon` and `lat`.")
    if index.by and not (fleet.regions or fleet.grid.file or index.by in (*mapped, *fleet.derived)):
        raise UserError(
            f"{source_of(layers, 'index', 'by')}: nothing says where the regions are. Draw them under `regions`, give "
            f"a grid.file with a column {index.by}, or list {index.by} under `covariates`."
        )
    if fleet.regions and index.by in (*mapped, *fleet.derived):
        raise UserError(
            f"{source_of(layers, 'regions')}: the rows have a column {index.by} already. Remove `regions` to use that "
            "column, or give index.by another name."
        )


def _check_roles(fleet: Fleet, where: str) -> None:
    _require_roles(mapped := fleet.canonical_columns(), where)
    if fleet.needs_domain and not {"lon", "lat"} <= set(mapped):
        if not fleet.has_fields and (fleet.has_own_steps or fleet.index.by):
            over = "by region" if fleet.index.by else "over model.time"
            raise UserError(f"{where}: an index {over} is a sum over a grid. Map `lon` and `lat`.")
        raise UserError(
            f"{where}: a spatial model needs positions. Map `lon` and `lat`, or use a recipe with no fields."
        )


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
