"""Many jobs and calls at once, within one memory budget."""

import asyncio
import contextlib
import resource
import signal
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from support import assert_same, sphere, wait_until
from support.raw_worker import RawWorker

from pso_client import AsyncClient, ServiceError
from pso_core import Formula, benchmarks, minimize

pytestmark = pytest.mark.long

SPHERE = Formula("sum((x - 0.3)^2)")
WIDE = [(-5, 5)] * 100


def test_a_burst_past_grpcs_pending_limit_gets_real_answers(start_server):
    server = start_server("--max-queue", 100)

    async def burst():
        async with AsyncClient(server.address) as client:
            await client.algorithms()
            client._connection.reconnect_seconds = 0
            server.process.send_signal(signal.SIGSTOP)
            asyncio.get_running_loop().call_later(1, server.process.send_signal, signal.SIGCONT)
            submissions = (client.submit(None, [(0, 1)]) for _ in range(4000))
            return await asyncio.gather(*submissions, return_exceptions=True)

    reasons = [getattr(answer, "reason", "accepted") for answer in asyncio.run(burst())]
    assert (reasons.count("accepted"), reasons.count("QUEUE_FULL")) == (100, 3900)


def test_repeats_of_one_request_at_once_make_one_job(client):
    with ThreadPoolExecutor(8) as pool:
        jobs = pool.map(lambda _: client.submit(None, WIDE, request_id="crowd", seed=1), range(8))
    assert len({job.id for job in jobs}) == 1


def test_a_tiny_job_passes_a_crowd_of_new_ones(start_server):
    client = start_server("--slots", 1).client()
    with ThreadPoolExecutor(8) as pool:
        for _ in range(300):
            pool.submit(
                client.submit, benchmarks.get("sphere"), algorithm="pso", max_evaluations=10**12
            )
    client.submit(SPHERE, [(0, 1)], max_evaluations=1000).result()
    assert len(list(client.jobs(states=["queued"]))) > 100


def test_jobs_past_the_memory_budget_wait_on_disk_and_lose_nothing(start_server):
    server = start_server("--max-memory-mib", 8, "--metrics-port", 0)
    client, run = server.client(), {"bounds": WIDE, "max_evaluations": 30_000}
    served = [client.submit(SPHERE, **run, seed=seed) for seed in range(6)]
    remote = [client.submit(None, **run, seed=seed) for seed in range(8)]
    workers = [RawWorker(server.channel(), job) for job in remote]
    for _ in range(4):
        leases = [worker.lease() for worker in workers]
        for worker, lease in zip(workers, leases, strict=True):
            assert worker.renew(lease, 600)
            worker.report(lease.points)
    for seed, job in enumerate(served):
        assert_same(job.result(), minimize(SPHERE, **run, seed=seed))
    assert 0 < server.metric("pso_search_bytes") <= 8 * 2**20
    for seed, job in enumerate(remote):
        local = minimize(sphere, **run, seed=seed, callback=lambda progress: progress.nit == 4)
        assert (job.best().nfev, job.best().fun) == (local.nfev, local.fun)
    with pytest.raises(ServiceError, match="limit of 8 MiB"):
        client.submit(None, [(0, 1)] * 5000, algorithm="pso", options={"swarm_size": 1000})


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_shortage_of_memory_fails_no_job(start_server):
    server = start_server()
    client = server.client(reconnect_seconds=0)
    run = {"algorithm": "pso", "options": {"swarm_size": 4000}, "max_evaluations": 4000}
    job = client.submit(None, [(-1, 1)] * 1000, **run)
    client.submit(None, [(0, 1)]).best()
    size, unlimited = psutil.Process(server.process.pid).memory_info().vms, resource.RLIM_INFINITY
    resource.prlimit(server.process.pid, resource.RLIMIT_AS, (size + 20 * 2**20, unlimited))
    with contextlib.suppress(ConnectionError):
        job.best()
    assert (job.status().state, job.status().error) == ("running", "the server is short of memory")
    resource.prlimit(server.process.pid, resource.RLIMIT_AS, (unlimited, unlimited))
    wait_until(lambda: not job.status().error)
    assert RawWorker(server.channel(), job).lease(max_points=1).points
