"""What a server makes of the state, and of the callers, that an earlier process left behind."""

import asyncio
import contextlib
import math
import signal
import sqlite3
import time

import grpc
import pytest
from support import sphere, wait_until
from support.stored import altered

from pso_client import ServiceError
from pso_client.v1 import evaluation_service_pb2 as api
from pso_client.v1.evaluation_service_pb2_grpc import EvaluationServiceStub
from pso_client.v1.job_service_pb2 import GetJobRequest, SubmitJobRequest
from pso_client.v1.job_service_pb2_grpc import JobServiceStub
from pso_core import Choice, benchmarks
from pso_core.runs.saved_run import SavedRun
from pso_service.store.database import Database

pytestmark = pytest.mark.long

RUN = {"bounds": [(-5, 5)] * 2, "algorithm": "pso", "options": {"swarm_size": 6}, "seed": 1}


def call(server, method, **fields):
    with grpc.insecure_channel(server.address) as channel:
        request = getattr(api, f"{method}Request")(**fields)
        return getattr(EvaluationServiceStub(channel), method)(request)


def report(server, job, point):
    results = [{"point_id": point.id, "values": [sphere(point.x)]}]
    return call(server, "ReportResults", job_id=job.id, results=results).outcomes[0]


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=["stopped", "crashed"])
@pytest.mark.parametrize("reported", [0, 4, 6, 21])
@pytest.mark.parametrize("change", ["revision", "course"])
def test_no_result_is_lost_repeated_or_misplaced(start_server, how, reported, change):
    server = start_server("--checkpoint-seconds", 3600)
    job, seen = server.client().submit(None, **RUN, max_evaluations=60), []
    for _ in range(reported):
        (point,) = call(server, "LeasePoints", job_id=job.id, max_points=1).points
        seen.append(point.x[:])
        report(server, job, point)
    (held,) = call(server, "LeasePoints", job_id=job.id, max_points=1).points
    server.stop(how)
    with contextlib.closing(sqlite3.connect(server.state / "state.sqlite")) as database, database:
        ((run,),) = database.execute("SELECT run FROM checkpoints")
        other = (
            {"revision": 0}
            if change == "revision"
            else {"context.generator": reversed_generator(run)}
        )
        database.execute("UPDATE checkpoints SET run = ?", (altered(run, **other),))
    server.start()
    is_known = how == signal.SIGTERM or reported < 6
    if is_known or reported > 6 or change == "revision":
        outcome = report(server, job, held)
        assert outcome == (
            api.REPORT_OUTCOME_ACCEPTED if is_known else api.REPORT_OUTCOME_DUPLICATE
        )
        seen += [held.x[:]] * is_known
    server.crash_and_restart()
    job.work(lambda x: seen.append(x.tolist()) or sphere(x), max_points=0)
    result = job.result()
    assert len(seen) == len({*map(tuple, seen)}) == result.nfev == 60
    assert result.fun == sphere(result.x) == min(map(sphere, seen))
    assert [entry["event"] for entry in server.log()].count("algorithm restarted") <= 1


def reversed_generator(run):
    """Stands for a machine on which the same revision takes another course."""
    return SavedRun.from_bytes(run, "").state["context.generator"][::-1].copy()


def test_the_first_releases_request_is_the_same_call_as_todays(start_server):
    server = start_server()
    variable = {"values": [{"number_value": 1}, {"null_value": 0}]}
    spec = {"objectives": [{"remote": {}}], "variables": [{**variable, "name": "k"}]}
    spec |= {"algorithm": "auto", "options": {}, "seed": 1}
    with grpc.insecure_channel(server.address) as channel:
        request = SubmitJobRequest(spec=spec, request_id="mine")
        job = JobServiceStub(channel).SubmitJob(request).job
    today = {"bounds": {"k": Choice([1.0, math.inf])}, "seed": 1, "request_id": "mine"}
    with pytest.raises(ServiceError, match="was used for another job"):
        server.client().submit(None, **today)
    with contextlib.closing(sqlite3.connect(server.state / "state.sqlite")) as database, database:
        database.execute("UPDATE jobs SET since = 1")
    assert server.client().submit(None, **today).id == job.id


def test_revisions_after_a_crash_are_past_any_that_a_watcher_saw(start_server):
    server = start_server("--checkpoint-seconds", 3600)
    job = server.client().submit(benchmarks.get("sphere"), max_evaluations=10**15)

    def revision():
        with grpc.insecure_channel(server.address) as channel:
            return JobServiceStub(channel).GetJob(GetJobRequest(job_id=job.id)).job.revision

    seen = wait_until(lambda: (now := revision()) > 30 and now)
    server.crash_and_restart()
    assert revision() > seen


def test_a_worker_that_left_while_it_waited_is_given_no_points(start_server):
    server = start_server()
    job = server.client().submit(None, **RUN)
    held = call(server, "LeasePoints", job_id=job.id)
    with grpc.insecure_channel(server.address) as channel:
        request = api.LeasePointsRequest(job_id=job.id)
        assert EvaluationServiceStub(channel).LeasePoints.future(request, timeout=0.5).exception()
    time.sleep(0.3)
    call(server, "RenewLease", job_id=job.id, lease_id=held.lease_id, lease_seconds=0)
    assert len(call(server, "LeasePoints", job_id=job.id, wait_seconds=0).points) == 6


def test_the_database_flushes_every_change(tmp_path):
    database = Database(tmp_path)
    names = ("synchronous", "fullfsync", "checkpoint_fullfsync")
    read = database.write(lambda c: [c.execute(f"PRAGMA {name}").fetchone() for name in names])
    settings = asyncio.run(read)
    database.close()
    assert settings == [(2,), (1,), (1,)]
