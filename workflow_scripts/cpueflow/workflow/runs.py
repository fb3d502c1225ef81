"""A fleet's main run and the runs beside it, each with its settings resolved. None of this needs a job to have run."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from cpueflow.config.modelling import NO_SELECTION, ModelSettings
from cpueflow.config.root import Fleet
from cpueflow.core.errors import UserError
from cpueflow.core.files import RECIPES, digest, folder_name, slug
from cpueflow.core.folders import MAIN, PIN, RESULTS, read_stored
from cpueflow.specify.candidates import columns_used
from cpueflow.workflow.project import Project, Stack
from cpueflow.workflow.sources import Sources
from cpueflow.workflow.variations import Variation, Window, variations

Json = dict[str, Any]
_AS_PINNED = {"model": ModelSettings().model_dump(mode="json"), "mesh": {"most_knots": None}}
"""A pin's model is final, even if it is older than a key that rewrites its formulas or adds terms."""


@dataclass(frozen=True, eq=False)
class Run:
    fleet: str
    settings: Fleet
    seed: int
    needs: list[str]
    """The columns that a row must fill: those of all the candidates, even once one has been selected."""
    needs_domain: bool
    base: Path = Path()
    """The folder that the settings' paths are relative to."""
    sources: Sources = field(default_factory=Sources)
    folder: str = MAIN
    about: Json = field(default_factory=dict)
    """For a run beside the main one: its name, its kind and what it overrides."""
    model_changes: Json | None = None
    """In a run that refits the main run's model, what it changes in that model."""
    window: Window | None = None
    pinned: bool = False
    refusal: str | None = None
    """Why it cannot start, where that is known before any job."""

    @property
    def is_main(self) -> bool:
        return self.folder == MAIN


class FleetRuns:
    """A mistake that is found here costs only this fleet: it becomes the refusal of its first job."""

    def __init__(self, name: str, project: Project, sources: Sources) -> None:
        stack, seed = project.stacks[name], project.configuration.seed
        self.name, self.stack, self.settings = name, stack, project.configuration.fleets[name]
        self._seed, self._sources = seed, sources
        try:
            pinned = stack.over(_AS_PINNED, self.pin["model"], self.pin["clusters"]) if self.pin else stack
            self.main = self._run(pinned, stack, seed)
            self.beside = self._beside()
        except UserError as error:
            self.main, self.beside = replace(self._run(stack, stack, seed), refusal=str(error)), []
        self.all = {run.folder: run for run in (self.main, *self.beside)}

    @cached_property
    def pin(self) -> Json | None:
        """What was selected last time, if the fleet is pinned to it."""
        if not (given := self.settings.pin):
            return None
        place = RESULTS if given is True else self.stack.base / Path(given).expanduser()
        path = place if place.is_file() else place / folder_name(self.name) / PIN
        if not path.is_file():
            raise UserError(f"The fleet is pinned, but there is no {path}. Run it once with `pin: false`.")
        pin = read_stored(path)
        if not {"model", "clusters", "runs"} <= pin.keys():
            raise UserError(f"{path} is not a pin. Name an earlier results folder, or a fleet's {PIN} in one.")
        return pin

    def _run(self, stack: Stack, unpinned: Stack, seed: int) -> Run:
        if not (recipe := stack.recipe_file()).is_relative_to(RECIPES):
            self._sources.file(recipe, recipe.name)
        full = unpinned.resolve()
        # Every run is shared with the main one, whatever its overrides or last year's configuration say.
        settings = full if stack == unpinned else stack.resolve()
        settings = settings.model_copy(update={"confidential": self.settings.confidential})
        needs, pinned = columns_used(full), bool(self.settings.pin)
        return Run(self.name, settings, seed, needs, settings.needs_domain, stack.base, self._sources, pinned=pinned)

    def _beside(self) -> list[Run]:
        runs: list[Run] = []
        for variation in variations(self.name, self.main.settings, self.stack, self._sources):
            if any(run.about["name"] == variation.name for run in runs):
                raise UserError(f"Two runs of the fleet are named {variation.name!r}. Rename the sensitivity run.")
            run = self._varied(variation, len(runs) + 1)
            while any(other.folder.casefold() == run.folder.casefold() for other in runs):
                run = replace(run, folder=f"{run.folder}-{len(runs) + 1}")
            runs.append(run)
        return runs

    def _varied(self, variation: Variation, number: int) -> Run:
        stack, overrides, pinned = variation.stack or self.stack, variation.overrides, self._pinned(variation)
        refits = variation.keep_model and not pinned
        layers = pinned or ([NO_SELECTION, overrides] if refits else [overrides])
        unpinned = stack.over(overrides)
        run = self._run(stack.over(*layers), unpinned, self._seed if variation.seed is None else variation.seed)
        if refits:
            changed = set(overrides.get("model", {}))
            if run.settings.mesh.barrier:
                changed.add("anisotropy")
            changes = run.settings.model.model_dump(mode="json", include=changed)
            run = replace(run, model_changes=changes, needs_domain=run.needs_domain or unpinned.resolve().needs_domain)
        # The provenance lists every job's folder, and a run is often named for the vessel that it leaves out.
        label = str(number) if variation.is_users and self.settings.confidential else variation.label or variation.name
        about = {"name": variation.name, "kind": variation.kind, "overrides": overrides, **variation.details}
        folder = f"{variation.kind}-{slug(label)}"
        return replace(run, folder=folder, about=about | {"keep_model": variation.keep_model}, window=variation.window)

    def _pinned(self, variation: Variation) -> list[Json]:
        """A pinned fleet's run: its overrides, with what it keeps of the earlier selection."""
        if not self.pin or variation.kind == "bridge":
            return []
        overrides = variation.overrides
        if own := next((own for own in self.pin["runs"].values() if own["overrides"] == digest(overrides)), None):
            return [overrides, _AS_PINNED, own["model"], own["clusters"]]
        if "variant" in overrides and not variation.keep_model:
            return []
        return [_AS_PINNED, self.pin["model"], {} if "clusters" in overrides else self.pin["clusters"], overrides]
