"""Fit the candidates and select one. Runs that keep the selected model are planned once it is known."""

step = Step("fit_family")
rule fit_family:
    """Stage 1: fit the full model in one family."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    conda: step.environment
    shell: RUN


step = Step("pick_family")
rule pick_family:
    """Choose among the families."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    conda: step.environment
    shell: RUN


step = Step("fit_structure")
rule fit_structure:
    """Stage 2: fit one structure in the winning family."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    conda: step.environment
    shell: RUN


step = Step("select")
checkpoint select:
    """Choose among the structures."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    conda: step.environment
    shell: RUN


step = Step("search")
checkpoint search:
    """Select terms stepwise or forward, or fit the model as stated."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    conda: step.environment
    shell: RUN
