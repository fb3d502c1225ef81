"""The working paper, the assessment files and the provenance. A fleet that was refused is left out of them."""

# The title page is no part of this, so that a new title redraws nothing.
DRAWING = plan.project.configuration.report.model_dump(include={"formats", "figures"})
OF_MAIN_RUN = {
    "filter": made_by(rules.filter.output.record),
    "prepare": made_by(rules.prepare.output.record),
    "select": made_by(rules.select.output.model),
    "intervals": made_by(rules.intervals.output.table),
    "tables": made_by(rules.tables.output.tables),
    "diagnostics": made_by(rules.diagnostics.output.checks),
    "mixture": made_by(rules.mixture.output.series),
    "compositions": made_by(rules.compositions.output.tables),
    "self_test": made_by(rules.self_test.output.table),
}


localrules:
    collect,
    assessment,
    provenance,


rule collect:
    """Gather a fleet's tables and findings, from its main run and the runs beside it."""
    input:
        simulate=made_by(rules.simulate.output.sets),
        **OF_MAIN_RUN,
        others=wiring.in_other_runs(rules.intervals.output.table, rules.tables.output.tables, rules.diagnostics.output.checks),
    output:
        record="work/{fleet}/{run}/collect/record.json",
    log:
        "logs/{fleet}/{run}/collect.log",
    params:
        **step(
            "collect",
            settings=["confidential", "retrospective", "index"]
            + ["assessment.accept", "assessment.units", "sources", "columns", "catch_table"],
            when=lambda run: run.is_main,
            each=wiring.runs_to_collect,
        ),
    conda:
        CPU
    shell:
        RUN


rule figures:
    """Draw a fleet's figures, and write its chapter."""
    input:
        collect=made_by(rules.collect.output.record),
        **OF_MAIN_RUN,
        estimate=made_by(rules.index.output.estimate),
        influence=made_by(rules.influence.output.effects),
        files=wiring.users_files("figures"),
    output:
        chapter=directory("work/{fleet}/{run}/figures"),
    log:
        "logs/{fleet}/{run}/figures.log",
    params:
        **step("figures", settings=jobs.ALL_SETTINGS, each=jobs.chapter, given=lambda _: DRAWING),
    resources:
        **needs.tables,
    conda:
        CPU
    shell:
        RUN


use rule figures as write_report with:
    """Write the working paper, as a page and as a Word file."""
    input:
        figures=wiring.in_each_fleet(rules.figures.output.chapter),
    output:
        paper=directory("work/all_fleets/report"),
    log:
        "logs/all_fleets/report.log",
    params:
        **wiring.step_for_all("report", wiring.paper),


use rule collect as assessment with:
    """Write the files for Stock Synthesis, JABBA and SPiCT."""
    input:
        collect=wiring.in_each_fleet(rules.collect.output.record),
    output:
        files=directory("work/all_fleets/assessment"),
    log:
        "logs/all_fleets/assessment.log",
    params:
        **wiring.step_for_all("assessment", wiring.exports),


use rule collect as provenance with:
    """Record what was computed from what, by following each job's record back to the data files."""
    input:
        collect=wiring.in_each_fleet(rules.collect.output.record),
        report=rules.write_report.output.paper,
        assessment=rules.assessment.output.files,
        figures=wiring.in_each_fleet(rules.figures.output.chapter),
    output:
        record="work/all_fleets/provenance/record.json",
    log:
        "logs/all_fleets/provenance.log",
    params:
        **wiring.step_for_all("provenance", wiring.description),
