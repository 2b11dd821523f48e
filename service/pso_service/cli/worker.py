"""pso worker."""

import shutil
import signal
import sys

import click

from pso_client import Client
from pso_client.connection import Connection
from pso_client.worker import LEASE_SECONDS
from pso_core import InputError
from pso_core.files.text import printable
from pso_service.cli import jobs, options
from pso_service.cli.kinds import Count, Number
from pso_service.cli.simulator import Simulator
from pso_service.cli.slots import Slots

POSITIVE = Number(0, min_open=True)


@click.command()
@click.argument("arguments", nargs=-1, required=True, metavar="[JOB] -- COMMAND [ARGUMENT]...")
@click.option(
    "--label", "labels", multiple=True, metavar="KEY=VALUE",
    help="In the place of JOB: serve every job with these labels, later ones too.",
)  # fmt: skip
@click.option("--until-done", is_flag=True, help="With --label, stop once none of them is open.")
@click.option("--slots", type=Count(1, 1024), default=1, help="Commands at once.")
@click.option("--timeout", type=POSITIVE, help="Seconds after which an evaluation has failed.")
@click.option(
    "--lease-seconds", type=POSITIVE, default=LEASE_SECONDS, show_default=True,
    help="How long this worker's points wait if it dies. It renews them while it lives.",
)  # fmt: skip
@click.option(
    "--reconnect-seconds", type=Number(0), default=Connection.reconnect_seconds, show_default=True,
    help="How long to wait for a server that is away, or has not started.",
)  # fmt: skip
@click.option(
    "--call-timeout", type=POSITIVE, default=Connection.timeout, show_default=True,
    help="Seconds after which a call that the server has not answered is made again.",
)  # fmt: skip
@click.option(
    "--max-failures", type=Count(0), default=20, show_default=True,
    help="Stop after this many in a row, before a broken command spends the budget; 0: never.",
)  # fmt: skip
@options.json_flag
@options.server_flags
def worker(
    arguments: tuple[str, ...],
    labels: tuple[str, ...],
    until_done: bool,
    slots: int,
    timeout: float | None,
    lease_seconds: float,
    reconnect_seconds: float,
    call_timeout: float,
    max_failures: int,
    as_json: bool,
    client: Client,
) -> None:
    """Evaluate a remote job's points with COMMAND until the job ends.

    COMMAND runs once per point, without a shell. It reads the parameters as a JSON object from
    standard input, and finds PSO_JOB_ID and PSO_POINT_ID in its environment. Its last line of
    output is a number, or {"value": V, "constraints": [G, ...]} where G <= 0 holds. For several
    objectives it is as many numbers, or has "values". A non-zero exit status is a failure.
    """
    if not (command := arguments if labels else arguments[1:]):
        raise click.UsageError("give a JOB or --label, and then -- COMMAND")
    if shutil.which(command[0]) is None:
        raise InputError("COMMAND", f"{command[0]!r} is not an executable")
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda number, _: sys.exit(128 + number))
    client._connection.reconnect_seconds = reconnect_seconds
    client._connection.timeout = call_timeout
    with Simulator(command, timeout) as simulator:
        workers = Slots(client, simulator, slots, lease_seconds, max_failures)
        if labels:
            workers.serve_labelled(options.pairs("--label", labels), until_done)
        else:
            job = jobs.find(client, arguments[0], workers.invoke)
            workers.serve_job(job)
    if not labels:
        jobs.print_outcome(job, as_json)
    if workers.last_failure and not workers.successes:
        cause = printable(workers.last_failure)
        raise click.ClickException(f"every evaluation of this worker failed; the last: {cause}")
