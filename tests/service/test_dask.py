"""A real scheduler and real worker processes, on loopback."""

import json
import os
import signal

import pytest
from distributed import Client, LocalCluster
from support import assert_same, pso, wait_until

from pso_core import benchmarks, minimize

FUN = benchmarks.get("rastrigin", 30, shift=1)
pytestmark = pytest.mark.xdist_group("dask")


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
