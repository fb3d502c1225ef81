"""Copy finished work to results/, which holds only what is meant to be shared."""

PUBLISH = "{PYTHON} -m cpueflow.publishing {params.order:q} >{log:q} 2>&1"


localrules: collect, assessment, provenance, publish_fleet, publish_assessment, publish_report, publish_provenance


class Publishing:
    """What the rule of a publication is made of. Until the plan has reached it, it waits on the jobs before it."""

    def __init__(self, name=None):
        self.name = name

    def inputs(self, wildcards):
        jobs = or_exit(plan.wanted, wildcards.get("folder"))
        if not (publication := self._find(wildcards)):
            return jobs
        records = [f"{folder}/{folders.RECORD}" for folder in publication.sources]
        others = [it for it in plan.publications.values() if it is not publication and self.name == folders.PROVENANCE]
        return records + [file for other in others for file in other.files]

    def order(self, wildcards):
        return str(publication.order) if (publication := self._find(wildcards)) else ""

    def sources(self, wildcards):
        """As a parameter, this has the files copied again whenever they come from other jobs."""
        return " ".join(publication.sources) if (publication := self._find(wildcards)) else ""

    def _find(self, wildcards):
        return plan.publications.get(self.name or wildcards.folder)


to = Publishing()
rule publish_fleet:
    input: to.inputs
    output: [report(f"results/{{folder}}/{table}", category="{folder}") for table in folders.FLEET_TABLES]
    log: "logs/publish/fleet {folder}.log"
    wildcard_constraints: folder=r"[^/]+"
    params: order=to.order, sources=to.sources
    conda: str(CPU_ENVIRONMENT)
    shell: PUBLISH


to = Publishing("assessment")
rule publish_assessment:
    input: to.inputs
    output: [report(f"results/assessment/{file}", category="Assessment files") for file in folders.ASSESSMENT_FILES]
    log: "logs/publish/assessment.log"
    params: order=to.order, sources=to.sources
    conda: str(CPU_ENVIRONMENT)
    shell: PUBLISH


to = Publishing("report.html")
rule publish_report:
    input: to.inputs
    output: [report(f"results/report.{kind}", category="Working paper") for kind in ("html", "docx")]
    log: "logs/publish/report.log"
    params: order=to.order, sources=to.sources
    conda: str(CPU_ENVIRONMENT)
    shell: PUBLISH


to = Publishing(folders.PROVENANCE)
rule publish_provenance:
    input: to.inputs
    output: report("results/provenance.json", category="Provenance")
    log: "logs/publish/provenance.log"
    params: order=to.order, sources=to.sources
    conda: str(CPU_ENVIRONMENT)
    shell: PUBLISH
