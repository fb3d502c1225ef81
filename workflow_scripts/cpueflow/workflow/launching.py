"""How the processes of a run are started, and what they tell each other through the environment."""

import shlex
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

from cpueflow.core.errors import UserError, exit_on_mistakes
from cpueflow.core.files import digest, write_text
from cpueflow.core.folders import LOGS, STATE
from cpueflow.workflow.code import PACKAGE
from cpueflow.workflow.journal import JOURNAL, require_current

CONFIGURATION = "CPUEFLOW_CONFIG"
"""Not --configfile: Snakemake's own reader takes only UTF-8, and lets a file that asks for it run Python."""
CONSOLE = "CPUEFLOW_CONSOLE"
"""Set by `cpueflow run`, which prints the summary itself, to the token by which it will know its run."""
SETTINGS = "CPUEFLOW_SETTINGS"
"""A digest of the settings with which the run started."""
OPTIONS = ("-P", "-X", "utf8")
"""Python's: import nothing from the working directory, and write logs in UTF-8, as Windows otherwise does not."""


class InFile:
    """In a rule's command, `{in_file:TEXT}` becomes the path of a file that holds the text.

    Windows' shell takes only 8,191 characters, and would act on the `%`, `&` and `>` in a job's settings.
    Snakemake spells out a job's command before it deletes the job's old output, and offers no other hook there.
    """

    def __init__(self, before_job: Callable[[], None]) -> None:
        self._before_job = before_job

    def __format__(self, text: str) -> str:
        if threading.current_thread() is threading.main_thread():  # An exit from any other would hang the scheduler.
            self._before_job()
            with exit_on_mistakes():
                require_current()
        path = JOURNAL / "orders" / f"{digest(text)[:16]}.json"
        # A dry run spells out its commands too. Only a job that is about to start has a folder for its log.
        if LOGS.is_dir() and not path.exists():
            write_text(path, text)
        return path.as_posix()


def python_command(in_conda: bool) -> str:
    """A conda environment has the libraries, and is shown the workflow's own code through a link."""
    options = " ".join(OPTIONS)
    if sys.platform == "win32":
        if in_conda:
            raise UserError("On Windows, jobs cannot run in conda environments. Leave out that option.")
        return f'"{sys.executable}" {options}'
    if not in_conda:
        return f"{shlex.quote(sys.executable)} {options}"
    link = STATE / "code" / "cpueflow"
    if link.resolve() != PACKAGE:
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        with suppress(FileExistsError):
            link.symlink_to(PACKAGE)
    return f"PYTHONPATH={link.parent} python {options}"
