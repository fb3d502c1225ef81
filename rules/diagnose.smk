"""What the report shows of the selected model. If one of these fails, the index stands without it."""


rule tables:
    """Tabulate the parameters, the tests of terms and the candidates' indices, and save the fit."""
    input:
        **SELECTED,
        estimate=made_by(rules.index.output.estimate),
    output:
        tables=directory("work/{fleet}/{run}/tables"),
    log:
        "logs/{fleet}/{run}/tables.log",
    params:
        **step("tables", settings=["index", "confidential"], each=jobs.main_or_period),
    resources:
        **needs.fitting(fits=20),
    conda:
        CPU
    shell:
        RUN


rule diagnostics:
    """Check the residuals, and compare the catches with simulations from the model."""
    input:
        **SELECTED,
    output:
        checks=directory("work/{fleet}/{run}/diagnostics"),
    log:
        "logs/{fleet}/{run}/diagnostics.log",
    params:
        **step("diagnostics", settings=["diagnostics.simulations"], each=jobs.main_or_period),
    resources:
        **needs.fitting(fits=5),
    conda:
        CPU
    shell:
        RUN


rule influence:
    """Show how each term moves the index from the nominal one."""
    input:
        **SELECTED,
    output:
        effects=directory("work/{fleet}/{run}/influence"),
    log:
        "logs/{fleet}/{run}/influence.log",
    params:
        **step("influence", settings=["index", "diagnostics.steps"], each=jobs.main_only),
    resources:
        **needs.fitting(fits=10),
    conda:
        CPU
    shell:
        RUN


rule mixture:
    """Fit a finite mixture beside the index."""
    input:
        rows=made_by(rules.prepare.output.rows),
    output:
        series=directory("work/{fleet}/{run}/mixture"),
    log:
        "logs/{fleet}/{run}/mixture.log",
    params:
        **step("mixture", settings=["mixture", "index"], each=jobs.mixture),
    resources:
        **needs.fitting(fits=20),
    conda:
        CPU
    shell:
        RUN


rule self_test:
    """Simulate from the selected model, refit, and measure bias and coverage."""
    input:
        **SELECTED,
    output:
        table=directory("work/{fleet}/{run}/self_test"),
    log:
        "logs/{fleet}/{run}/self_test.log",
    params:
        **step("self_test", settings=["index", "self_test"], each=jobs.self_test),
    resources:
        **needs.fitting(fits=200),
        gpu=GPUS,
    conda:
        FOR_FITS
    shell:
        RUN
