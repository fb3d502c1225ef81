"""One fleet's chapter, in the order in which it is read."""

from collections.abc import Mapping
from pathlib import Path

from cpueflow.core.importing import without_collection
from cpueflow.report import style
from cpueflow.report.document import Chapter
from cpueflow.report.fleet import FleetRun
from cpueflow.report.sections import (
    data,
    effects,
    final_model,
    fishery_maps,
    fleets,
    ground,
    index,
    influence,
    methods,
    model_maps,
    observers,
    provenance,
    regions,
    residuals,
    selection,
    sizes,
    summary,
    targeting,
    trust,
)
from cpueflow.report.writer import Writer


def _data(fleet: FleetRun, paper: Writer) -> None:
    for section in (data, fishery_maps, fleets):
        section.write(fleet, paper)
    observers.data(fleet, paper)
    targeting.write(fleet, paper.appendix)


def _model(fleet: FleetRun, paper: Writer) -> None:
    methods.write(fleet, paper)
    paper.heading("Results")
    for section in (selection, final_model, effects, index, ground, regions, sizes, model_maps):
        section.write(fleet, paper)
    observers.results(fleet, paper)


def _checks(fleet: FleetRun, paper: Writer) -> None:
    residuals.write(fleet, paper)
    trust.write(fleet, paper)


def _periods(fleet: FleetRun, paper: Writer) -> None:
    appendix = paper.appendix
    for name, period in fleet.periods():
        appendix.heading(f"Period {name}")
        with appendix.within(f"Period {name}", f"period_{name}_"):
            for section in (selection, final_model):
                section.write(period, appendix)
            residuals.write(period, appendix, level=3)


_PARTS = {"data": _data, "model": _model, "influence": influence.write, "checks": _checks, "periods": _periods}
"""Each is written by a job of its own. The rule `draw` says which inputs such a job waits for."""


def write_part(name: str, fleet: FleetRun, paper: Writer) -> None:
    with style.styled(), without_collection():
        _PARTS[name](fleet, paper)


def write_chapter(fleet: FleetRun, paper: Writer, written: Mapping[str, Path]) -> Chapter:
    """`written` has the folders of the parts that were handed over."""
    for name in (name for name in _PARTS if name in written):
        paper.take_over(written[name])
    paper.heading("Caveats")
    paper.bullets(fleet.caveats)
    provenance.write(fleet, paper.appendix)
    body = paper.take()
    with style.styled():
        summary.write(fleet, paper)
    yearly = fleet.index.select("year", "index").to_dicts()
    return Chapter(paper.take(), body, yearly, paper.appendix.take(), fleet.settings.citation, summary.withheld(fleet))
