"""Run one job: `python -m cpueflow.workflow.steps ORDER`. The rules call this, and so can you."""

import argparse
import os
import sys
from pathlib import Path

from cpueflow.core.errors import exit_on_mistakes
from cpueflow.core.folders import read_stored
from cpueflow.model.engine.device import environment_for
from cpueflow.workflow.steps.runner import carry_out

_THREAD_VARIABLES = ("PJRT_NPROC", "POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m cpueflow.workflow.steps", description=__doc__)
    parser.add_argument("order", type=Path, help="a file under .snakemake/cpueflow/orders")
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    with exit_on_mistakes():
        order = read_stored(arguments.order)
        # The libraries read these as they load. Left alone they take every core, and sums differ in their last bits.
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(arguments.threads)))
        os.environ.update(environment_for(order["identity"]["device"]))
        carry_out(order)
    # The job's folder is in place. Taking JAX's modules apart would add a tenth to a short job.
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(0)


if __name__ == "__main__":
    main()
