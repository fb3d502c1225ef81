"""The whole plan: every fleet's tasks, those for all fleets, and what goes to results/."""

from contextlib import suppress
from functools import cached_property
from typing import Any

from cpueflow.core.errors import UserError, suggest
from cpueflow.core.files import folder_name, slug, write_json
from cpueflow.core.folders import ASSESSMENT_FILES, FLEET_TABLES, PROVENANCE, RESULTS
from cpueflow.workflow.describe import describe
from cpueflow.workflow.fleet import FleetPlan
from cpueflow.workflow.graph import Graph, Pending
from cpueflow.workflow.project import Project
from cpueflow.workflow.publishing import Publication
from cpueflow.workflow.task import Task, lineage, optional


class Plan:
    def __init__(self, project: Project, environment: str | None = None) -> None:
        self.project = project
        self.graph = Graph(project.configuration.device, environment)
        self.graph.sources.file(project.path, project.path.name)
        self.fleets = {name: FleetPlan(self.graph, project, name) for name in project.stacks}
        self.publications: dict[str, Publication] = {}
        """What is ready for results/ once its tasks have run, by the folder or file that it makes there."""

    def advance(self) -> None:
        """Plan as far as the finished tasks allow."""
        waiting = False
        for name, fleet in self.fleets.items():
            try:
                if fleet.figures:
                    folder = folder_name(name)
                    self._publish(folder, FLEET_TABLES, {fleet.collect: folder}, folder)
            except Pending:
                waiting = True
        if waiting:
            return
        with suppress(Pending):
            # Both are planned before either is waited for.
            assessment, report = self.assessment, self.report
            if assessment and self.graph.succeeded(assessment):
                self._publish("assessment", ASSESSMENT_FILES, {assessment: ""}, "assessment")
            if report and self.graph.succeeded(report):
                figures = {task: folder_name(name) for name, task in report.inputs["figures"].items()}
                self._publish("report.html", ("report.html", "report.docx"), {**figures, report: ""})
            self._publish(PROVENANCE, (PROVENANCE,), {self.provenance: ""})

    def wanted(self, fleet_folder: str | None = None) -> list[str]:
        """The records of all tasks that can be planned now, or of those that one fleet's tables need."""
        self.advance()
        tasks = list(self.graph.tasks.values())
        if fleet_folder:
            if fleet_folder not in (folders := [folder_name(name) for name in self.fleets]):
                raise UserError(f"{RESULTS / fleet_folder} is no fleet's folder. {suggest(fleet_folder, folders)}")
            tasks = [it for it in tasks if it.fleet and folder_name(it.fleet) == fleet_folder and it.step != "figures"]
        return [str(task.record) for task in tasks]

    def _publish(self, name: str, files: tuple[str, ...], sources: dict[Task, str], under: str = "") -> None:
        if name not in self.publications:
            places = {str(task.folder): place for task, place in sources.items()}
            publication = Publication(slug(name), places, [str(RESULTS / under / file) for file in files])
            write_json(publication.order, vars(publication))
            self.publications[name] = publication

    def _task(self, step: str, **parts: Any) -> Task:
        return self.graph.add(Task(step, seed=self.project.configuration.seed, **parts))

    @cached_property
    def with_index(self) -> dict[str, FleetPlan]:
        return {name: fleet for name, fleet in self.fleets.items() if not fleet.failure}

    @cached_property
    def assessment(self) -> Task | None:
        if not self.with_index:
            return None
        # Failed fleets are listed too, so that the others keep their numbers.
        settings = self.project.configuration.fleets
        fleets = {name: fleet.assessment.model_dump() for name, fleet in settings.items()}
        inputs = {"collect": {name: fleet.collect for name, fleet in self.with_index.items()}}
        return self._task("assessment", inputs=inputs, item={"fleets": fleets})

    @cached_property
    def report(self) -> Task | None:
        ends = {name: fleet.figures or fleet.collect for name, fleet in self.fleets.items()}
        figures = {name: task for name, task in ends.items() if self.graph.succeeded(task)}
        if not figures:
            return None
        config = self.project.configuration.model_dump(mode="json", include={"seed", "report"})
        return self._task("report", config=config, inputs={"figures": figures}, item={"fleets": list(self.fleets)})

    @cached_property
    def essential(self) -> list[Task]:
        """The tasks without which a run has failed."""
        ends = [task for fleet in self.fleets.values() for task in (fleet.collect, fleet.figures)]
        return [task for task in (*ends, self.assessment, self.report) if task]

    @cached_property
    def provenance(self) -> Task:
        jobs = lineage(self.essential)
        published = {folder: place for it in self.publications.values() for folder, place in it.sources.items()}
        item = describe(self.project, self.fleets, jobs, self.graph.sources)
        item["essential"] = [str(task.folder) for task in self.essential]
        item["published"] = dict(sorted(published.items()))
        return self._task("provenance", inputs={"jobs": optional(jobs)}, item=item)
