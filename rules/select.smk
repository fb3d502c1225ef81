"""Choose a family, and then a structure. A candidate that does not converge is a row of the table, not a failure."""


use rule fitting_job as fit_family with:
    """Stage 1: fit the full model in one family, and score it on the first folds."""
    input:
        **PREPARED,
        **beside("work/{fleet}/{run}/fit_family/{family}"),
        domain=made_by(rules.domain.output.domain),
    output:
        fit=directory("work/{fleet}/{run}/fit_family/{family}"),
    log:
        "logs/{fleet}/{run}/fit_family/{family}.log",
    params:
        **step(
            "fit_family",
            settings=["model", "selection.family_model"]
            + ["cross_validation.folds", "cross_validation.unit", "cross_validation.family_folds"],
            each=jobs.families,
        ),
    resources:
        **needs.fitting(fits=5),
        gpu=GPUS,
    priority: scheduling.longest_family_first


use rule cpu_job as pick_family with:
    """Name the winner among the families."""
    input:
        fits=made_by(rules.fit_family.output.fit),
    output:
        winner=directory("work/{fleet}/{run}/pick_family"),
    log:
        "logs/{fleet}/{run}/pick_family.log",
    params:
        **step("pick_family", settings=["selection.family_criterion", "selection.families"], when=jobs.families),
    resources:
        **needs.tables,
    priority: 1


use rule fitting_job as fit_structure with:
    """Stage 2: fit one structure in the winning family."""
    input:
        **PREPARED,
        **beside("work/{fleet}/{run}/fit_structure/{structure}"),
        domain=made_by(rules.domain.output.domain),
        winner=made_by(rules.pick_family.output.winner),
    output:
        fit=directory("work/{fleet}/{run}/fit_structure/{structure}"),
    log:
        "logs/{fleet}/{run}/fit_structure/{structure}.log",
    params:
        **step("fit_structure", settings=["model"], each=jobs.structures, given=jobs.checking_the_mesh),
    resources:
        **needs.fitting(fits=1),
        gpu=GPUS,


use rule fitting_job as validate with:
    """Cross-validate one structure in a batch of folds, refitting it in each."""
    input:
        rows=made_by(rules.prepare.output.rows),
        fit=made_by(rules.fit_structure.output.fit),
    output:
        scores=directory("work/{fleet}/{run}/validate/{structure}/folds-{folds}"),
    log:
        "logs/{fleet}/{run}/validate/{structure}/folds-{folds}.log",
    params:
        **step("validate", settings=["cross_validation.folds", "cross_validation.unit"], each=jobs.folds),
    resources:
        **needs.fitting(fits=10),
        gpu=GPUS,


use rule fitting_job as select with:
    """Select among the structures, search for terms, or fit the model as it is stated or as the main run selected it.

    Where the settings ask, refine the mesh and find the ground that the fit knows.
    """
    input:
        **PREPARED,
        **beside("work/{fleet}/{run}/select"),
        domain=made_by(rules.domain.output.domain),
        winner=made_by(rules.pick_family.output.winner),
        fits=made_by(rules.fit_structure.output.fit),
        scores=made_by(rules.validate.output.scores),
    output:
        model=directory("work/{fleet}/{run}/select"),
    log:
        "logs/{fleet}/{run}/select.log",
    params:
        **step(
            "select",
            settings=["model", "selection", "cross_validation", "-cross_validation.chunk"],
            given=jobs.selecting,
        ),
    resources:
        **needs.fitting(fits=50),
        gpu=GPUS,


# What it takes to load the selected model.
SELECTED = PREPARED | {"select": made_by(rules.select.output.model)}
CANDIDATES = {"families": made_by(rules.fit_family.output.fit), "structures": made_by(rules.fit_structure.output.fit)}
