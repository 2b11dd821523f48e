"""The known ways in which a long-running gRPC service goes wrong.

Calls here have generous deadlines: they show that nothing blocks. benchmarks/ has the latencies.
"""

import contextlib
import sqlite3
import time

import grpc
import psutil
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from support import wait_until

from pso_client.v1 import job_pb2
from pso_client.v1 import job_service_pb2 as api
from pso_client.v1.job_service_pb2_grpc import JobServiceStub
from pso_core import Formula, benchmarks

pytestmark = pytest.mark.long

ENDLESS = {"fun": benchmarks.get("rastrigin"), "algorithm": "pso", "max_evaluations": 10**15}


def test_watchers_that_never_read_hold_nothing_up(start_server):
    server = start_server("--metrics-port", 0)
    client = server.client(timeout=10)
    jobs = [client.submit(**ENDLESS) for _ in range(3)]
    with grpc.insecure_channel(server.address) as channel:
        request = api.WatchJobRequest(job_id=jobs[0].id)
        streams = [JobServiceStub(channel).WatchJob(request) for _ in range(200)]
        wait_until(lambda: server.metric("pso_streams") == 200)
        process = psutil.Process(server.process.pid)
        memory, reached = process.memory_info().rss, jobs[0].status().nfev
        wait_until(lambda: jobs[0].status().nfev > reached + 10_000_000)
        assert process.memory_info().rss - memory < 20 * 2**20
        health = health_pb2_grpc.HealthStub(channel).Check(
            health_pb2.HealthCheckRequest(), timeout=10
        )
        assert (health.status, jobs[1].cancel().state) == (health.SERVING, "cancelled")

        for stream in streams[1:]:
            stream.cancel()
        wait_until(lambda: server.metric("pso_streams") == 1)
        assert jobs[0].status().state == "running"
        jobs[0].cancel()
        assert list(streams[0])[-1].job.state == job_pb2.JOB_STATE_CANCELLED
    assert {entry["level"] for entry in server.log()} == {"info"}


def test_a_silent_stream_outlives_many_pings(server, client):
    job = client.submit(None, [(0, 1)])
    options = [("grpc.keepalive_time_ms", 1000), ("grpc.http2.max_pings_without_data", 0)]
    with grpc.insecure_channel(server.address, options) as channel:
        stream = JobServiceStub(channel).WatchJob(api.WatchJobRequest(job_id=job.id))
        next(stream)
        time.sleep(7)
        job.cancel()
        assert list(stream)[-1].job.state == job_pb2.JOB_STATE_CANCELLED


def test_a_caller_that_hangs_up_leaves_no_change_half_made(start_server):
    server = start_server()
    client = server.client(timeout=10)
    job = client.submit(None, [(0, 1)])
    formula = api.SubmitJobRequest(
        spec={"objectives": [{"formula": "x[0]"}], "variables": [{"high": 1}]}, labels={"k": "v"}
    )
    with (
        grpc.insecure_channel(server.address) as channel,
        contextlib.closing(sqlite3.connect(server.state / "state.sqlite")) as database,
    ):
        stub = JobServiceStub(channel)
        for method, request in (
            (stub.CancelJob, api.CancelJobRequest(job_id=job.id)),
            (stub.SubmitJob, formula),
        ):
            # The write waits for this lock, so the caller leaves in the middle of the change.
            database.execute("BEGIN IMMEDIATE")
            error = method.future(request, timeout=1).exception()
            assert error.code() == grpc.StatusCode.DEADLINE_EXCEEDED
            time.sleep(0.2)
            database.rollback()
    (submitted,) = wait_until(lambda: list(client.jobs(labels={"k": "v"})))
    assert job.status().state == "cancelled"
    assert client.job(submitted.id).result(timeout=20).success


def test_metrics_and_logs_describe_the_work(start_server):
    server = start_server("--metrics-port", 0)
    client = server.client()
    client.submit(Formula("x[0]\n+ 1"), [(0, 1)], max_evaluations=500).result()
    client.submit(None, [(0, 1)]).pause()
    with pytest.raises(ValueError, match="algorithm"):
        client.submit(None, [(0, 1)], algorithm="?")
    assert server.metric("pso_evaluations_total") == 500
    assert server.metric('pso_jobs{state="paused"}') == 1
    assert server.metric('pso_jobs_ended_total{state="completed"}') == 1
    assert server.metric('pso_calls_total{code="INVALID_ARGUMENT",method="SubmitJob"}') == 1
    assert server.log()[1]["objective"] == "x[0]\n+ 1"
