"""The working paper, the assessment files and the provenance. A fleet that was refused is left out of them."""

OF_MAIN_RUN = {
    "filter": made_by(rules.filter.output.record),
    "prepare": made_by(rules.prepare.output.record),
    "select": made_by(rules.select.output.model),
    "intervals": made_by(rules.intervals.output.table),
    "diagnostics": made_by(rules.diagnostics.output.checks),
    "mixture": made_by(rules.mixture.output.series),
    "compositions": made_by(rules.compositions.output.tables),
    "self_test": made_by(rules.self_test.output.table),
}


localrules:
    collect,
    assessment,
    provenance,


use rule cpu_job as collect with:
    """Gather a fleet's tables and findings, from its main run and the runs beside it."""
    input:
        simulate=made_by(rules.simulate.output.sets),
        **OF_MAIN_RUN,
        totals=made_by(rules.totals.output.tables),
        others=wiring.in_other_runs(rules.intervals.output.table, rules.diagnostics.output.checks),
    output:
        record="work/{fleet}/{run}/collect/record.json",
    log:
        "logs/{fleet}/{run}/collect.log",
    params:
        **step(
            "collect",
            settings=["confidential", "retrospective", "index"]
            + ["assessment.accept", "assessment.units", "sources", "columns", "catch_table", "observer"],
            when=lambda run: run.is_main,
            each=wiring.runs_to_collect,
        ),
    priority: 1


TO_DRAW = OF_MAIN_RUN | {"collect": made_by(rules.collect.output.record), "estimate": made_by(rules.index.output.estimate)}
TABLES, OF_PERIODS = made_by(rules.tables.output.tables), wiring.in_other_runs(rules.tables.output.tables)
INFLUENCE = made_by(rules.influence.output.effects)


use rule cpu_job as draw with:
    """Draw one part of a fleet's chapter."""
    input:
        **TO_DRAW,
        tables=only_in("model", TABLES),
        influence=only_in("influence", INFLUENCE),
        others=only_in("periods", OF_PERIODS),
        files=wiring.users_files("draw"),
    output:
        part=directory("work/{fleet}/{run}/draw/{part}"),
    log:
        "logs/{fleet}/{run}/draw/{part}.log",
    params:
        **step(
            "draw",
            settings=jobs.ALL_SETTINGS,
            when=lambda run: run.is_main,
            each=wiring.parts_of_chapter,
            given=lambda _: DRAWING,
        ),
    resources:
        **needs.tables,


use rule cpu_job as figures with:
    """Join those parts into a fleet's chapter, and write its summary."""
    input:
        **TO_DRAW,
        tables=TABLES,
        influence=INFLUENCE,
        others=OF_PERIODS,
        parts=made_by(rules.draw.output.part),
        files=wiring.users_files("figures"),
    output:
        chapter=directory("work/{fleet}/{run}/figures"),
    log:
        "logs/{fleet}/{run}/figures.log",
    params:
        **step(
            "figures",
            settings=jobs.ALL_SETTINGS,
            when=lambda run: run.is_main,
            each=wiring.chapter,
            given=lambda _: DRAWING,
        ),
    resources:
        **needs.tables,


use rule cpu_job as write_report with:
    """Write the working paper, as a page and as a Word file."""
    input:
        figures=wiring.in_each_fleet(rules.figures.output.chapter),
    output:
        paper=directory("work/all_fleets/report"),
    log:
        "logs/all_fleets/report.log",
    params:
        **wiring.step_for_all("report", wiring.paper),
    resources:
        **needs.tables,


use rule cpu_job as assessment with:
    """Write the files for Stock Synthesis, JABBA and SPiCT."""
    input:
        collect=wiring.in_each_fleet(rules.collect.output.record),
    output:
        files=directory("work/all_fleets/assessment"),
    log:
        "logs/all_fleets/assessment.log",
    params:
        **wiring.step_for_all("assessment", wiring.exports),


use rule cpu_job as provenance with:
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
