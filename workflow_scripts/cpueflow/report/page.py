"""The paper as one HTML file that needs no script and no network."""

import base64
import struct
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from cpueflow.core import files
from cpueflow.report.document import Heading, Paper, numbered


def write_page(paper: Paper, path: Path) -> None:
    environment = Environment(
        loader=PackageLoader("cpueflow.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    template = environment.get_template("page.html")
    blocks = list(numbered(paper.blocks))
    files.write_text(path, template.render(paper=paper, blocks=blocks, sections=_sections(paper), embed=_embed))


def _sections(paper: Paper) -> dict[int, list[tuple[int, str]]]:
    """By the number of each chapter's heading, the numbers and texts of the headings just below it."""
    sections: dict[int, list[tuple[int, str]]] = {}
    below: list[tuple[int, str]] = []
    for _, number, block in numbered(paper.blocks):
        if isinstance(block, Heading) and block.level == 1:
            below = sections[number] = []
        elif isinstance(block, Heading) and block.level == 2:
            below.append((number, block.text))
    return sections


def _embed(path: str) -> dict[str, object]:
    png = Path(path).read_bytes()
    width, height = struct.unpack(">II", png[16:24])
    return {"src": f"data:image/png;base64,{base64.b64encode(png).decode()}", "width": width, "height": height}
