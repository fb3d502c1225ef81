"""One process that imports the libraries for all the jobs of a local run, and forks a copy of itself for each.

Importing takes longer than most jobs' work. The server never computes, since a copy would lack the threads that
JAX and polars then start.
"""

import atexit
import gc
import json
import multiprocessing
import os
import select
import signal
import socket
import struct
import subprocess
import sys
import uuid
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from subprocess import PIPE

from cpueflow.core.files import read_json
from cpueflow.core.importing import defer_unused, without_collection
from cpueflow.engine import host
from cpueflow.workflow import SERVER, launching, runner
from cpueflow.workflow.code import versions
from cpueflow.workflow.resources import FITTING_STEPS

_IMPORTED_LATE = {"filter": ["scipy.optimize", "pyproj"], "cluster": ["sklearn.cluster"]}
_IMPORTED_LATE |= {"draw": ["matplotlib.backends.backend_svg", "PIL.PngImagePlugin"]}
_IMPORTED_LATE |= {step: ["scipy.sparse.linalg", "cpueflow.engine.estimate"] for step in FITTING_STEPS}
"""The large libraries that a step imports only in the course of its work."""
_USUAL_STEPS = ("ingest", "filter", "select")
"""These import the libraries that nearly any run needs."""


def can_fork(wanted_device: str) -> bool:
    """Only Linux forks safely, and a job on a GPU must start JAX for itself."""
    return sys.platform == "linux" and (wanted_device == "cpu" or not find_spec("jax_plugins"))


@cache
def launch() -> tuple[str, subprocess.Popen[str]]:
    """The server's address and its process, which lives for as long as this one."""
    address = f"cpueflow-{uuid.uuid4().hex}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        listener.bind(f"\0{address}")  # Such an address needs no file.
        listener.listen(socket.SOMAXCONN)
        command = [sys.executable, *launching.OPTIONS, "-m", __name__, str(listener.fileno())]
        environment = os.environ | runner.environment("1", "cpu")
        server = subprocess.Popen(command, env=environment, stdin=PIPE, pass_fds=[listener.fileno()], text=True)
    atexit.register(server.communicate)
    return address, server


def start(wanted_device: str, coming: Sequence[str]) -> None:
    """Sends the run's jobs to the server. It imports the `coming` steps while it has nothing else to do."""
    if can_fork(wanted_device):
        os.environ[SERVER], server = launch()
        print(json.dumps([str(Path.cwd()), dict(os.environ), coming]), file=server.stdin, flush=True)


def preload(step: str) -> None:
    with without_collection():
        defer_unused()
        for name in (f"cpueflow.workflow.steps.{step}", "cpueflow.config.root", *_IMPORTED_LATE.get(step, [])):
            import_module(name)
        if step in FITTING_STEPS:
            host.thread_pools()
    gc.freeze()  # Or each copy's collector would touch, and so copy, all of this memory.


def _serve(listener: socket.socket) -> None:
    """Until the run closes this process's input, as it does however it ends."""
    coming = list(_USUAL_STEPS)
    while True:
        ready = select.select([listener, sys.stdin], [], [], 0 if coming else None)[0]
        if sys.stdin in ready:
            if not (line := sys.stdin.readline()):
                return
            directory, environment, coming = json.loads(line)
            os.chdir(directory)
            os.environ.update(environment | runner.environment("1", "cpu"))
        elif ready:
            with listener.accept()[0] as connection:
                _fork(listener, connection)
        else:
            with suppress(Exception):
                preload(coming.pop(0))


def _fork(listener: socket.socket, connection: socket.socket) -> None:
    _, user, _ = struct.unpack("3i", connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    if user != os.getuid():  # Anyone on the machine can reach the address.
        return
    request, logs, *_ = socket.recv_fds(connection, 2**16, 1)
    for log in logs:  # There is none if the caller was killed before it could ask.
        arguments = json.loads(request)
        with suppress(Exception):  # The job meets the same error, and reports it in its own log.
            order = read_json(Path(arguments[0]))
            runner.settings_of(order)  # Later jobs reuse its validators, and these versions.
            versions(list(order["libraries"]))
            preload(order["step"])
        multiprocessing.get_context("fork").Process(target=_work, args=(listener, connection, log, arguments)).start()
        os.close(log)


def _work(listener: socket.socket, connection: socket.socket, log: int, arguments: list[str]) -> None:
    listener.close()
    for stream in (sys.stdout, sys.stderr):
        os.dup2(log, stream.fileno())
    runner.main(*arguments)
    connection.send(b".")


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    with socket.socket(fileno=int(sys.argv[1])) as inherited:
        _serve(inherited)
