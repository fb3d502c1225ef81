"""Writes the working paper as a page and as a Word file."""

from cpueflow.config.reporting import Report
from cpueflow.core.folders import RESULTS
from cpueflow.report.document import Chapter
from cpueflow.report.page import write_page
from cpueflow.report.paper import assemble
from cpueflow.report.word import write_word
from cpueflow.workflow.records import by_fleet
from cpueflow.workflow.steps.job import Job


def run(job: Job) -> None:
    folders, results = by_fleet(job.inputs["figures"]), job.output / RESULTS
    if not folders:
        return
    chapters = {name: Chapter.load(folders[name]) if name in folders else None for name in job.item["fleets"]}
    paper = assemble(Report.model_validate(job.item["report"]), chapters, results, job.item["stocks"])
    write_page(paper, results / "report.html")
    write_word(paper, results / "report.docx")
