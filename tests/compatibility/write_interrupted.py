"""Writes checkpoints and state directories that are cut short, for every kind of run, and inside
every kind of turn of `auto`. `write_fixtures.py` runs it."""

import contextlib
import gzip
import json
import signal
import sqlite3
import tempfile
from pathlib import Path

from support import every_kind, streams, wait_until
from support.every_kind import AIMS, BOX, DATA, KINDS, REMOTE, TUNINGS, Crash
from support.interrupted import rugged
from support.servers import Server

from pso_core import Optimizer, benchmarks
from pso_core.runs.saved_run import SavedRun


def turn_of(optimizer):
    state = optimizer._run.engine.snapshot()
    return f"turn{state['algorithm.turns.current']}-search{state['algorithm.active']}"


def cuts(name):
    """For each kind of turn and its search, a count of evaluations inside one of its batches."""
    keywords, found = dict(KINDS[name][1]), {}
    fun, optimizer = keywords.pop("fun"), Optimizer(**keywords)
    while not optimizer.done:
        points = optimizer.ask()
        if len(points) > 2:
            found.setdefault(turn_of(optimizer), optimizer.result().nfev + 2)
        optimizer.tell([fun(optimizer.params(x) if name == "mixed" else x) for x in points])
    return found


def pack(source, target):
    target.write_bytes(gzip.compress(source.read_bytes(), mtime=0))


def summary(result):
    fields = result.to_dict()
    return {name: fields[name] for name in ("x", "fun", "nfev", "nit", "stop_reason")}


def write_checkpoints(folder, scratch):
    expected = {}
    for name, (_, keywords) in KINDS.items():
        final = every_kind.run(name, [])
        counts = cuts(name) if name in ("plain", "mixed") else {"half": final.nfev // 2 + 1}
        for turn, count in counts.items():
            path = scratch / f"{name}-{turn}.npz"
            # Only code can crash inside a batch.
            stop = None if callable(keywords["fun"]) else lambda now, n=count: now.nfev >= n
            with contextlib.suppress(Crash):
                every_kind.run(name, [], count, checkpoint=path, callback=stop)
            pack(path, folder / f"{path.name}.gz")
            used = SavedRun.from_bytes(path.read_bytes(), name).state["context.used"]
            expected[path.stem] = {"kind": name, "nfev": used, "final": summary(final)}
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


def write_pending(folder, scratch):
    """An Optimizer with eight points out."""
    optimizer = Optimizer(BOX, asynchronous=True, record=True, max_evaluations=1500, seed=1)
    streams.drive(optimizer, rugged, most=700)
    optimizer.save(scratch / "pending.npz")
    pack(scratch / "pending.npz", folder / "pending.npz.gz")
    pending = {trial.id: trial.x.tolist() for trial in optimizer.pending}
    expected = {"saved": summary(optimizer.result()), "pending": pending}
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


def write_server(folder, scratch, how):
    """The state that a server leaves when it gets the signal `how`."""
    server, expected = Server(scratch, "--checkpoint-seconds", 3600), {}
    client = server.client()
    for name in REMOTE:
        keywords = {key: value for key, value in KINDS[name][1].items() if key != "record"}
        fun, submit = keywords.pop("fun"), client.submit
        job = submit(None, **keywords, labels={"name": name})
        for calls in (100, 51):  # a checkpoint, and reports beyond it
            job.pause()
            job.resume()
            with contextlib.suppress(Crash):
                job.work(every_kind.counted(fun, [], calls))
        expected[name] = summary(job.best())
    long = {"max_evaluations": 10**8, "seed": 1}
    client.create_controller("mamdani", TUNINGS["mamdani"][0])
    for name, submit in {
        "benchmark": lambda **k: client.submit(benchmarks.get("ackley", 40, shift=1), **long, **k),
        "formulas": lambda **k: client.submit(AIMS, BOX, **long, **k),
        "tuner": lambda **k: client.tune("mamdani", *TUNINGS["mamdani"][1:], **long, **k),
    }.items():
        job = submit(labels={"name": name})
        wait_until(lambda job=job: job.status().nfev)
        assert job.pause().state == "paused"
        expected[name] = {"nfev": job.status().nfev}
    job = client.fit("y = a*exp(-b*t) + c", DATA, seed=1, labels={"name": "fit"})
    expected["fit"] = summary(job.result())
    client.close()
    server.stop(how)
    with contextlib.closing(sqlite3.connect(server.state / "state.sqlite")) as database:
        database.execute("VACUUM")
    pack(server.state / "state.sqlite", folder / "state.sqlite.gz")
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


def write_all(folder):
    for part, write, *arguments in (
        ("checkpoints", write_checkpoints),
        ("pending", write_pending),
        ("stopped", write_server, signal.SIGTERM),
        ("crashed", write_server, signal.SIGKILL),
    ):
        (folder / part).mkdir(parents=True)
        with tempfile.TemporaryDirectory() as scratch:
            write(folder / part, Path(scratch), *arguments)
