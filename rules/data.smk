"""From a fleet's files to the rows, mesh and grid of its models."""


use rule data_job as simulate with:
    """Simulate a fleet with a known true index, if it has no data."""
    input:
        memory=wiring.memory,
    output:
        sets=directory("work/{fleet}/{run}/simulate"),
    log:
        "logs/{fleet}/{run}/simulate.log",
    params:
        **step("simulate", settings=["simulate"], when=lambda run: run.settings.simulate),


use rule data_job as ingest with:
    """Read and validate one file of the fleet's records or of its observers'. Its folder is named for its contents."""
    input:
        files=wiring.users_files("ingest"),
        simulate=made_by(rules.simulate.output.sets),
        memory=wiring.memory,
    output:
        rows=directory("work/{fleet}/{run}/ingest/{file}"),
    log:
        "logs/{fleet}/{run}/ingest/{file}.log",
    params:
        **step("ingest", settings=["layout", "columns", "covariates", "catch_table", "reading"], each=jobs.data_files),


use rule data_job as filter with:
    """Join the files and the environment, set suspect rows aside, and apply the filters."""
    input:
        ingest=made_by(rules.ingest.output.rows),
        years=wiring.years_of("filter"),
        files=wiring.users_files("filter"),
    output:
        record="work/{fleet}/{run}/filter/record.json",
        before="work/{fleet}/{run}/filter/before.parquet",
        sets="work/{fleet}/{run}/filter/sets.parquet",
        fishery="work/{fleet}/{run}/filter/fishery.parquet",
        flags="work/{fleet}/{run}/filter/flags.json",
    log:
        "logs/{fleet}/{run}/filter.log",
    params:
        **step(
            "filter",
            settings=["suspect", "filters", "layout", "columns", "covariates", "reading", "sources", "environment"]
            + ["index.year_start", "observer", "reporting.observers", "totals", "model.censored"],
            each=lambda run: jobs.with_files(run, *run.settings.environment_files),
            given=lambda run: {"window": run.window and vars(run.window)},
        ),


use rule data_job as cluster with:
    """Find what the fleet targets, by k-means on the shares of the target species in each catch."""
    input:
        sets=made_by(rules.filter.output.sets),
    output:
        centres=directory("work/{fleet}/{run}/cluster"),
    log:
        "logs/{fleet}/{run}/cluster.log",
    params:
        **step("cluster", settings=["clusters", "trips", "zeros", "merge"], when=jobs.has_clusters),


use rule data_job as prepare with:
    """Make the rows that are fitted: sum trips, assign clusters, steps and regions, and derive factors."""
    input:
        sets=made_by(rules.filter.output.sets),
        fishery=made_by(rules.filter.output.fishery),
        cluster=made_by(rules.cluster.output.centres),
        files=wiring.users_files("prepare"),
    output:
        record="work/{fleet}/{run}/prepare/record.json",
        rows="work/{fleet}/{run}/prepare/rows.parquet",
        summary="work/{fleet}/{run}/prepare/prepared.json",
        flags="work/{fleet}/{run}/prepare/flags.json",
    log:
        "logs/{fleet}/{run}/prepare.log",
    params:
        **step(
            "prepare",
            settings=["trips", "zeros", "derived", "merge", "clusters", "reporting", "regions"]
            + ["index.step", "index.year_start", "index.by"],
            each=lambda run: jobs.with_files(run, run.settings.regions_file, run.settings.grid_of_regions),
            given=jobs.preparing,
        ),


PREPARED = {"rows": made_by(rules.prepare.output.rows), "prepared": made_by(rules.prepare.output.summary)}


use rule data_job as domain with:
    """Build the mesh of a spatial model, and the grid over which its index is summed."""
    input:
        **PREPARED,
        files=wiring.users_files("domain"),
    output:
        domain=directory("work/{fleet}/{run}/domain"),
    log:
        "logs/{fleet}/{run}/domain.log",
    params:
        **step(
            "domain",
            settings=["mesh", "grid", "regions", "environment", "index.year_start", "index.by", "index.catchability"],
            when=lambda run: run.needs_domain,
            each=lambda run: jobs.with_files(run, *run.settings.domain_files),
        ),
