"""A results folder as it is found, perhaps copied, perhaps without the work and the inputs that made it."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from cpueflow.config.yaml_reader import read_yaml
from cpueflow.core.errors import UserError
from cpueflow.core.files import sha256
from cpueflow.core.folders import ELSEWHERE, LOCATIONS, PROVENANCE, RESULTS, leaves, read_provenance, read_stored
from cpueflow.data.read.file_patterns import find_files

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
        return cls(results, read_provenance(results))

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
        elif name in self.locations["inputs"]:
            places = self.places(Path(self.locations["inputs"][name]))
        else:
            return self._configured_data.get(self.provenance["inputs"][name])
        return next((place for place in places if place.is_file()), None)

    def own_name(self, name: str) -> str:
        """What its owner calls an input, if work/ is at hand to tell."""
        if not name.startswith(ELSEWHERE) or name not in self.locations["inputs"]:
            return name
        path, directory = Path(self.locations["inputs"][name]), self.locations["directory"]
        return str(path.relative_to(directory) if path.is_relative_to(directory) else path)

    @cached_property
    def _configured_data(self) -> dict[str, Path]:
        """The files that the configuration names, by digest. This finds confidential data without work/."""
        found: dict[str, Path] = {}
        if (name := self.provenance["configuration"]).startswith(ELSEWHERE):
            return found
        with suppress(UserError):
            configuration = self.root / name
            for pattern in set(_data_patterns(read_yaml(configuration).value)):
                with suppress(UserError):
                    found |= {sha256(path): path for path in find_files([pattern], configuration.parent).values()}
        return found

    def places(self, path: Path) -> list[Path]:
        """Where a path of the run may be now: moved along with the working directory, or left where it was."""
        moved = Path(os.path.normpath(self.root / os.path.relpath(path, self.locations["directory"])))
        return [moved] if moved.is_relative_to(self.root) else [moved, path]


def _data_patterns(settings: Any) -> Iterator[str]:
    for key, value in settings.items() if isinstance(settings, dict) else enumerate(settings):
        if key == "data":
            yield from (leaf for leaf in leaves(value) if isinstance(leaf, str))
        if isinstance(value, dict | list):
            yield from _data_patterns(value)
