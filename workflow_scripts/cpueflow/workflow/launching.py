"""How the processes of a run are started, and what they tell each other through the environment."""

import os
import shlex
import sys
from contextlib import suppress

from cpueflow.core.folders import STATE
from cpueflow.workflow.code import PACKAGE

CONFIGURATION = "CPUEFLOW_CONFIG"
"""Not --configfile: Snakemake's own reader takes only UTF-8, and lets a file that asks for it run Python."""
CONSOLE = "CPUEFLOW_CONSOLE"
"""Set by `cpueflow run`, which prints the summary itself."""
FAILURES = "CPUEFLOW_FAILURES"
"""In a further pass, the file that lists the jobs to do without."""


def python_command(in_conda: bool) -> str:
    """A conda environment has the libraries, and is shown the workflow's own code through a link."""
    if not in_conda:
        return f"{shlex.quote(sys.executable)} -P"
    link = STATE / "code" / "cpueflow"
    if link.resolve() != PACKAGE:
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        with suppress(FileExistsError):
            link.symlink_to(PACKAGE)
    return f"PYTHONPATH={link.parent} python -P"


def own_command() -> list[str] | None:
    """The command line of this process, if it is Snakemake's and not that of a program which imports Snakemake."""
    program = sys.argv[0].removesuffix(f"{os.sep}__main__.py")
    return [sys.executable, *sys.orig_argv[1:]] if program.endswith("snakemake") else None
