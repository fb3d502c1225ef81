"""The paper as one HTML file that needs no script and no network."""

import base64
import struct
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from cpueflow.core import files
from cpueflow.report.document import Heading, Numbered, Paper


def write_page(paper: Paper, path: Path) -> None:
    environment = Environment(
        loader=PackageLoader("cpueflow.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    main, appendix = map(_chapters, paper.numbered)
    page = environment.get_template("page.html").render(paper=paper, main=main, appendix=appendix, embed=_embed)
    files.write_text(path, page)


def _chapters(blocks: list[Numbered]) -> list[list[Numbered]]:
    """Each starts with its heading."""
    chapters: list[list[Numbered]] = []
    for each in blocks:
        if isinstance(each.block, Heading) and each.block.level == 1:
            chapters.append([])
        chapters[-1].append(each)
    return chapters


def _embed(path: str) -> dict[str, object]:
    png = Path(path).read_bytes()
    width, height = struct.unpack(">II", png[16:24])
    return {"src": f"data:image/png;base64,{base64.b64encode(png).decode()}", "width": width, "height": height}
