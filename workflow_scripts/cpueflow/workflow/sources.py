"""The user's files, known by their contents. Dates and sizes prove nothing, so every run reads every byte."""

from dataclasses import dataclass, field
from pathlib import Path

from cpueflow.core.errors import UserError
from cpueflow.core.files import sha256
from cpueflow.data.read.file_patterns import find_files


@dataclass(frozen=True)
class InputFile:
    path: Path
    sha256: str

    @property
    def shown_path(self) -> str:
        """From the working directory, if it lies there, so that a project can be moved."""
        return str(self.path.relative_to(Path.cwd()) if self.path.is_relative_to(Path.cwd()) else self.path)


@dataclass
class Sources:
    """Finds files, and remembers them and the patterns that found them for the provenance."""

    found: dict[Path, InputFile] = field(default_factory=dict)
    patterns: dict[tuple[Path, str], bool] = field(default_factory=dict)
    """Each pattern with its folder, and whether it found confidential data."""
    confidential: set[Path] = field(default_factory=set)

    def matching(self, patterns: list[str], base: Path, confidential: bool) -> dict[str, InputFile]:
        paths = find_files(patterns, base)
        for pattern in patterns:
            self.patterns[base, pattern] = confidential or self.patterns.get((base, pattern), False)
        self.confidential.update(paths.values() if confidential else ())
        return {name: self.file(path, name) for name, path in paths.items()}

    def named(self, names: list[str | None], base: Path) -> dict[str, InputFile]:
        return {name: self.file(base / Path(name).expanduser(), name) for name in names if name}

    def file(self, path: Path, name: str) -> InputFile:
        if path not in self.found:
            try:
                self.found[path] = InputFile(path, sha256(path))
            except OSError as error:
                raise UserError(
                    f"{name} cannot be read: {error.strerror}. Paths are relative to the configuration file."
                ) from None
        return self.found[path]
