"""Copy finished work to results/, which holds only what is meant to be shared. These fail for a refused fleet."""


localrules:
    publish_fleet,
    publish_assessment,
    publish_report,
    publish_provenance,


rule publish_fleet:
    """A fleet's tables."""
    input:
        collect=wiring.of_folder(rules.collect.output.record),
    output:
        yearly=report("results/{folder}/index.csv", category="{folder}"),
        series=report("results/{folder}/series.csv", category="{folder}"),
        selection=report("results/{folder}/selection.csv", category="{folder}"),
        filters=report("results/{folder}/filters.csv", category="{folder}"),
        notices=report("results/{folder}/notices.csv", category="{folder}"),
    log:
        "logs/publish/fleet {folder}.log",
    params:
        python=PYTHON,
    priority: 1
    conda:
        CPU
    shell:
        PUBLISH


use rule publish_fleet as publish_assessment with:
    """The assessment files."""
    input:
        files=rules.assessment.output.files,
    output:
        ss3=report(wiring.in_each_stock("ss3_indices.txt"), category="Assessment files"),
        jabba=report(wiring.in_each_stock("jabba_cpue.csv"), category="Assessment files"),
        jabba_se=report(wiring.in_each_stock("jabba_se.csv"), category="Assessment files"),
        spict=report(wiring.in_each_stock("spict_indices.csv"), category="Assessment files"),
    log:
        "logs/publish/assessment.log",


use rule publish_fleet as publish_report with:
    """The working paper, with each fleet's figures and tables."""
    input:
        paper=rules.write_report.output.paper,
        figures=wiring.in_each_fleet(rules.figures.output.chapter),
    output:
        page=report("results/report.html", category="Working paper"),
        word=report("results/report.docx", category="Working paper"),
    log:
        "logs/publish/report.log",


use rule publish_fleet as publish_provenance with:
    """The provenance, and each fleet's history."""
    input:
        record=rules.provenance.output.record,
    output:
        provenance=report("results/provenance.json", category="Provenance"),
    log:
        "logs/publish/provenance.log",
