"""Writes fixtures in today's formats. Run it once when a format gets a new version, and keep all
the older fixtures: python tests/compatibility/write_fixtures.py
"""

import contextlib
import gzip
import json
import sqlite3
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
from support import EXAMPLES, wait_until
from support.servers import Server
from write_interrupted import write_all

from pso_core import Choice, Formula, Integer, Optimizer, Real, benchmarks, minimize
from pso_core.fuzzy import Controller
from pso_core.runs.saved_run import VERSION
from pso_service.roles import Role
from pso_service.store import tokens
from pso_service.store.database import MIGRATIONS

HERE = Path(__file__).parent
FUN = Formula("sum((v - 1)^2 + 1 - cos(6*v)) + abs(n - 3) + c")
PROBLEM = {
    "bounds": {"v": Real(-5, 5, size=2), "n": Integer(0, 9), "c": Choice([0.5, 2])},
    "constraints": ["v[0] + v[1] <= 1"],
    "max_evaluations": 2000,
    "seed": 1,
    "x0": [0, 0, 0, 2],
}
# One name for each layout of state.
ALGORITHMS = [
    "auto",
    "cmaes",
    "local",
    "pso",
    "clpso",
    "dms",
    "fatpso",
    "flpso",
    "psoa3",
    "inliwss4",
]


def write_runs(folder):
    folder.mkdir()
    expected = {}
    for algorithm in ALGORITHMS:
        run = {"algorithm": algorithm, "options": {"swarm_size": 6}, **PROBLEM}
        optimizer = Optimizer(**run)
        while optimizer.result().nfev < 900:
            optimizer.tell([FUN(optimizer.params(point)) for point in optimizer.ask()])
        optimizer.ask()
        path = folder / f"{algorithm}.npz.gz"
        optimizer.save(path)
        path.write_bytes(gzip.compress(path.read_bytes(), mtime=0))
        expected[algorithm] = {
            "saved": optimizer.result().to_dict(),
            "final": minimize(FUN, **run).fun,
            "result": minimize(FUN, **run).to_dict(),
        }
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


def write_state(folder):
    folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        server = Server(Path(scratch), "--checkpoint-seconds", 0)
        client, swarm = server.client(), {"algorithm": "pso", "options": {"swarm_size": 6}}
        client.create_controller("positioner", Controller.from_fis(EXAMPLES / "positioner.fis"))
        long = {
            "fun": benchmarks.get("ackley", 4, shift=1),
            "max_evaluations": 8_000_000,
            "seed": 1,
        }
        jobs = {
            name: client.submit(**problem, **swarm, labels={"name": name}, request_id=name)
            for name, problem in {
                "completed": {"fun": FUN, **PROBLEM},
                "remote": {"fun": None, **PROBLEM},
                "paused": long,
                "running": long,
            }.items()
        }
        wait_until(lambda: jobs["paused"].status().nfev)
        jobs["paused"].pause()
        jobs["completed"].result()
        calls = iter(range(15))
        with contextlib.suppress(StopIteration, RuntimeError):
            jobs["remote"].work(lambda params: FUN(params) + 0 * next(calls))
        time.sleep(0.1)
        server.close()
        issued = {role.value: tokens.add(server.state, role.value, role) for role in Role}
        issued["removed"] = tokens.add(server.state, "removed", Role.ADMIN)
        tokens.remove(server.state, "removed")
        with contextlib.closing(sqlite3.connect(server.state / "state.sqlite")) as database:
            database.execute("VACUUM")
        data = (server.state / "state.sqlite").read_bytes()
    (folder / "state.sqlite.gz").write_bytes(gzip.compress(data, mtime=0))
    (folder / "tokens.json").write_text(json.dumps(issued) + "\n")
    short, slow = minimize(FUN, **PROBLEM, **swarm).to_dict(), minimize(**long, **swarm).to_dict()
    expected = {"completed": short, "remote": short, "paused": slow, "running": slow}
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    for write, name in (
        (write_runs, f"runs-v{VERSION}"),
        (write_state, f"state-v{len(MIGRATIONS)}"),
        (write_all, f"interrupted-v{VERSION}"),
    ):
        if not (HERE / name).exists():
            write(HERE / name)
