"""The index and its intervals."""

step = Step("index")
rule index:
    """Compute the selected model's index."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    conda: step.environment
    shell: RUN


step = Step("bootstrap")
rule bootstrap:
    """Refit to one range of replicates."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    conda: step.environment
    shell: RUN


step = Step("intervals")
rule intervals:
    """Scale the index and give it 95% intervals."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    conda: step.environment
    shell: RUN


step = Step("mixture")
rule mixture:
    """Fit a finite mixture beside the index."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    conda: step.environment
    shell: RUN
