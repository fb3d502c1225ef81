"""Snakemake as `cpueflow run` starts it. The server loads its libraries meanwhile, on a core that would be idle."""

import runpy
from importlib import import_module

from cpueflow.core.importing import defer_unused, without_collection
from cpueflow.workflow import server

if server.can_fork("auto"):
    server.launch()
with without_collection():
    defer_unused()
    for name in ("snakemake.cli", "cpueflow.workflow.wiring", "cpueflow.workflow.session"):
        import_module(name)
runpy.run_module("snakemake", run_name="__main__", alter_sys=True)
