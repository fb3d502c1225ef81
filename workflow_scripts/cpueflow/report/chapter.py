"""One fleet's chapter, in the order in which it is read."""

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


def write_chapter(fleet: FleetRun, paper: Writer) -> Chapter:
    """Its figures and tables are saved on the way."""
    appendix = paper.appendix
    with style.styled(), without_collection():
        for section in (data, fishery_maps, fleets):
            section.write(fleet, paper)
        targeting.write(fleet, appendix)
        methods.write(fleet, paper)
        paper.heading("Results")
        for section in (selection, final_model, effects, index, ground, regions, sizes, model_maps):
            section.write(fleet, paper)
        influence.write(fleet, paper)
        residuals.write(fleet, paper)
        trust.write(fleet, paper)
        paper.heading("Caveats")
        paper.bullets(fleet.caveats)
        for name, period in fleet.periods():
            appendix.heading(f"Period {name}")
            with appendix.within(f"Period {name}", f"period_{name}_"):
                for section in (selection, final_model):
                    section.write(period, appendix)
                residuals.write(period, appendix, level=3)
        provenance.write(fleet, appendix)
        body = paper.take()
        summary.write(fleet, paper)
    yearly = fleet.index.select("year", "index").to_dicts()
    return Chapter(paper.take(), body, yearly, appendix.take(), fleet.settings.citation, summary.withheld(fleet))
