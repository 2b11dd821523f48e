"""A remote job keeps every evaluation, in either mode, and can be built on."""

import csv
import io
import json
import math
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support import assert_same, pso, sphere, wait_until
from support.raw_worker import ACCEPTED, DUPLICATE, RawWorker
from support.stored import altered

from pso_client import ServiceError
from pso_client.v1 import job_pb2
from pso_client.v1.job_service_pb2 import GetJobRequest, ListEvaluationsRequest
from pso_client.v1.job_service_pb2_grpc import JobServiceStub
from pso_core import Choice, Formula, Integer, Optimizer, minimize

pytestmark = pytest.mark.long

BOX = [(-2, 3)] * 3
SWARM = {"algorithm": "pso", "options": {"swarm_size": 6}, "seed": 1}
SPHERE = Formula("sum((x - 0.3)^2)")


def noise_of(seed):
    noise = np.random.default_rng(seed)
    return lambda x: sphere(x) + noise.normal()


@pytest.mark.parametrize(
    "make",
    [
        lambda: {"asynchronous": True},
        lambda: {"asynchronous": True, **SWARM, "constraints": lambda x: 1 - x[0]},
        lambda: {"fun": noise_of(1), "noisy": True},
        lambda: {"stall_evaluations": "auto"},
        lambda: {"bounds": [Integer(0, 3)] * 3},
        lambda: {"constraints": ["x[1] >= 1", lambda x: 1 - x[0]], "keep_feasible": True},
        lambda: {"constraints": LinearConstraint([1, 1, 0], 2, np.inf, keep_feasible=True)},
        lambda: {"constraints": NonlinearConstraint(sum, 2, 9, keep_feasible=True)},
        lambda: {"constraints": "x[0] >= 4", "keep_feasible": True},
        lambda: {"evaluated": ([[1, 0, 0], [0, 1, 2]], [0.67, math.nan]), "constraints": sum},
        lambda: {"evaluated": ([[0.3, 0.3, 0.3], [1, 0, 0]], [0, 0.67], [[5], [-1]])},
        lambda: {"fun": lambda x: 1 / 0, "on_error": "skip"},
        lambda: {"constraints": "log(x[0]) <= 0"},
    ],
    ids=range(13),
)
def test_every_mode_is_served_with_the_local_result_and_record(client, make):
    def problem():
        return {"fun": sphere, "bounds": BOX, "max_evaluations": 300, "seed": 1} | make()

    served, local = client.minimize(**problem(), record=True), minimize(**problem(), record=True)
    assert_same(served, local)
    for field in ("id", "x", "fun", "violation", "failure"):
        np.testing.assert_equal(
            getattr(served.evaluations, field), getattr(local.evaluations, field)
        )


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        ({"bounds": [Integer(0, 3)] * 2}, "exhausted"),
        ({"bounds": BOX, "stall_evaluations": "auto"}, "converged"),
        ({"bounds": BOX, "constraints": "x[0] >= 4", "keep_feasible": True}, "infeasible"),
    ],
)
def test_new_reasons_reach_older_clients_as_one_that_they_know(client, channel, problem, reason):
    job = client.submit(SPHERE, **problem, seed=1)
    assert_same(job.result(), minimize(SPHERE, **problem, seed=1))
    result = JobServiceStub(channel).GetJob(GetJobRequest(job_id=job.id)).job.result
    assert (result.stop_name, result.stop_reason) == (reason, job_pb2.STOP_REASON_STALL_EVALUATIONS)


