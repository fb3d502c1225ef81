"""Checks of the models."""

step = Step("validate")
rule validate:
    """Cross-validate one structure, refitting it in every fold."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    conda: step.environment
    shell: RUN


step = Step("diagnostics")
rule diagnostics:
    """Residuals and simulation checks of the selected model."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    conda: step.environment
    shell: RUN


step = Step("influence")
rule influence:
    """How each term moves the index from the nominal one."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    conda: step.environment
    shell: RUN


step = Step("self_test")
rule self_test:
    """Simulate from the selected model, refit, and measure bias and coverage."""
    input: step.inputs
    output: step.record
    log: step.log
    params: order=step.order
    resources: **step.resources
    conda: step.environment
    shell: RUN
