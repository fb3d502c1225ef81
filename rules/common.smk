"""Joins Snakemake to the plan (cpueflow.plan), which names every job and writes it an order.

A job's path holds a digest of its settings, code and inputs. The plan grows as checkpoints finish.
"""

import os
import shlex
import sys
from functools import cache
from pathlib import Path

from snakemake.settings.types import DeploymentMethod

from cpueflow.core import folders
from cpueflow.core.errors import UserError
from cpueflow.core.errors import exit_on_mistakes
from cpueflow.core.files import WORKFLOW
from cpueflow.core.files import read_json
from cpueflow.core.files import require_writable
from cpueflow.core.files import sha256
from cpueflow.workflow import resources as estimates


def or_exit(action, *arguments):
    """A user's mistake ends the run with its message and no traceback."""
    with exit_on_mistakes():
        return action(*arguments)


def make_plan():
    from cpueflow.workflow.project import DEMO
    from cpueflow.workflow.project import load
    from cpueflow.workflow.plan import Plan

    # cpueflow reads the file itself, for line numbers and so that 007 stays 007.
    given = list(workflow.config_settings.configfiles) or [os.environ.get("CPUEFLOW_CONFIG") or DEMO]
    if len(given) > 1:
        raise UserError("Give one --configfile, since the paths in it are relative to it.")
    require_writable(folders.STATE)
    project = load(Path(given[0]), dict(workflow.config_settings.config))
    return Plan(project, sha256(CPU_ENVIRONMENT) + sha256(CUDA_ENVIRONMENT) if IN_CONDA else None)


def python_command():
    """A conda environment has the libraries, and is shown the workflow's own code through a link."""
    if not IN_CONDA:
        return f"{shlex.quote(sys.executable)} -P"
    link = folders.STATE / "code" / "cpueflow"
    if workflow.is_main_process:
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(Path(folders.__file__).parent)
    return f"PYTHONPATH={link.parent} python -P"


IN_CONDA = DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method
# How the slurm-gpu profile asks for cards. Its `set-resources` would be lost to a user's own --set-resources.
ON_GPU_NODES = "gpu" in workflow.resource_settings.overwrite_resource_scopes
CPU_ENVIRONMENT = WORKFLOW / "envs" / "cpu.yaml"
CUDA_ENVIRONMENT = WORKFLOW / "envs" / "cuda.yaml"
PYTHON = python_command()
RUN = "{PYTHON} -m cpueflow.workflow.steps {params.order:q} --threads {threads} >{log:q} 2>&1"

# A job on a cluster reads this file again, and needs only its order.
plan = or_exit(make_plan) if workflow.is_main_process else None


wildcard_constraints:
    fleet=r"[\w-]+",
    job=r"[\w-]+",


def everything(wildcards):
    jobs = or_exit(plan.wanted)
    return jobs + [file for publication in plan.publications.values() for file in publication.files]


def begin():
    from cpueflow.workflow import session

    or_exit(session.begin)
    # The default limit of 100 jobs a second is never met, yet each job leaves a timer that reruns the scheduler.
    limiter = getattr(workflow.scheduler, "job_rate_limiter", None)
    if limiter and (limiter.max_jobs, limiter.timespan) == (100, 1):
        workflow.scheduler.job_rate_limiter = None


def end():
    from cpueflow.cli.summary import summarise
    from cpueflow.workflow import session

    failures, fatal = or_exit(session.end, plan)
    summarise(Path.cwd(), failures)
    if fatal:
        sys.exit(1)


@cache
def read_order(folder):
    return read_json(folders.order_path(folder))


class Step:
    """What the rule of a step is made of."""

    def __init__(self, name):
        self.folder = folders.WORK / "{fleet}" / name / "{job}"
        self.record = str(self.folder / folders.RECORD)
        self.log = str(folders.log_path(self.folder))
        self.order = str(folders.order_path(self.folder))
        self.resources = {"mem_mb": self._estimate(estimates.memory_mb), "runtime": self._estimate(estimates.minutes)}
        if name in estimates.FITTING_STEPS:
            self.resources["gpu"] = lambda wildcards: estimates.gpus(self._read(wildcards), ON_GPU_NODES)

    def inputs(self, wildcards):
        """Where a job is keyed on an input's bytes, that input's age means nothing."""
        edges = {f"{edge['folder']}/{folders.RECORD}": edge["only"] for edge in self._read(wildcards)["edges"]}
        return [ancient(record) if only else record for record, only in edges.items()]

    def environment(self, wildcards):
        return str(CUDA_ENVIRONMENT if self._read(wildcards)["identity"]["device"] == "gpu" else CPU_ENVIRONMENT)

    def _read(self, wildcards):
        return read_order(Path(str(self.folder).format(**wildcards)))

    def _estimate(self, estimate):
        return lambda wildcards, attempt: estimate(self._read(wildcards), attempt)
