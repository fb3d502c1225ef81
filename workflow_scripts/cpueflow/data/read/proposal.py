"""Proposes a fleet's settings from the headers and first rows of its files."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from cpueflow.config.reading import LABELS, Reading
from cpueflow.core.errors import UserError, listing
from cpueflow.data.read import layouts
from cpueflow.data.read.commissions import WCPFC_NAMES
from cpueflow.data.read.formats import open_tables
from cpueflow.data.read.numbers import looks_numeric
from cpueflow.data.read.role_names import BLUE_SHARK, PATTERNS, TUNAS, candidates, counts_gear
from cpueflow.data.read.table import FileTable, fold
from cpueflow.data.read.text import read_labels

_NUMBERS = ("catch", "effort", "hbf", "swordfish")
_FEW_BLANK = 0.05
_MOST_BLANK = {"catch": 1.0, "vessel": 0.5}
_SPECIES_COLUMN = ["species(name|commonname)?|commonname", "species.*|scientificname"]

_SPECIES_CODE = "(?!qtr|lat|lon)([a-z]{3})(n|no)?"


@dataclass
class Proposal:
    """A fleet's settings as they would be written, with why each guess was made."""

    settings: dict[str, Any]
    guesses: dict[tuple[str, ...], str] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)

    def guess(self, place: tuple[str, ...], value: Any, why: str) -> None:
        section = self.settings
        for key in place[:-1]:
            section = section.setdefault(key, {})
        section[place[-1]] = value
        self.guesses[place] = why


def propose(paths: list[Path]) -> Proposal:
    tables = {path: _main_table(path) for path in paths}
    if layout := layouts.recognise(tables[paths[0]]):
        return _for_layout(layout, tables)
    long = {path: found for path, table in tables.items() if (found := _long_table(table))}
    sets = [path for path in paths if path not in long] or paths
    proposal = Proposal({"data": sets, "columns": {}})
    chosen = [tables[sets[0]]]
    if long:
        path, (key, species, amount) = next(iter(long.items()))
        if sets != paths:
            proposal.settings["catch_table"] = {"data": list(long)}
            chosen.append(tables[path])
        for name, column in (("key", key), ("species", species), ("amount", amount)):
            proposal.guess(("catch_table", name), column, "the file has a row for each set and species")
        names = read_labels(tables[path][species], Reading()).drop_nulls()
        name = _first_match(sorted(names.unique()), [BLUE_SHARK]) or names.mode().sort()[0]
        proposal.guess(("columns", "catch"), name, f"one of the values of {species}; name the species that you want")
    _guess_roles(proposal, chosen)
    return proposal


def _main_table(path: Path) -> FileTable:
    """Of an archive's files, the one whose columns have the most roles. Notes and lists of codes have few."""

    def merit(table: FileTable) -> tuple[int, int]:
        return sum(any(candidates(role, table.headers)) for role in PATTERNS), len(table)

    return max(open_tables(path, str(path), Reading()), key=merit)


def _first_match(names: list[str], patterns: list[str]) -> str | None:
    return next((name for pattern in patterns for name in names if re.fullmatch(pattern, fold(name))), None)


def _guess_roles(proposal: Proposal, tables: list[FileTable]) -> None:
    columns, table = proposal.settings["columns"], tables[0]
    owner = {header: each for each in reversed(tables) for header in each.headers if header}
    free = [header for each in tables for header in each.headers if header and owner[header] is each]
    for role, patterns in PATTERNS.items():
        if role in columns or (role in ("month", "quarter") and {"date", "month"} & set(columns)):
            continue
        suited = [name for name in candidates(role, free) if _suits(role, owner[name], name)]
        labels = (read_labels(owner[name][name], Reading()) for name in suited)
        blanks = {name: it.null_count() / max(len(it), 1) for name, it in zip(suited, labels, strict=True)}
        # A row with no value is left out of a model that uses the role, so only the main roles may have many blanks.
        most = _MOST_BLANK.get(role, _FEW_BLANK if role in (*LABELS, "hbf") else 0.5)
        whole_first = sorted(suited, key=lambda name: role == "vessel" and blanks[name] > _FEW_BLANK)
        if name := next((name for name in whole_first if blanks[name] <= most), None):
            free.remove(name)
            columns[role] = name
            if not re.fullmatch(patterns[0], fold(name)):
                question = "; is this the species to standardise?" if role == "catch" else ""
                proposal.guesses["columns", role] = f"from its name{question}"
            if role == "vessel" and blanks[name] > _FEW_BLANK:
                why = f"it is blank in {blanks[name]:.0%} of the rows, which a model with a vessel effect leaves out"
                proposal.guesses["columns", role] = why
    for role in ("catch",) if "date" in columns else ("catch", "year"):
        if role not in columns:
            proposal.guess(("columns", role), None, f"not found; name one of {listing(free, 20)}")
    if "effort" not in columns:
        proposal.guess(("columns", "effort"), 1, "no column of effort was found, so each row counts as one unit")
    if ("lon" in columns) != ("lat" in columns):
        free.append(columns.pop("lon", None) or columns.pop("lat"))
    tunas = [name for name in free if re.fullmatch(TUNAS, fold(name)) and _suits("catch", owner[name], name)]
    if len(targets := [*tunas, columns["swordfish"]] if "swordfish" in columns else tunas) > 1:
        proposal.guess(("columns", "targets"), targets, "tunas and swordfish, for the targeting clusters")
    if tunas:
        proposal.guess(("columns", "tunas"), tunas, "from their names")
    proposal.unused = [name for name in free if name not in tunas and table.has(name)]


