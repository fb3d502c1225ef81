"""What the report shows of the selected model. If one of these fails, the index stands without it."""

# The title page is no part of this, so that a new title redraws nothing.
DRAWING = plan.project.configuration.report.model_dump(include={"formats", "figures"})


use rule cpu_job as tables with:
    """Tabulate the parameters, the tests of terms and the candidates' indices."""
    input:
        **SELECTED,
        **CANDIDATES,
        estimate=made_by(rules.index.output.estimate),
    output:
        tables=directory("work/{fleet}/{run}/tables"),
    log:
        "logs/{fleet}/{run}/tables.log",
    params:
        **step("tables", settings=["index"], when=jobs.is_main_or_period),
    resources:
        **needs.fitting(fits=20),


use rule cpu_job as diagnostics with:
    """Check the residuals, compare the catches with simulations from the model, and save the fit for the analyst."""
    input:
        **SELECTED,
    output:
        checks=directory("work/{fleet}/{run}/diagnostics"),
    log:
        "logs/{fleet}/{run}/diagnostics.log",
    params:
        **step("diagnostics", settings=["diagnostics.simulations", "confidential"], when=jobs.is_main_or_period),
    resources:
        **needs.fitting(fits=5),
    priority: 1


use rule cpu_job as influence with:
    """Show how each term moves the index from the nominal one."""
    input:
        **SELECTED,
    output:
        effects=directory("work/{fleet}/{run}/influence"),
    log:
        "logs/{fleet}/{run}/influence.log",
    params:
        **step(
            "influence",
            settings=["index", "diagnostics.steps"],
            when=lambda run: run.is_main,
            given=lambda _: {"figures": DRAWING["figures"]},
        ),
    resources:
        **needs.fitting(fits=10),


use rule cpu_job as mixture with:
    """Fit a finite mixture beside the index."""
    input:
        rows=made_by(rules.prepare.output.rows),
    output:
        series=directory("work/{fleet}/{run}/mixture"),
    log:
        "logs/{fleet}/{run}/mixture.log",
    params:
        **step("mixture", settings=["mixture", "index"], when=lambda run: run.is_main and run.settings.mixture),
    resources:
        **needs.fitting(fits=20),


use rule fitting_job as self_test with:
    """Simulate from the selected model, refit, and measure bias and coverage."""
    input:
        **SELECTED,
    output:
        table=directory("work/{fleet}/{run}/self_test"),
    log:
        "logs/{fleet}/{run}/self_test.log",
    params:
        **step("self_test", settings=["index", "self_test"], when=lambda run: run.is_main and run.settings.self_test.replicates),
    resources:
        **needs.fitting(fits=200),
        gpu=GPUS,