@pytest.mark.parametrize("change", [None, "revision"])
def test_an_asynchronous_job_outlives_kills_with_points_in_flight(start_server, change):
    server = start_server("--checkpoint-seconds", 3600)
    run = {"bounds": BOX, "asynchronous": True, "max_evaluations": 150, "seed": 1}
    job, twin = server.client().submit(None, **run), Optimizer(**run)
    worker, out = RawWorker(server.channel(), job, "w"), []
    for step in range(150):
        if len(out) < min(5, 150 - step):
            out += (new := worker.lease(max_points=5 - len(out)).points)
            suggested = [twin.suggest().x.tolist() for _ in new]
            assert change or suggested == [point.x for point in new]
        if step in (0, 40, 90):
            server.stop(signal.SIGKILL if step < 90 else signal.SIGTERM)
            with server.database() as database:
                ((saved,),) = database.execute("SELECT run FROM checkpoints")
                if change:
                    database.execute("UPDATE checkpoints SET run = ?", [altered(saved, revision=0)])
            server.start()
            assert worker.keep(out).held
        point = out.pop(step % len(out))
        assert worker.report([point, point]) == [ACCEPTED, DUPLICATE]
        twin.report(point.id, sphere(point.x))
    record = job.evaluations()
    assert (record.id.tolist(), set(record.worker)) == (list(range(150)), {"w"})
    assert record.fun.tolist() == [*map(sphere, record.x)]
    assert job.result().fun == record.fun.min()
    assert change or job.result().to_dict() == twin.result().to_dict()


def test_evaluations_come_in_pages_and_as_csv_that_starts_another_job(
    client, server, channel, tmp_path
):
    space = {"a": (0, 1), "kind": Choice(["=x", "\x1b[2J"])}
    job = client.submit(None, space, max_evaluations=25, **SWARM)
    job.work(lambda p: p["a"] + 1 / (p["a"] > 0.2), on_error="skip")
    request, sizes = ListEvaluationsRequest(job_id=job.id, page_size=10), []
    while request.page_token or not sizes:
        page = JobServiceStub(channel).ListEvaluations(request)
        request.page_token = page.next_page_token
        sizes.append(len(page.evaluations))
    assert sizes == [10, 10, 5]
    flags = ["--server", server.address]
    text = pso("export", job.id[:10], *flags).stdout
    rows = list(csv.DictReader(io.StringIO(text)))
    assert {row["failure"] for row in rows} == {"", "ZeroDivisionError: division by zero"}
    assert {row["kind"] for row in rows} == {"'=x", "\\x1b[2J"}
    assert all(row["worker"] and float(row["seconds"]) >= 0 for row in rows)
    pso("export", job.id, tmp_path / "out.csv", *flags)
    assert (tmp_path / "out.csv").read_text() == text
    later = client.submit(None, space, evaluated=tmp_path / "out.csv")
    assert (later.best().params, later.status().nfev) == (job.result().params, 0)
    assert len(later.spec().evaluated) == 25
    assert "no remote objective" in pso("export", client.submit(SPHERE, BOX).id, *flags).stderr


@pytest.mark.parametrize("search", [{"seed": 1}, SWARM, {"seed": 1, "asynchronous": True}])
@pytest.mark.parametrize("is_remote", [False, True])
def test_an_extension_goes_on_as_a_local_checkpoint_does(client, search, is_remote, tmp_path):
    job = client.submit(None if is_remote else SPHERE, BOX, max_evaluations=40, **search)
    for budget in (40, 100, 900):
        assert job.extend(budget).max_evaluations == budget
        if is_remote:
            job.work(SPHERE)
        local = minimize(SPHERE, BOX, max_evaluations=budget, checkpoint=tmp_path / "run", **search)
        assert_same(job.result(), local)
    assert (job.spec().max_evaluations, job.extend(900).state) == (900, "completed")
    assert not is_remote or len(job.evaluations()) == 900
    with pytest.raises(ValueError, match="max_evaluations"):
        job.extend(899)


