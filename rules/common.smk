"""What every rule is made with.

A job works in work/{fleet}/{run}/. The run is `main`, or one beside it, such as `period-2001-2010` or `peel-2`.

made_by(output)   That output for the job's own run. It is empty if the run has no such step, and a list if the step
                  has several jobs. Runs whose settings agree up to a step read the files of the first of them.
step(name, ...)   Has cpueflow/workflow/steps/<name>.py do the job, which sees only the `settings` named here.
                  `when` says which runs have the step, and `each` lists a run's jobs where there may be several.
                  The job reruns when these, its code, its libraries' versions or the bytes of a user's file change.
... cpu_job as    How the job is started: one of the three kinds in job_kinds.smk.

A job that reruns on the very inputs that it had before takes its earlier answer from work/.store and fits nothing.
A job that is refused leaves that as its output, and those that need it pass it on: see cpueflow/workflow/failures.py.
"""

import os
import sys
from pathlib import Path

from snakemake.settings.types import SharedFSUsage

from cpueflow.cli.summary import summarise, tell_failures
from cpueflow.core.errors import exit_on_mistakes
from cpueflow.workflow import jobs, journal, launching, resources as needs, scheduling, server, session
from cpueflow.workflow.plan import Plan
from cpueflow.workflow.wiring import Wiring

CONFIGFILES = [Path(name).absolute() for name in workflow.config_settings.configfiles]
ENVIRONMENTS = Path(workflow.basedir, "envs")
IN_CONDA = "conda" in map(str, workflow.deployment_settings.deployment_method)

with exit_on_mistakes():
    journal.require_current()
    PYTHON = launching.python_command(IN_CONDA)
    # cpueflow reads the file itself, for line numbers and so that 007 stays 007.
    plan = Plan.read(CONFIGFILES, dict(workflow.config_settings.config))
    if workflow.remote_exec:
        session.require_same_settings(plan)
wiring = Wiring(plan, PYTHON, ancient)
made_by, step = wiring.made_by, wiring.step

# On a cluster each job has a Snakemake of its own, which outlives a killed run. Only the run's Snakemake knows the
# settings that an output was made with, so the job's keeps its records apart, and cannot mark the output as complete.
if workflow.remote_exec:
    workflow.storage_settings.shared_fs_usage = set(SharedFSUsage.all()) - {SharedFSUsage.PERSISTENCE}
    if not workflow.deployment_settings.conda_prefix:  # By default the environments lie among those records.
        workflow.deployment_settings.conda_prefix = Path(".snakemake/conda").absolute()


def spare_outputs():
    """A cluster job's own Snakemake must not delete the outputs if it fails: by then they may be a newer run's."""
    if workflow.remote_exec:
        workflow.execution_settings.keep_incomplete = True


# These two commands mean the same to a POSIX shell and to Windows' cmd.exe.
in_file = launching.InFile(before_job=spare_outputs)
RUN = (
    "{params.python} -m cpueflow.workflow {in_file:{params.job}} {in_file:{params.inputs}} {threads} {output:q}"
    " >{log:q} 2>&1"
)
PUBLISH = "{params.python} -m cpueflow.workflow.publishing {output:q} --from {input:q} >{log:q} 2>&1"
CPU = str(ENVIRONMENTS / "cpu.yaml")
FOR_FITS = str(ENVIRONMENTS / ("cuda.yaml" if plan.device == "gpu" else "cpu.yaml"))
# How the slurm-gpu profile asks for cards. Its `set-resources` would be lost to a user's own --set-resources.
GPUS = needs.gpus(plan.device, on_gpu_nodes="gpu" in workflow.resource_settings.overwrite_resource_scopes)


wildcard_constraints:
    fleet=r"[\w-]+",
    run=r"[\w-]+",
    file=r"[\w-]+",
    family=r"\w+",
    structure=r"[\w-]+",
    folds=r"\d+-\d+",
    replicates=r"\d+-\d+",
    bins=r"\d+-\d+",
    part=r"[a-z]+",
    folder=r"[^/]+",


def beside(fit):
    """A sensitivity run starts each fit from the main run's fit of the same name."""
    return {"beside": wiring.of_main_run(fit), "rows_beside": wiring.of_main_run(rules.prepare.output.rows)}


def only_in(part, paths):
    """An input that only one part of a chapter needs."""
    return lambda wildcards: paths(wildcards) if wildcards["part"] == part else []


def start():
    """Takes the working directory, and starts the server from which local jobs are forked."""
    session.begin(plan)
    scheduling.lift_rate_limit(workflow.scheduler)
    if workflow.local_exec:
        scheduling.hold_within_memory(workflow)
        scheduling.weigh_only_the_next_jobs(workflow.scheduler, workflow.cores)
    if workflow.local_exec and not IN_CONDA:
        due = {job.rule.name for job in workflow.dag.needrun_jobs()} if workflow.cores > 1 else ()
        server.start(plan.device, [name for name in wiring.steps if name in due])


def finish(succeeded):
    """Sums up the run and sets its exit status. A sensitivity run that was refused does not make it a failure."""
    status = session.end(plan, succeeded)
    if launching.CONSOLE not in os.environ:
        summarise(Path.cwd())
        tell_failures(Path.cwd())
    if status:
        sys.exit(status)
