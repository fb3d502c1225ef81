"""The paper as one HTML file that needs no script and no network."""

import base64
import struct
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from cpueflow import files
from cpueflow.report.document import Paper, numbered


def write_page(paper: Paper, path: Path) -> None:
    environment = Environment(
        loader=PackageLoader("cpueflow.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    template = environment.get_template("page.html")
    files.write_text(path, template.render(paper=paper, blocks=list(numbered(paper.blocks)), embed=_embed))


def _embed(path: str) -> dict[str, object]:
    png = Path(path).read_bytes()
    width, height = struct.unpack(">II", png[16:24])
    return {"src": f"data:image/png;base64,{base64.b64encode(png).decode()}", "width": width, "height": height}
