"""Becomes `pso worker`."""

import os
import sys
from pathlib import Path

from command_line import parse

flags = parse()
arguments = [
    sys.executable, "-m", "pso_service", "worker", flags.job, "--server", flags.server,
    "--slots", flags.slots, "--call-timeout", flags.timeout, "--lease-seconds", flags.lease,
    "--reconnect-seconds", flags.reconnect or "inf",
    "--max-failures", int(flags.on_error == "raise"),
    "--", "bash", Path(__file__).with_name("simulator.sh"), flags.oracle,
]  # fmt: skip
if flags.watch:
    arguments[3:] = ["watch", flags.job, "--server", flags.server]
os.execv(sys.executable, [*map(str, arguments)])
