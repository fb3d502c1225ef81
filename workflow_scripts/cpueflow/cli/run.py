"""`cpueflow run`: Snakemake on the packaged workflow, with its log in a file and its progress on the console."""

import os
import shutil
import subprocess
import sys
import tempfile
from argparse import ArgumentParser
from contextlib import suppress
from pathlib import Path
from typing import IO

from cpueflow.cli.progress import follow
from cpueflow.cli.summary import summarise, tell_failures
from cpueflow.core.errors import UserError
from cpueflow.core.files import WORKFLOW, require_writable
from cpueflow.core.folders import LOGS, PROVENANCE, RESULTS, STATE
from cpueflow.workflow import journal, launching

PROFILES = WORKFLOW / "config" / "profiles"
LOG = LOGS / "snakemake.log"
_NOTHING_TO_DO = "Nothing to be done"


def run(config: Path, options: list[str]) -> int:
    if not config.is_file():
        raise UserError(f"{config} is not a file. Name a configuration; `cpueflow init DIR` writes one.")
    parser = ArgumentParser(prog="cpueflow run", add_help=False, allow_abbrev=False)
    parser.add_argument("--directory", "-d", type=Path, default=Path())
    parser.add_argument("--configfile", "--configfiles", nargs="*")
    parser.add_argument("--cores", "-c", "--jobs", "-j", "--profile", dest="executor", nargs="?", const="all")
    parser.add_argument("--verbose", "--printshellcmds", "-p", "--logger", action="store_true")
    parser.add_argument("--until", "-U", "--omit-from", "-O", dest="stop", nargs="*")
    own = parser.parse_known_args(options)[0]
    if own.configfile is not None:
        raise UserError("`cpueflow run` takes one configuration. Leave out --configfile.")
    directory = own.directory.absolute()
    require_writable(directory / STATE)

    command = [sys.executable, *launching.OPTIONS, "-m", "snakemake", *_with_profiles(options), "--keep-going"]
    command += ["--snakefile", str(WORKFLOW / "Snakefile"), *([] if own.executor else ["--cores", "all"])]
    environment = os.environ | {launching.CONFIGURATION: str(config.absolute()), "PWD": str(Path.cwd())}
    if own.verbose:
        return subprocess.run(command, env=environment, check=False).returncode
    before = journal.token(directory)
    with tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as log:
        with subprocess.Popen(command, env=environment | {launching.CONSOLE: "1"}, stderr=log) as snakemake:
            try:
                follow(snakemake, directory, before)
            except KeyboardInterrupt:
                snakemake.wait()  # It has had the signal too, and stops its jobs.
                raise
            finally:
                if started := journal.token(directory) != before:
                    _keep(log, directory / LOG)
        if started:
            if not own.stop:  # Any results would be those of an earlier run.
                summarise(directory)
            tell_failures(directory)
            _explain_silence(snakemake.returncode, directory)
        else:
            _pass_on(log, options, directory, is_whole=not own.stop)
    return int(snakemake.returncode != 0)


def _keep(log: IO[str], path: Path) -> None:
    log.seek(0)
    with suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        with path.open("w", encoding="utf-8") as file:
            shutil.copyfileobj(log, file)


def _explain_silence(status: int, directory: Path) -> None:
    """A failure that is no job's own, such as one of the scheduler's."""
    if status and all(entry["state"] in (journal.DONE, journal.REUSED) for entry in journal.entries(directory)):
        last = (directory / LOG).read_text(encoding="utf-8").splitlines()[-30:]
        print(f"\nError: Snakemake stopped. Its log, {LOG}, ends:", *last, sep="\n", file=sys.stderr)


def _pass_on(log: IO[str], options: list[str], directory: Path, is_whole: bool) -> None:
    """No job was started: there was a mistake, nothing to do, or an option such as --dry-run."""
    log.seek(0)
    text = log.read()
    if "usage: snakemake" in text or ("Traceback" in text and "Building DAG" not in text):
        raise UserError(
            f"Snakemake cannot read the options `{' '.join(options)}`: {text.splitlines()[-1].rstrip('.')}. "
            "`snakemake --help` gives the form of each."
        )
    if _NOTHING_TO_DO in text and is_whole and (directory / RESULTS / PROVENANCE).exists():
        print(f"{_NOTHING_TO_DO}: the results are up to date.")
        summarise(directory)
    else:
        print("Error: " * bool(mistake := text.partition("\nError: ")[2]) + (mistake or text), end="", file=sys.stderr)


def _with_profiles(options: list[str]) -> list[str]:
    """A packaged profile can be named without its path."""
    words = [
        word for option in options for word in (option.split("=", 1) if option.startswith("--profile=") else [option])
    ]
    packaged = {path.name: str(path) for path in PROFILES.iterdir() if not Path(path.name).exists()}
    return [
        packaged.get(word, word) if last == "--profile" else word
        for last, word in zip(["", *words], words, strict=False)
    ]
