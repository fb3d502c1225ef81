"""How the processes of a run are started, and what they tell each other through the environment."""

import os
import shlex
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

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


def own_command(snakefile: str, configfiles: Sequence[str | Path]) -> list[str] | None:
    """The command line of this process, if it is Snakemake's and not that of a program which imports Snakemake.

    Snakemake has left the folder in which it was called, so the paths are given again in full.
    """
    program = sys.argv[0].removesuffix(f"{os.sep}__main__.py")
    if not program.endswith("snakemake"):
        return None
    words = [sys.executable, *sys.orig_argv[1:]]
    end = words.index("--") if "--" in words else len(words)
    paths = [
        "--directory",
        Path.cwd(),
        "--snakefile",
        snakefile,
        *(["--configfile", *configfiles] if configfiles else []),
    ]
    return [*words[:end], *map(str, paths), *words[end:]]