def test_open_cancelled_and_timed_out_jobs_extend_but_a_solved_one_says_why_not(
    client, server, channel
):
    job = client.submit(None, BOX, max_evaluations=12, **SWARM)
    worker = RawWorker(channel, job)
    points = worker.lease().points
    worker.report(points[2:4])
    assert job.extend(20).state == "running"
    job.cancel()
    done = pso("extend", job.id, "3e1", "--json", "--server", server.address)
    assert json.loads(done.stdout).items() >= {"state": "running", "max_evaluations": 30}.items()
    assert worker.report(points[:3]) == [ACCEPTED, ACCEPTED, DUPLICATE]
    job.work(sphere)
    assert job.evaluations().id.tolist() == list(range(30))

    timed = client.submit(SPHERE, BOX, max_evaluations=10**12, max_seconds=0.05, **SWARM)
    first = timed.result().nfev
    timed.extend(10**12)
    assert timed.result().nfev > first
    solved = client.submit(SPHERE, BOX, target=0.1)
    solved.result()
    with pytest.raises(ServiceError, match="the target is reached"):
        solved.extend(10**6)


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_job_that_failed_on_its_checkpoint_extends_from_its_evaluations(
    start_server, asynchronous
):
    server, seen = start_server(), []
    job = server.client().submit(None, BOX, max_evaluations=50, asynchronous=asynchronous, **SWARM)
    with pytest.raises(ZeroDivisionError):
        job.work(lambda x: sphere(x) + 0 / (seen.append(x) or len(seen) <= 20))
    server.stop()
    with server.database() as database:
        database.execute("UPDATE checkpoints SET run = x'00'")
    server.start()
    wait_until(lambda: job.status().state == "failed")
    assert (len(job.evaluations()), job.extend(60).nfev) == (20, 20)
    job.work(sphere)
    record = job.evaluations()
    assert (len({*record.id}), job.result().nfev, job.result().fun) == (60, 60, record.fun.min())


def test_get_shows_the_spec_the_results_within_a_batch_and_who_holds_what(client, server, channel):
    job = client.submit(None, {"span": (-2, 3)}, constraints="span <= 2.5", **SWARM)
    worker = RawWorker(channel, job, "bench\x1b7")
    points = worker.lease(max_points=4).points
    worker.report(points[1:])
    text = pso("get", job.id, "--server", server.address).stdout
    for part in (
        "span <= 2.5",
        "swarm_size=6",
        "3 of this batch done, 1 out, 2 waiting",
        "bench\\x1b7",
    ):
        assert part in text
    data = json.loads(pso("get", job.id, "--json", "--server", server.address).stdout)
    assert (data["nfev"], data["fun"]) == (3, min(sphere(p.x) for p in points[1:]))
    assert data["spec"]["variables"] == [{"name": "span", "low": -2, "high": 3}]
    assert [(p["id"], p["x"]) for p in data["open_points"]["held"]] == [(0, points[0].x)]


def test_ctrl_c_leaves_a_job_with_a_request_id_open(client):
    calls = []

    def fun(x):
        if len(calls) == 15:
            calls.append(x)
            raise KeyboardInterrupt
        return calls.append(x) or sphere(x)

    run = {**SWARM, "max_evaluations": 40}
    cut = client.minimize(fun, BOX, request_id="interrupted", **run)
    assert (cut.stop_reason, cut.nfev, cut.success) == ("interrupted", 15, False)
    assert_same(
        client.minimize(fun, BOX, request_id="interrupted", **run), minimize(sphere, BOX, **run)
    )
    assert len(calls) == 42


def test_idle_workers_are_pointed_out_once(client):
    with ThreadPoolExecutor(40) as pool, pytest.warns(UserWarning, match="asynchronous") as caught:
        client.minimize(sphere, BOX, workers=pool, max_evaluations=120, **SWARM)
    assert len(caught) == 1


def test_looking_at_a_paused_job_spends_none_of_its_time(client, channel):
    job = client.submit(None, BOX, max_evaluations=30, max_seconds=3, **SWARM)
    RawWorker(channel, job).lease(lease_seconds=0.01)
    paused = job.pause()
    job.best()
    time.sleep(3.1)
    assert job.resume().seconds < paused.seconds + 1
