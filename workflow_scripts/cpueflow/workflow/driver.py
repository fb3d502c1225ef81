"""Snakemake as `cpueflow run` starts it. The server loads its libraries meanwhile, on a core that would be idle."""

import runpy

from cpueflow.workflow import server

if server.can_fork("auto"):
    server.launch()
runpy.run_module("snakemake", run_name="__main__", alter_sys=True)
