"""The working paper, the assessment files and the provenance. What is published hangs on which of these succeed."""

step = Step("tables")
rule tables:
    """Tabulate parameters, tests of terms and the candidates' indices."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    conda: step.environment
    shell: RUN


step = Step("collect")
checkpoint collect:
    """Gather a fleet's result tables and notices."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    conda: step.environment
    shell: RUN


step = Step("figures")
checkpoint figures:
    """Draw a fleet's figures and write its chapter."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    conda: step.environment
    shell: RUN


step = Step("report")
checkpoint write_report:
    """Write the HTML and Word reports."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    conda: step.environment
    shell: RUN


step = Step("assessment")
checkpoint assessment:
    """Write the files for Stock Synthesis, JABBA and SPiCT."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    conda: step.environment
    shell: RUN


step = Step("provenance")
rule provenance:
    """Record what was computed from what."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    conda: step.environment
    shell: RUN
