"""What Snakemake's scheduler needs for a local run, and has no option for."""

from heapq import nsmallest
from typing import Any

import psutil

from cpueflow.model.families import FAMILIES

_DEFAULT_RATE = (100, 1)
_JOBS_A_CORE = 2


def longest_family_first(wildcards: Any) -> float:
    """A family of two parts takes longest. If it started last, the other cores would stand idle until it ended."""
    return 1.5 if FAMILIES[wildcards["family"]].two_part else 1


def lift_rate_limit(scheduler: Any) -> None:
    """Unless the user has set one. It starts a timer after each pass, and each timer another pass, so they pile up."""
    if (limit := scheduler.job_rate_limiter) and (limit.max_jobs, limit.timespan) == _DEFAULT_RATE:
        scheduler.job_rate_limiter = None


def hold_within_memory(workflow: Any) -> None:
    """Unless the user has set a limit. A job that asks for more than the machine has then runs alone."""
    if "mem_mb" not in workflow.scheduler.global_resources:
        workflow.scheduler.global_resources["mem_mb"] = present = psutil.virtual_memory().total // 10**6
        workflow.register_resource("mem_mb", present)


def weigh_only_the_next_jobs(scheduler: Any, cores: int) -> None:
    """Each pass would look at the files of every job that is ready, though only a core or two are free."""
    select = scheduler.job_selector

    def among_the_next(ready: set[Any]) -> Any:
        next_jobs = nsmallest(_JOBS_A_CORE * cores, ready, key=lambda job: (-job.priority, job.jobid))
        # With a core to spare, they may all be waiting for something else, such as memory.
        return select(next_jobs) or (select(ready) if scheduler.resources["_cores"] else [])

    scheduler.job_selector = among_the_next
