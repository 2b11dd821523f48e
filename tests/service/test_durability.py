import random
import resource
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from support import EXAMPLES, assert_same, pso, sphere, wait_until

from pso_client import JobFailed, NotFound, ServiceError
from pso_client.v1 import job_service_pb2 as api
from pso_client.v1.job_service_pb2_grpc import JobServiceStub
from pso_core import benchmarks, minimize
from pso_core.fuzzy import Controller

pytestmark = pytest.mark.long

FUN = benchmarks.get("rastrigin", 30, shift=1)
ENDLESS = {"fun": FUN, "algorithm": "pso", "max_evaluations": 10**15}
TINY = {"fun": FUN, "algorithm": "pso", "max_evaluations": 100, "seed": 1}


def test_kills_at_random_moments_lose_nothing(start_server):
    server = start_server("--checkpoint-seconds", 0.05)
    client, evaluated = server.client(), []
    problems = [
        {"fun": FUN, "algorithm": "auto", "max_evaluations": 2_000_000, "seed": 1},
        {"fun": FUN, "algorithm": "flpso", "max_evaluations": 6_000_000, "seed": 2},
    ]
    remote = {"bounds": [(-1, 1)] * 3, "algorithm": "pso", "max_evaluations": 1500, "seed": 3}
    jobs = [client.submit(**problem) for problem in problems]
    remote_job = client.submit(None, **remote)

    def slow(x):
        evaluated.append(x)
        time.sleep(0.001)
        return sphere(x)

    with ThreadPoolExecutor() as pool:
        watcher = pool.submit(lambda: [s.nfev for s in jobs[1].watch()])
        worker = pool.submit(remote_job.work, slow, max_points=7, lease_seconds=1)
        for pause in [random.Random(k).uniform(0.1, 0.5) for k in range(4)]:
            time.sleep(pause)
            server.crash_and_restart()
        assert watcher.result() == sorted(watcher.result())
        worker.result()
    assert [entry["resumed"] for entry in server.log() if entry["event"] == "started"][1] > 0
    for job, problem in zip(jobs, problems, strict=True):
        assert_same(job.result(), minimize(**problem))
    assert_same(remote_job.result(), minimize(sphere, **remote))
    assert len(evaluated) == 1500, "an acknowledged result was asked for again"


def test_what_was_acknowledged_survives_a_kill(start_server):
    server = start_server()
    client, controller = server.client(), Controller.from_fis(EXAMPLES / "positioner.fis")
    done, deleted = client.submit(**TINY, request_id="r", labels={"a": "b"}), client.submit(**TINY)
    paused, cancelled = client.submit(**ENDLESS), client.submit(**ENDLESS)
    client.create_controller("mine", controller)
    result, _ = done.result(), deleted.result()
    deleted.delete()
    statuses = paused.pause(), cancelled.cancel()
    server.crash_and_restart()
    assert_same(done.result(), result)
    assert (paused.status(), cancelled.status()) == statuses
    assert client.submit(**TINY, request_id="r", labels={"a": "b"}).id == done.id
    assert client.controller("mine") == controller
    with pytest.raises(NotFound):
        deleted.status()


def test_sigterm_checkpoints_and_ends_streams(start_server):
    server = start_server("--checkpoint-seconds", 3600)
    job = server.client().submit(**ENDLESS)
    with grpc.insecure_channel(server.address) as channel:
        stream = JobServiceStub(channel).WatchJob(api.WatchJobRequest(job_id=job.id))
        reached = wait_until(lambda: next(stream).job.progress.evaluations)
        assert server.stop() == 0
        with pytest.raises(grpc.RpcError) as caught:
            list(stream)
    assert caught.value.code() == grpc.StatusCode.UNAVAILABLE
    with server.database() as db:
        assert db.execute("SELECT count(*) FROM checkpoints").fetchone() == (1,)
        assert db.execute("PRAGMA journal_mode").fetchone() == ("wal",)
    server.start()
    assert job.status().nfev >= reached


def test_a_damaged_checkpoint_fails_its_job_alone(start_server):
    server = start_server()
    problem = ENDLESS | {"max_evaluations": 20_000_000, "seed": 1}
    victim, bystander = (server.client().submit(**problem) for _ in range(2))
    wait_until(lambda: victim.status().nfev)
    server.stop()
    with server.database() as db:
        db.execute(
            "UPDATE checkpoints SET run = substr(run, 1, 999) WHERE job_id = ?", (victim.id,)
        )
    server.start()
    with pytest.raises(JobFailed, match="checkpoint: is damaged"):
        victim.result()
    assert_same(bystander.result(), minimize(**problem))


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_full_disk_is_reported_and_harms_no_job(start_server):
    server = start_server("--checkpoint-seconds", 0.05)
    client = server.client(reconnect_seconds=1)
    problem = ENDLESS | {"max_evaluations": 20_000_000, "seed": 1}
    job, remote = client.submit(**problem), client.submit(None, [(0, 1)], max_evaluations=4)
    unlimited = resource.RLIM_INFINITY
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (20_000, unlimited))
    for refused in (lambda: client.submit(**TINY), job.cancel, lambda: remote.work(sphere)):
        with pytest.raises(ServiceError, match="is the disk full") as caught:
            refused()
        assert caught.value.code == grpc.StatusCode.RESOURCE_EXHAUSTED
    wait_until(lambda: "disk full" in job.status().error and job.status().nfev == 20_000_000)
    assert job.status().state == "running"
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    assert_same(job.result(), minimize(**problem))
    remote.work(sphere)
    assert (job.status().error, remote.result().nfev, len(list(client.jobs()))) == ("", 4, 2)


def test_retention_deletes_only_jobs_that_ended(start_server):
    client = start_server("--retention-days", 1e-6).client()
    running = client.submit(**ENDLESS)
    client.submit(**TINY)
    assert wait_until(lambda: [status.id for status in client.jobs()] == [running.id])


def test_a_second_server_is_turned_away_from_the_state_and_the_port(server, tmp_path):
    same_state = pso("serve", "--port", 0, "--state", server.state)
    same_port = pso("serve", "--port", server.port, "--state", tmp_path)
    assert (same_state.returncode, same_port.returncode) == (2, 2)
    assert same_state.stderr == f"error: state: another server is using {server.state}\n"
    assert same_port.stderr.endswith("is it already in use?\n")


def test_a_newer_or_foreign_state_is_refused_and_left_alone(start_server):
    server = start_server()
    server.stop(signal.SIGINT)
    with server.database() as db:
        assert db.execute("PRAGMA user_version").fetchone() == (3,)
        db.execute("PRAGMA user_version = 99")
    path = server.state / "state.sqlite"
    for content, message in (
        (path.read_bytes(), "schema version 99"),
        (b"junk" * 99, "cannot open"),
    ):
        path.write_bytes(content)
        assert message in pso("serve", "--port", 0, "--state", server.state).stderr
        assert path.read_bytes() == content