def _suits(role: str, table: FileTable, name: str) -> bool:
    if table.problem_with(name):
        return False
    if role in _NUMBERS and not looks_numeric(table[name], Reading()):
        return False
    return role not in LABELS or read_labels(table[name], Reading()).drop_nulls().n_unique() > 1


def _long_table(table: FileTable) -> tuple[str, str, str] | None:
    """The key, species and amount, if the table has a row for each set and species."""
    headers = [header for header in table.headers if header and not table.problem_with(header)]
    species = _first_match(headers, _SPECIES_COLUMN)
    amounts = [header for header in headers if not counts_gear(header) and looks_numeric(table[header], Reading())]
    amount = _first_match(amounts, ["catch.*|number(observed|caught|of.*)?|count|amount|n|.*weight.*"])
    if not (species and amount) or table[species].n_unique() < 2:
        return None
    for key in headers:
        pairs = pl.DataFrame({"key": table[key], "species": table[species]})
        if key not in (species, amount) and pairs["key"].is_duplicated().any() and pairs.is_unique().mean() > 0.99:  # type: ignore[operator]
            return key, species, amount
    return None


def _for_layout(layout: str, tables: dict[Path, FileTable]) -> Proposal:
    proposal = Proposal({"data": list(tables), "layout": layout, "confidential": False})
    first = next(iter(tables))
    lacking = None
    if layout == "iattc" and all(table.has("BSHn") for table in tables.values()):
        lacking = "PublicLLTunaBillfishNum*"
    elif layout == "iotc" and len(tables) == 1 and tables[first].has("FISHING_GROUND_CODE"):
        lacking = "EF_RAW*" if tables[first].has("SPECIES_CODE") else "CA_RAW*"
    if lacking and (beside := sorted(first.parent.glob(lacking))):
        tables = {**tables, beside[0]: _main_table(beside[0])}
        proposal.guess(("data",), list(tables), f"{beside[0].name} was found beside the file, and the two are joined")
    if layout == "ccsbt":
        return proposal

    caught = {code: count for table in tables.values() for code, count in _species_caught(table).items()}
    if not caught:
        raise UserError(f"{first} has the layout {layout} but no catch. Give the file of catches too.")
    tunas = [code for code in caught if re.fullmatch(TUNAS, code.lower())]
    catch = "BSH" if "BSH" in caught else max(tunas or caught, key=lambda code: caught[code])
    unit = "_kg" if layout == "iccat" and (tables[first]["CatchUnit"] == "kg").mean() > 0.5 else ""  # type: ignore[operator]
    others = listing(sorted({*caught} - {catch}), 20)
    proposal.guess(("columns", "catch"), catch + unit, f"the files also have {others}")
    if catch == "BSH" and len(targets := [code + unit for code in caught if code in (*tunas, "SWO")]) > 1:
        proposal.guess(("columns", "targets"), targets, "tunas and swordfish, for the targeting clusters")
    if layout == "iattc" and catch == "BSH":
        why = (
            "most flags report no sharks in most years; this keeps the flag-years with sharks in a fifth of their rows"
        )
        proposal.guess(("filters", "reporting_rate", "threshold"), 0.2, why)
    for role, headers in (("vessel", WCPFC_NAMES["flag"]), ("quarter", ["QTR", "MM"])):
        if layout == "wcpfc" and not all(table.first_of(*headers) for table in tables.values()):
            proposal.settings["columns"][role] = None
    return proposal


def _species_caught(table: FileTable) -> dict[str, int]:
    """For each species' code, the rows in which it was caught."""
    if table.has("SPECIES_CODE"):
        return dict(table["SPECIES_CODE"].drop_nulls().value_counts().sort("SPECIES_CODE").rows())
    counts = {
        found[1].upper(): int(table[header].cast(pl.String).str.contains("^[ .,0]*[1-9]").sum())
        for header in table.headers
        if (found := re.fullmatch(_SPECIES_CODE, fold(header)))
    }
    return {code: count for code, count in counts.items() if count}
