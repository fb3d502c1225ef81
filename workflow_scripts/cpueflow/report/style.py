"""The one style of every figure."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from cpueflow.report.document import printable

WIDTH = 7.0
# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness. Lines differ in marker too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#B8A900")
BLUE, RED, GREEN = COLOURS[:3]
GREY, LAND = "#6B6B6B", "#D8CFB8"
MUTED: dict[str, Any] = {"color": GREY, "linestyle": "--", "marker": "s", "markerfacecolor": "white"}
"""The pen of a line that is only there for comparison."""
LEADING: dict[str, Any] = {"color": "black", "marker": "", "linewidth": 2}
_MARKERS = "os^Dv<>pPX*"
_DASHES = ("-", "--", ":", "-.")
_HATCHES = ("", "////", "....")
_FALLBACK_FONTS = ("Noto Sans CJK JP", "Noto Sans CJK TC", "Hiragino Sans", "Yu Gothic", "Arial Unicode MS")
_STAMPS = {".png": ["Software"], ".svg": ["Date", "Creator"], ".pdf": ["CreationDate", "Creator", "Producer"]}
"""Left out, so that the same figure gives the same bytes."""

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a name such as $x_1$ stays text
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
    "axes.grid": True,
    "axes.grid.axis": "y",
    "grid.color": "#E8E8E8",
    "xtick.labelsize": 7.5,
    "ytick.labelsize": 7.5,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.2,
    "figure.dpi": 150,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "svg.fonttype": "none",
    "svg.hashsalt": "cpueflow",
}


def styled() -> AbstractContextManager[None]:
    """Draw inside this. It starts from matplotlib's defaults, so a user's own matplotlibrc changes nothing."""
    installed = {font.name for font in fontManager.ttflist}
    fonts = ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed), "sans-serif"]
    return matplotlib.style.context(["default", {**_STYLE, "font.family": fonts}])


def canvas(height: float) -> Figure:
    figure = Figure((WIDTH, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def panels(count: int = 1, columns: int = 2, height: float | None = None, **options: Any) -> tuple[Figure, list[Axes]]:
    """A figure of the page's width, with `count` panels that are each `height` inches high."""
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = canvas(rows * (height or (3.3 if count == 1 else 2.3)))
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def pen(number: int) -> dict[str, Any]:
    """The colour, marker and dashes of the n-th line."""
    return {
        "color": COLOURS[number % len(COLOURS)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "linestyle": _DASHES[number // len(COLOURS) % len(_DASHES)],
    }


def fill(number: int) -> dict[str, Any]:
    """The colour and hatching of the n-th area."""
    hatch = _HATCHES[number // len(COLOURS) % len(_HATCHES)]
    return {"facecolor": COLOURS[number % len(COLOURS)], "hatch": hatch, "edgecolor": "white"}


def label(value: object, most: int = 36) -> str:
    """A name short enough for an axis or a legend. Its middle goes, since names often differ at their ends."""
    text = printable(f"{value:g}" if isinstance(value, float) else str(value))
    return text if len(text) <= most else f"{text[: most * 2 // 3]}…{text[-(most // 3 - 1) :]}"


def save(figure: Figure, paths: Sequence[Path]) -> None:
    """A file of each format. The layout is worked out once for all, as it costs more than any."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        quick: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if path.suffix == ".png" else {}
        figure.savefig(path, metadata=dict.fromkeys(_STAMPS[path.suffix]), **quick)
