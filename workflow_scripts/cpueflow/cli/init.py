"""`cpueflow init`: a commented configuration, for simulated data or for the user's own."""

import json
import re
import shlex
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cpueflow.config.preparing import Simulate
from cpueflow.config.reading import Columns, Source
from cpueflow.core import findings, seeds
from cpueflow.core.errors import UserError
from cpueflow.core.files import RECIPES, write_text
from cpueflow.data.read.file_patterns import find_files
from cpueflow.data.read.ingest import read_source
from cpueflow.data.read.proposal import Proposal, propose
from cpueflow.data.simulate import COLUMNS, simulate

_HEAD = """\
# Check the settings and the data:  cpueflow check config.yaml
# Run the workflow:                 cpueflow run config.yaml --cores 2
# Paths are relative to this file. A fleet may override any key of its recipe.
seed: 1
report:
  title: Standardised CPUE indices
fleets:
"""
_TAIL = """\
    # covariates: [depth]  # other columns; the standard recipe gives each a term
    # index: {step: quarter}  # a quarterly index beside the yearly one
    # retrospective: 5  # refit without the last one to five years
"""
_WEIGHT_FAMILIES = ["tweedie", "delta_gamma_poisson_link"]


def init(directory: Path, data: list[Path] | None = None) -> None:
    path = directory / "config.yaml"
    sample = directory / "data" / "sets.csv"
    for taken in (path, *([] if data else [sample])):
        if taken.exists():
            raise UserError(f"{taken} already exists, and is left as it is. Choose another folder, or remove it.")
    problem = None
    if data:
        files = find_files([str(file) for file in data], Path.cwd())
        proposal = propose([(Path.cwd() / name).absolute() for name in files])
        problem = _suit_to_rows(proposal)
    else:
        proposal = Proposal({"recipe": "standard", "data": [sample], "columns": COLUMNS, "mesh": {"knots": 40}})
    try:
        if not data:
            write_text(sample, simulate(Simulate(), seeds.stream(1, "init")).sets.write_csv())
        write_text(path, _text("fleet" if data else "simulated", proposal, directory))
    except OSError as error:
        raise UserError(f"{directory} cannot be written to: {error.strerror}. Choose another folder.") from None
    print(f"Wrote {path}" + ("." if data else f" and simulated sets in {sample}."))
    for place, why in proposal.guesses.items():
        print(f"  guessed {'.'.join(place)}: {why}")
    if problem:
        print(f"Still to settle:\n{textwrap.indent(problem, '  ')}")
    quoted = shlex.quote(str(path))
    print(f"Next: cpueflow check {quoted}\nThen: cpueflow run {quoted} --cores 2")


def _suit_to_rows(proposal: Proposal) -> str | None:
    """Read the rows as proposed, and choose families that can fit them. Returns what stood in the way."""
    settings = proposal.settings
    source = Source.model_validate(_plain({key: settings[key] for key in Source.model_fields if key in settings}, None))
    proposal.settings = {"recipe": "standard", **settings}
    if not {"catch", "year"} <= set(source.canonical_columns()):
        return "Name the columns that are marked as not found."
    catch_files = (source.catch_table and source.catch_table.data) or []
    files = ({name: Path(name) for name in each} for each in (source.data or [], catch_files))
    try:
        with findings.collecting():
            catch = read_source(source, *files).rows["catch"]
    except UserError as error:
        return str(error)
    fractions = int((catch % 1 != 0).sum()) / max(1, int((catch > 0).sum()))
    if fractions > 0.05:
        proposal.guess(("selection", "families"), _WEIGHT_FAMILIES, "the catches are not counts")
    elif fractions > 0:
        proposal.guess(("reading", "round_catch"), True, "a few catches are not whole, which count families need")
    return None


def _text(name: str, proposal: Proposal, directory: Path) -> str:
    lines = [f"  {name}:", *_lines(_plain(proposal.settings, directory.resolve()), (), proposal)]
    if proposal.unused:
        unused = "Columns not used: " + ", ".join(map(_scalar, proposal.unused))
        lines += textwrap.wrap(unused, 116, initial_indent="    # ", subsequent_indent="    #   ")
    caution = "# Look over each line marked GUESSED before you trust an index.\n" if proposal.guesses else ""
    return caution + _HEAD + "\n".join(lines) + "\n" + _TAIL


def _plain(value: Any, directory: Path | None) -> Any:
    """With paths as text: relative if they are inside the project, so that it can be moved."""
    if isinstance(value, dict):
        return {key: _plain(item, directory) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item, directory) for item in value]
    if isinstance(value, Path):
        whole = value.parent.resolve() / value.name
        return whole.relative_to(directory).as_posix() if directory and whole.is_relative_to(directory) else str(whole)
    return value


def _lines(section: dict[str, Any], place: tuple[str, ...], proposal: Proposal) -> Iterator[str]:
    for key, value in section.items():
        start, here = f"{'  ' * (len(place) + 2)}{key}:", (*place, key)
        if isinstance(value, dict):
            yield start + _comment(here, proposal)
            yield from _lines(value, here, proposal)
        else:
            alone = key == "data" and isinstance(value, list) and len(value) == 1
            yield f"{start} {_scalar(value[0] if alone else value)}{_comment(here, proposal)}"


def _comment(place: tuple[str, ...], proposal: Proposal) -> str:
    if place in proposal.guesses:
        return "  # GUESSED: " + "".join(char if char.isprintable() else " " for char in proposal.guesses[place])
    if place == ("recipe",):
        return f"  # one of {', '.join(sorted(path.stem for path in RECIPES.glob('*.yaml')))}"
    fields = Columns.model_fields if place[:-1] == ("columns",) else Source.model_fields if len(place) == 1 else {}
    return f"  # {fields[place[-1]].description}" if place[-1] in fields else ""


def _scalar(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_scalar, value))}]"
    is_word = isinstance(value, str) and re.fullmatch(r"[A-Za-z/][\w./-]*", value, re.ASCII)
    if is_word and value.lower() not in ("true", "false", "null", "yes", "no", "on", "off"):
        return value
    return json.dumps(value, ensure_ascii=not str(value).isprintable())
