"""`cpueflow run`: Snakemake on the packaged workflow, with its log in a file and its progress on the console."""

import os
import re
import subprocess
import sys
import tempfile
import uuid
from argparse import ArgumentParser
from contextlib import suppress
from pathlib import Path

from cpueflow.cli.progress import follow
from cpueflow.core.errors import UserError, want_of_room
from cpueflow.core.files import WORKFLOW, require_writable, write_text
from cpueflow.core.folders import LOGS, PROVENANCE, RESULTS, STATE, WORK
from cpueflow.workflow import disk_space, journal, launching

PROFILES = WORKFLOW / "config" / "profiles"
_DEFAULTS = WORKFLOW / "profiles" / "default" / "config.yaml"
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

    # Unless it is named, Snakemake takes any `default` or `profiles/default` in the current directory for this profile.
    command = [sys.executable, *launching.OPTIONS, "-m", "cpueflow.workflow.driver"]
    command += ["--workflow-profile", str(_DEFAULTS), *_with_profiles(options), "--keep-going"]
    command += ["--snakefile", str(WORKFLOW / "Snakefile"), *([] if own.executor else ["--cores", "all"])]
    environment = os.environ | {launching.CONFIGURATION: str(config.absolute())}
    if own.verbose:
        return subprocess.run(command, env=environment, check=False).returncode
    token = uuid.uuid4().hex
    with (
        tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as file,
        subprocess.Popen(command, env=environment | {launching.CONSOLE: token}, stderr=file) as snakemake,
    ):
        try:
            from cpueflow.cli.summary import summarise, tell_failures  # Slow to import, so Snakemake starts first.

            follow(snakemake, directory, token)
        except KeyboardInterrupt:
            snakemake.wait()  # It has had the signal too, and stops its jobs.
            raise
        finally:
            file.seek(0)
            log = file.read()
            if started := journal.token(directory) == token:
                with suppress(OSError):
                    write_text(directory / LOG, log)
    if snakemake.returncode and (obstacle := journal.obstacle(token, directory) or _shortage(log, directory)):
        raise UserError(obstacle)
    if started:
        summarise(directory, is_whole=not own.stop)  # Or any results would be those of an earlier run.
        tell_failures(directory)
        is_of_a_job = any(it["state"] == journal.RUNNING or it.get("fatal") for it in journal.entries(directory))
        if snakemake.returncode and not is_of_a_job:
            last = log.splitlines()[-30:]
            print(f"\nError: Snakemake stopped. Its log, {LOG}, ends:", *last, sep="\n", file=sys.stderr)
    elif _NOTHING_TO_DO in log and not own.stop and (directory / RESULTS / PROVENANCE).exists():
        print(f"{_NOTHING_TO_DO}: the results are up to date.")
        summarise(directory)
    else:
        _pass_on(log, options)
    return int(snakemake.returncode != 0)


def _shortage(log: str, directory: Path) -> str | None:
    """A want of room that Snakemake met itself. It also writes in the temporary folder, and in a cache in the home."""
    folders = (directory / it for it in (Path(), WORK, RESULTS, LOGS))
    if shortage := disk_space.shortage(*folders, Path(tempfile.gettempdir())):
        return shortage
    for line, place in re.findall(r"(\[Errno \d+\][^:\n]*(?:: '(.*)')?)", log):
        if shortage := want_of_room(OSError(line), place or "Snakemake's records or its cache"):
            return shortage
    return None


def _pass_on(text: str, options: list[str]) -> None:
    """No job was started: there was a mistake, nothing to do, or an option such as --dry-run."""
    if "usage: snakemake" in text or ("Traceback" in text and "Building DAG" not in text):
        raise UserError(
            f"Snakemake cannot read the options `{' '.join(options)}`: {text.splitlines()[-1].rstrip('.')}. "
            "`snakemake --help` gives the form of each."
        )
    mistake = text.partition("\nError: ")[2]
    print(f"Error: {mistake}" if mistake else text, end="", file=sys.stderr)


def _with_profiles(options: list[str]) -> list[str]:
    """A packaged profile can be named without its path."""
    words = [
        word for option in options for word in (option.split("=", 1) if option.startswith("--profile=") else [option])
    ]
    return [_profile(word) if last == "--profile" else word for last, word in zip(["", *words], words, strict=False)]


def _profile(name: str) -> str:
    """A folder of a packaged profile's name stands in for it only if it is the user's copy of a profile."""
    if name not in (path.name for path in PROFILES.iterdir()):
        return name
    for file in (path for pattern in ("config*.yaml", "profile*.yaml") for path in Path(name).glob(pattern)):
        if file.is_file() and re.search(rb"(?m)^executor:", file.read_bytes()):
            print(f"Using your own profile in {Path(name).absolute()}, and not cpueflow's.", file=sys.stderr)
            return name
    return str(PROFILES / name)
