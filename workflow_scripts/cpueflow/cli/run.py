"""`cpueflow run`: Snakemake on the packaged workflow."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from snakemake.cli import args_to_api, parse_args, parse_config
from snakemake.logging import logger
from snakemake.settings.enums import Quietness

from cpueflow.cli.progress import Progress
from cpueflow.cli.summary import summarise
from cpueflow.core.errors import UserError
from cpueflow.core.files import WORKFLOW, require_writable
from cpueflow.core.folders import PROVENANCE, RESULTS, STATE

PROFILES = WORKFLOW / "config" / "profiles"


def run(config: Path, options: list[str]) -> int:
    if not config.is_file():
        raise UserError(f"{config} is not a file. Name a configuration; `cpueflow init DIR` writes one.")
    # Not as --configfile: Snakemake's own reader takes only UTF-8, and lets a file that asks for it run Python.
    os.environ["CPUEFLOW_CONFIG"] = str(config.absolute())
    parser, arguments = _parse(options)
    if arguments.configfile:
        raise UserError("`cpueflow run` takes one configuration. Leave out --configfile.")
    if arguments.cores is None and arguments.jobs is None:
        arguments.cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    executes = not (arguments.dryrun or arguments.report or arguments.dag or arguments.rulegraph or arguments.summary)
    if executes and arguments.quiet is None and not (arguments.verbose or arguments.printshellcmds or arguments.logger):
        arguments.quiet = {Quietness.HOST}
        logger.addFilter(Progress())

    directory = Path(arguments.directory or "").absolute()
    require_writable(directory / STATE)
    before = _written(directory)
    if not args_to_api(arguments, parser):
        return 1
    # The workflow sums up a run itself, unless it had nothing to do.
    if executes and before is not None and _written(directory) == before:
        summarise(directory)
    return 0


def _parse(options: list[str]) -> tuple[ArgumentParser, Namespace]:
    try:
        parser, arguments = parse_args(["--snakefile", str(WORKFLOW / "Snakefile"), *_with_profiles(options)])
        parse_config(arguments.config)
    except OSError:
        raise
    except Exception as error:  # Snakemake's readers of options raise many kinds, and nothing else has run yet.
        raise UserError(
            f"Snakemake cannot read the options `{' '.join(options)}`: {str(error).rstrip('.')}. "
            "`snakemake --help` gives the form of each."
        ) from None
    return parser, arguments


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


def _written(directory: Path) -> int | None:
    path = directory / RESULTS / PROVENANCE
    return path.stat().st_mtime_ns if path.exists() else None
