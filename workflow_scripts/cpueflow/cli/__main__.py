"""The `cpueflow` command. Each subcommand imports what it needs only when it is called."""

import argparse
import io
import sys
from importlib import metadata
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from cpueflow.core.errors import exit_on_mistakes


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A console may lack a dash, or a letter of a vessel's name.
    parser = _parser()
    options, rest = parser.parse_known_args(arguments)
    given = vars(options)
    if given.pop("command") == "run":
        given["options"] = rest
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    try:
        with exit_on_mistakes():
            sys.exit(resolve_name(given.pop("function"))(**given) or 0)
    except KeyboardInterrupt:
        sys.exit(130)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="cpueflow", description="Standardised CPUE indices from longline records.")
    parser.add_argument("--version", action="version", version=f"cpueflow {metadata.version('cpueflow')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, **more: Any) -> argparse.ArgumentParser:
        """It is carried out by the function of its name in the module of its name, which takes its arguments."""
        own = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False, **more)
        own.set_defaults(function="cpueflow.cli.{0}:{0}".format(name.replace("-", "_")))
        return own

    init = command("init", "Write a commented configuration, with simulated data or for your own files.")
    init.add_argument("directory", type=Path, metavar="DIR")
    init.add_argument(
        "--data", type=Path, nargs="+", action="extend", default=[], metavar="FILE", help="propose a mapping for these"
    )

    check = command("check", "Validate a configuration and its data, and fit nothing.")
    check.add_argument("path", type=Path, metavar="CONFIG")

    run = command(
        "run",
        "Run the workflow. Results go to results/ in the working directory.",
        usage="cpueflow run CONFIG [--cores N] [--directory DIR] [--profile NAME] [Snakemake's options]",
        epilog="--profile also takes local, slurm and slurm-gpu. By default all cores are used.",
    )
    run.add_argument("config", type=Path, metavar="CONFIG")

    audit = command("audit", "Verify results against their provenance.")
    audit.add_argument("results", type=Path, metavar="RESULTS_DIR")
    audit.add_argument("--trace", nargs=2, metavar=("FLEET", "YEAR"), help="follow one index back to the raw files")
    audit.add_argument("--recompute", action="store_true", help="run everything again elsewhere, and compare")
    audit.add_argument("--cores", default="all", metavar="N", help="cores for --recompute (default: all)")

    compare = command("compare", "Say what differs between two sets of results, and how the index moved.")
    compare.add_argument("old", type=Path, metavar="OLD")
    compare.add_argument("new", type=Path, metavar="NEW")

    crate = command("crate", "Export a run as an RO-Crate.")
    crate.add_argument("results", type=Path, metavar="RESULTS_DIR")
    crate.add_argument("output", type=Path, metavar="OUTPUT", help="a new folder, or a file ending in .zip")
    crate.add_argument("--with-data", action="store_true", help="include the input files, which may be confidential")

    command("gpu-check", "Fit models on the GPU and on the CPU, compare the results and time both.")
    return parser


if __name__ == "__main__":
    main()
