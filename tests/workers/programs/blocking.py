"""A worker on the blocking client."""

import json
import os
import socket
import sys

from command_line import obey, parse

from pso_client import Client

flags, token = parse(), os.environ.get("PSO_TOKEN")


def objective(params):
    with socket.create_connection(("127.0.0.1", flags.oracle)) as oracle:
        oracle.sendall(json.dumps(params).encode() + b"\n")
        return obey(oracle.makefile("rb").readline())


with Client(
    flags.server, timeout=flags.timeout, reconnect_seconds=flags.reconnect, token=token
) as client:
    if flags.watch:
        for status in client.job(flags.job).watch():
            print("state", status.state, flush=True)
        sys.exit()
    client.job(flags.job).work(
        objective,
        constraints=() if flags.most_a is None else lambda params: params["a"] - flags.most_a,
        workers=flags.slots,
        on_error=flags.on_error,
        lease_seconds=flags.lease,
    )
    # So that it is not the exit that stops the evaluations.
    sys.stdin.read()
