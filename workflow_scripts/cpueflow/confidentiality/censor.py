"""Takes the names of vessels, trips and data files out of the findings and settings that are shared.

The steps that read and prepare rows list the names that they meet, in work/. A censor is made from those lists.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from cpueflow.confidentiality.identities import OWNERS, distinctive, identities, is_of_a_level
from cpueflow.config.reading import Columns
from cpueflow.core.files import read_json, write_json
from cpueflow.core.findings import Finding
from cpueflow.core.folders import ELSEWHERE

WITHHELD = "(withheld)"
_NAMES = "names.json"
_PLACES = ("data", "sheet", "member")
"""The settings that name files or their parts. Logbooks are often filed by vessel."""
_BY_COLUMN = ("keep", "drop", "merge", "ranges", "exempt", "where")
"""The settings that list values of a column."""
_WORD = re.compile(r"[^\W_]+")
_MOST_WORDS = 8


def list_names(
    folder: Path, *tables: pl.DataFrame, made: Collection[str] = (), members: Mapping[str, list[str]] | None = None
) -> None:
    """Leave a job's list: its columns, those that identify, their values, and the files inside each archive.

    The levels of factors that were `made` here, such as `yes` or a species, are no names in themselves.
    """
    secret = [rows[column] for rows in tables for column in identities(rows)]
    record = {
        "columns": sorted({column for rows in tables for column in rows.columns}),
        "identities": sorted({values.name for values in secret}),
        "names": sorted({name for values in secret if values.name not in made for name in distinctive(values)}),
        "members": members or {},
    }
    write_json(folder / _NAMES, record)


def file_alias(sha256: str) -> str:
    """What a confidential data file goes by. Its owner can find it by its digest, and nobody else learns its name."""
    return f"file-{sha256[:8]}"


def without_folders(name: str) -> str:
    """An absolute path says who ran the workflow, and where."""
    return f"{ELSEWHERE}{Path(name).name}" if len(name) > 1 and Path(name).is_absolute() else name


@dataclass(frozen=True)
class Censor:
    """Holds only plain values, so that one job can hand it to the next."""

    confidential: bool
    files: dict[str, str] = field(default_factory=dict)
    """The digest of each data file, by the name that the settings give it."""
    jobs: list[str] = field(default_factory=list)
    """The folders of the jobs that may have left a list of names."""

    def message(self, finding: Finding) -> str:
        """The finding as it may be shared. For public data that is all of it."""
        return self.text(finding.message if self.confidential else finding.in_full)

    def statement(self, finding: Finding) -> str:
        """The finding as the paper gives it, with no file's folder."""
        text = finding.statement(is_public=not self.confidential)
        for path in [] if self.confidential else self.files:
            text = text.replace(path, Path(path).name)
        return self.text(text) if self.confidential else text

    def text(self, text: str) -> str:
        if self._aliases:
            text = self._files.sub(lambda found: self._aliases[found[1]], text)
        for start, end in reversed(list(self._spans(text))):
            text = text[:start] + WITHHELD + text[end:]
        return text

    def names_in(self, text: str) -> list[str]:
        """The vessels and trips that a text names."""
        return list(dict.fromkeys(text[start:end] for start, end in self._spans(text)))

    def settings(self, value: Any, parent: str = "") -> Any:
        if isinstance(value, dict):
            return {
                f"{WITHHELD} {number}" if self._identifies(str(key), parent) else key: (
                    WITHHELD if it and self._withholds(key, parent) else self.settings(it, key)
                )
                for number, (key, it) in enumerate(value.items(), 1)
            }
        if isinstance(value, list | tuple):
            return [self.settings(it, parent) for it in value]
        if parent == "tied" and isinstance(value, str) and self._identifies(value, parent):
            return WITHHELD
        return without_folders(self.text(value)) if isinstance(value, str) else value

    def _identifies(self, key: str, parent: str) -> bool:
        if self.confidential and parent in ("priors", "fixed", "start", "tied"):
            return is_of_a_level(key, {*self._listed("identities"), *OWNERS}) or bool(self.names_in(key))
        return bool(self.names_in(key))

    def _withholds(self, key: str, parent: str) -> bool:
        if parent in _BY_COLUMN:
            return self.confidential and key not in self._plain_columns
        # A run's name may hold a vessel's. If the fleet was refused, no names are known, so all runs are withheld.
        return self.confidential and (key in _PLACES or (key == "sensitivities" and not self._plain_columns))

    @cached_property
    def _lists(self) -> list[dict[str, Any]]:
        paths = (Path(job, _NAMES) for job in self.jobs)
        return [read_json(path) for path in paths if self.confidential and path.is_file()]

    def _listed(self, key: str) -> set[str]:
        return {item for record in self._lists for item in record[key]}

    @cached_property
    def _plain_columns(self) -> set[str]:
        """The columns that are known to identify nobody. Until some rows have been read, there are none."""
        seen = self._listed("columns")
        return {*seen, *(Columns.model_fields if seen else ())} - {*self._listed("identities"), *OWNERS}

    @cached_property
    def _aliases(self) -> dict[str, str]:
        if not self.confidential:
            return {name: without_folders(name) for name in self.files if Path(name).is_absolute()}
        aliases = {name: file_alias(digest) for name, digest in self.files.items()}
        for name, members in (item for record in self._lists for item in record["members"].items()):
            for number, member in enumerate(members if name in self.files else [], 1):
                aliases[member] = aliases[member.removeprefix(f"{name}/")] = f"{aliases[name]}/{number}"
        return aliases

    @cached_property
    def _files(self) -> re.Pattern[str]:
        """A file's name, with the sheet in brackets that may follow it."""
        names = "|".join(map(re.escape, sorted(self._aliases, key=len, reverse=True)))
        sheet = r"(?:\[[^\]]*\])?" if self.confidential else ""
        return re.compile(rf"(?<!\w)({names})(?!\w){sheet}")

    @cached_property
    def _names(self) -> set[tuple[str, ...]]:
        return {_words(_WORD.findall(name)[:_MOST_WORDS]) for name in self._listed("names")}

    def _spans(self, text: str) -> Iterator[tuple[int, int]]:
        """Where the names stand, as whole words. There may be a million trips, so the text is looked up in them."""
        words, start = list(_WORD.finditer(text)), 0
        while start < len(words):
            for end in range(min(start + _MOST_WORDS, len(words)), start, -1):
                if _words(word[0] for word in words[start:end]) in self._names:
                    yield words[start].start(), words[end - 1].end()
                    start = end - 1
                    break
            start += 1


def _words(words: Iterable[str]) -> tuple[str, ...]:
    """Case counts in a name of one word, so that the vessel Index leaves the word index alone."""
    given = tuple(words)
    return given if len(given) == 1 and given[0].isalpha() else tuple(word.casefold() for word in given)
