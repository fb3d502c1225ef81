"""The lengths and ages of a fleet's catch. If one of these fails, the index stands without them."""


use rule cpu_job as sizes with:
    """Read the measured fish, set aside what is impossible, and match each sample to its set or its cell."""
    input:
        before=made_by(rules.filter.output.before),
        sets=made_by(rules.filter.output.sets),
        rows=made_by(rules.prepare.output.rows),
        files=wiring.users_files("sizes"),
    output:
        samples=directory("work/{fleet}/{run}/sizes"),
    log:
        "logs/{fleet}/{run}/sizes.log",
    params:
        **step(
            "sizes",
            settings=["sizes", "trips", "sources", "columns", "catch_table", "observer", "assessment.units"]
            + ["index.step", "index.year_start", "index.by"],
            each=jobs.size_files,
        ),
    resources:
        **needs.tables,


use rule fitting_job as size_model with:
    """Under `method: model`, fit a batch of the bins as the categories of one model."""
    input:
        **SELECTED,
        samples=made_by(rules.sizes.output.samples),
    output:
        totals=directory("work/{fleet}/{run}/size_model/{bins}"),
    log:
        "logs/{fleet}/{run}/size_model/{bins}.log",
    params:
        **step("size_model", settings=["sizes", "index"], each=jobs.size_models),
    resources:
        **needs.fitting(fits=100),
        gpu=GPUS,


use rule cpu_job as compositions with:
    """Weight the samples by the index and by the catch, and give each size class an index."""
    input:
        **SELECTED,
        samples=made_by(rules.sizes.output.samples),
        fits=made_by(rules.size_model.output.totals),
        intervals=made_by(rules.intervals.output.table),
    output:
        tables=directory("work/{fleet}/{run}/compositions"),
    log:
        "logs/{fleet}/{run}/compositions.log",
    params:
        **step("compositions", settings=["sizes", "index", "intervals.most_failed", "confidential"], when=jobs.has_sizes),
    resources:
        **needs.fitting(fits=5),
