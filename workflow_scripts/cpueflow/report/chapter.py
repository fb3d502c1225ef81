"""One fleet's chapter, in the order in which it is read."""

from pathlib import Path

from cpueflow.report import style
from cpueflow.report.document import Chapter
from cpueflow.report.fleet import FleetRun
from cpueflow.report.sections import (
    data,
    final_model,
    fishery_maps,
    fleets,
    index,
    influence,
    methods,
    model_maps,
    provenance,
    regions,
    residuals,
    selection,
    summary,
    targeting,
    trust,
)
from cpueflow.report.writer import Writer


def write_chapter(fleet: FleetRun, results: Path) -> Chapter:
    """Its figures and tables are saved under `results` on the way."""
    paper = Writer(results)
    with style.styled():
        for section in (data, fishery_maps, fleets, targeting, methods, selection, final_model):
            section.write(fleet, paper)
        for section in (index, regions, model_maps, residuals):
            section.write(fleet, paper)
        findings = influence.write(fleet, paper)
        for name, period in fleet.periods():
            with paper.within(f"Period {name}", f"period_{name}_"):
                for section in (selection, final_model, residuals):
                    section.write(period, paper)
        findings += trust.write(fleet, paper)
        provenance.write(fleet, paper)
        body = paper.take()
        summary.write(fleet, paper, findings)
    return Chapter(paper.take(), body, fleet.index.select("year", "index").to_dicts())
