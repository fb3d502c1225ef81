"""A results folder as it is found, perhaps copied, perhaps without the work and the inputs that made it."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from cpueflow.errors import UserError
from cpueflow.folders import LOCATIONS, PROVENANCE, RESULTS, read_stored
from cpueflow.provenance.redaction import ELSEWHERE

Json = dict[str, Any]


@dataclass(frozen=True)
class Archive:
    results: Path
    provenance: Json

    @classmethod
    def open(cls, folder: Path) -> "Archive":
        """Takes a results folder, or the working directory that holds one."""
        results = folder / RESULTS if (folder / RESULTS / PROVENANCE).is_file() else folder
        if not (results / PROVENANCE).is_file():
            raise UserError(f"{folder} holds no {PROVENANCE}. Name the results folder of a run that came to its end.")
        return cls(results, read_stored(results / PROVENANCE))

    @property
    def root(self) -> Path:
        """The working directory, if the results are still in it."""
        return Path(os.path.normpath(self.results.absolute())).parent

    @cached_property
    def locations(self) -> Json:
        path = self.root / LOCATIONS
        return read_stored(path) if path.is_file() else {"inputs": {}, "patterns": [], "overrides": {}}

    def find(self, name: str) -> Path | None:
        """Where an input is now."""
        if not name.startswith(ELSEWHERE):
            places = [self.root / name]
        else:
            places = self.places(Path(self.locations["inputs"][name])) if name in self.locations["inputs"] else []
        return next((place for place in places if place.is_file()), None)

    def places(self, path: Path) -> list[Path]:
        """Where a path of the run may be now: moved along with the working directory, or left where it was."""
        moved = Path(os.path.normpath(self.root / os.path.relpath(path, self.locations["directory"])))
        return [moved] if moved.is_relative_to(self.root) else [moved, path]
