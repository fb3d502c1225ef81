"""The selected model's index, and its intervals."""


use rule cpu_job as index with:
    """Compute the index, and see whether the other candidates tell the same story."""
    input:
        **SELECTED,
        **CANDIDATES,
    output:
        estimate=directory("work/{fleet}/{run}/index"),
    log:
        "logs/{fleet}/{run}/index.log",
    params:
        **step("index", settings=["index", "grid.ground", "model.tailor"]),
    resources:
        **needs.fitting(fits=10),
    priority: 1


use rule fitting_job as bootstrap with:
    """Refit the model to a batch of bootstrap replicates."""
    input:
        **SELECTED,
    output:
        indices=directory("work/{fleet}/{run}/bootstrap/{replicates}"),
    log:
        "logs/{fleet}/{run}/bootstrap/{replicates}.log",
    params:
        **step("bootstrap", settings=["index", "intervals.resample"], each=jobs.replicates),
    resources:
        **needs.fitting(fits=250),
        gpu=GPUS,


use rule cpu_job as intervals with:
    """Scale the index, give it 95% intervals, and flag its doubtful years."""
    input:
        **SELECTED,
        estimate=made_by(rules.index.output.estimate),
        bootstrap=made_by(rules.bootstrap.output.indices),
        flags_of_sets=made_by(rules.filter.output.flags),
        flags_of_rows=made_by(rules.prepare.output.flags),
    output:
        table=directory("work/{fleet}/{run}/intervals"),
    log:
        "logs/{fleet}/{run}/intervals.log",
    params:
        **step("intervals", settings=["index", "intervals", "-intervals.chunk", "effort_creep", "assessment.accept"]),
    resources:
        **needs.fitting(fits=1),
    priority: 1


use rule cpu_job as totals with:
    """Predict the catch that no observer saw, for the fleet's total catch and the share of it that logbooks report."""
    input:
        **SELECTED,
        filter=made_by(rules.filter.output.record),
        prepare=made_by(rules.prepare.output.record),
    output:
        tables=directory("work/{fleet}/{run}/totals"),
    log:
        "logs/{fleet}/{run}/totals.log",
    params:
        **step(
            "totals",
            settings=["totals", "confidential", "index.by", "index.step", "index.year_start", "assessment.accept"],
            when=jobs.has_totals,
        ),
    resources:
        **needs.fitting(fits=5),
