"""The program of a rule: python -m cpueflow.workflow ORDER INPUTS THREADS OUTPUT...

It hands its job to the run's server if there is one, and so imports next to nothing itself.
"""

import json
import os
import socket
import sys

from cpueflow.workflow import SERVER

arguments = sys.argv[1:]
if SERVER in os.environ and arguments[2] == "1":  # The server's libraries were loaded for one thread.
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as connection:
        connection.connect(f"\0{os.environ[SERVER]}")
        socket.send_fds(connection, [json.dumps(arguments).encode()], [sys.stdout.fileno()])
        sys.exit(0 if connection.recv(1) else 1)

from cpueflow.workflow import runner  # noqa: E402

runner.main(*arguments)
os._exit(0)  # Taking JAX's modules apart would add a tenth to a short job.
