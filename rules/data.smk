"""From files to the rows, mesh and grid of a model. These go first, so that no fit delays the news of bad data."""

step = Step("simulate")
rule simulate:
    """Simulate a fleet with a known true index."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    priority: 1
    conda: step.environment
    shell: RUN


step = Step("ingest")
rule ingest:
    """Read and validate one file."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    priority: 1
    conda: step.environment
    shell: RUN


step = Step("filter")
checkpoint filter:
    """Join a fleet's files and apply its filters. The jobs that follow are keyed on the rows that are left."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    priority: 1
    conda: step.environment
    shell: RUN


step = Step("prepare")
checkpoint prepare:
    """Sum trips, derive factors, cluster by target species and check collinearity."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    priority: 1
    conda: step.environment
    shell: RUN


step = Step("domain")
rule domain:
    """Build the mesh and the prediction grid."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    priority: 1
    conda: step.environment
    shell: RUN
