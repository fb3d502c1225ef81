"""Write the working paper as a page and as a Word file.

Reads the top-level key `report`. Inputs: `figures` by fleet. Item: `fleets`, the names of all of them in order.
"""

from cpueflow.core.folders import RESULTS
from cpueflow.report.document import Chapter
from cpueflow.report.page import write_page
from cpueflow.report.paper import assemble
from cpueflow.report.word import write_word
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    folders, results = job.inputs.get("figures", {}), job.output / RESULTS
    chapters = {name: Chapter.load(folders[name]) if name in folders else None for name in job.item["fleets"]}
    paper = assemble(job.config.report, chapters, results)
    write_page(paper, results / "report.html")
    write_word(paper, results / "report.docx")
