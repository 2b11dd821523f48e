"""A real scheduler and real worker processes, on loopback."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys

import pytest
from distributed import Client, LocalCluster
from support import assert_same, pso, wait_until

from pso_client import JobFailed
from pso_core import benchmarks, minimize

FUN = benchmarks.get("rastrigin", 30, shift=1)
pytestmark = [pytest.mark.xdist_group("dask"), pytest.mark.long]


@pytest.fixture(scope="module")
def dask():
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        yield client


def test_a_job_survives_the_death_of_its_worker(dask, start_server):
    client = start_server("--dask", dask.scheduler.address).client()
    problem = {"fun": FUN, "algorithm": "flpso", "max_evaluations": 20_000_000, "seed": 1}
    pids, job = dask.run(os.getpid), client.submit(**problem)
    wait_until(lambda: job.status().nfev)
    job.pause()
    job.resume()
    busy = wait_until(lambda: [worker for worker, tasks in dask.processing().items() if tasks])
    os.kill(pids[busy[0]], signal.SIGKILL)
    assert not job.status().done
    assert_same(job.result(), minimize(**problem))


def test_a_dask_executor_works_as_workers(dask):
    run = {"algorithm": "pso", "max_evaluations": 90, "seed": 1}
    spread = minimize(lambda x: x @ x, FUN.bounds, workers=dask.get_executor(pure=False), **run)
    assert_same(spread, minimize(lambda x: x @ x, FUN.bounds, **run))


def test_compare_gives_the_same_table_on_a_cluster(dask):
    command = ["compare", "-a", "pso,dms", "-b", "ackley", "--dim", 4, "--seeds", 3, "--json"]
    on_cluster = pso(*command, "--dask", dask.scheduler.address)
    assert json.loads(on_cluster.stdout) == json.loads(pso(*command).stdout)


TINY = {"fun": FUN, "algorithm": "pso", "max_evaluations": 500, "seed": 1}


@pytest.fixture
def dask_process(tmp_path):
    """Starts a scheduler or a worker, for which `pso_core` may be the given source."""
    started = []

    def start(kind, *flags, package=None):
        folder = tmp_path / f"process{len(started)}"
        folder.mkdir()
        if package is not None:
            (folder / "pso_core.py").write_text(package)
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", "--host", "127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", *flags]
        started.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def test_unfit_workers_and_a_lost_cluster_are_named(dask_process, start_server, tmp_path):
    lacking, file = "raise ImportError('not here')", tmp_path / "scheduler.json"
    scheduler = dask_process("scheduler", "--port", "0", "--scheduler-file", file, package=lacking)
    address = json.loads(wait_until(lambda: file.exists() and file.read_text()))["address"]
    flags = (address, "--no-nanny", "--nthreads", "1")
    client = start_server("--dask", address).client()
    job = client.submit(**TINY)
    wait_until(lambda: job.status().error == "the cluster has no workers")
    unfit = dask_process("worker", *flags, package="__version__ = '0.0.1'")
    wait_until(lambda: "has fuzzy-swarm 0.0.1" in job.status().error)
    refused = pso("serve", "--port", 0, "--state", tmp_path / "other", "--dask", address)
    assert (refused.returncode, "has fuzzy-swarm 0.0.1" in refused.stderr) == (2, True)
    bare = dask_process("worker", *flags, package=lacking)
    dask_process("worker", *flags)
    assert_same(job.result(), minimize(**TINY))
    assert (unfit.poll(), bare.poll(), job.status().error) == (None, None, "")
    scheduler.kill()
    later = client.submit(**TINY)
    wait_until(lambda: "is lost" in later.status().error)
    assert later.cancel().state == "cancelled"


def test_a_job_that_kills_every_worker_fails(start_server):
    from distributed import WorkerPlugin

    class Fatal(WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if finish == "executing":
                os._exit(1)

    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with contextlib.ExitStack() as stack:
        cluster = stack.enter_context(LocalCluster(n_workers=1, silence_logs=100, **settings))
        cluster.scheduler.allowed_failures = 0
        stack.enter_context(Client(cluster)).register_plugin(Fatal())
        job = start_server("--dask", cluster.scheduler_address).client().submit(**TINY)
        with pytest.raises(JobFailed, match="workers die whenever they run this job"):
            job.result(100)


@pytest.mark.parametrize("form", ["tls://127.0.0.1:{}", "tpc://127.0.0.1:{}", "127.0.0.1:{}x"])
def test_an_address_that_dask_cannot_use_is_one_line(tmp_path, form):
    with socket.create_server(("127.0.0.1", 0)) as ours:
        address = form.format(ours.getsockname()[1])
        done = pso("serve", "--port", 0, "--state", tmp_path, "--dask", address)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
