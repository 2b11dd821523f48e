import asyncio
import math

import grpc
import numpy as np
import psutil
import pytest
import scipy.optimize
from google.rpc import error_details_pb2
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from grpc_status import rpc_status
from support import EXAMPLES, REFERENCE, assert_same, needs_reference, sphere, wait_until

from pso_client import AsyncClient, Client, NotFound, ServerUnavailable, ServiceError
from pso_client.v1 import job_pb2
from pso_client.v1 import job_service_pb2 as api
from pso_client.v1.job_service_pb2_grpc import JobServiceStub
from pso_core import (
    Choice,
    Formula,
    Integer,
    Real,
    benchmarks,
    list_algorithms,
    load_problem,
    minimize,
)
from pso_core.drivers.parallel import usable_cores

RASTRIGIN = benchmarks.get("rastrigin", 30, shift=1)
ENDLESS = {"fun": RASTRIGIN, "algorithm": "pso", "max_evaluations": 10**15}
TINY = {"fun": benchmarks.get("sphere", 2), "algorithm": "pso", "max_evaluations": 100}


@pytest.mark.parametrize(
    "problem",
    [
        {"fun": RASTRIGIN, "algorithm": "fatpso", "max_evaluations": 360_000, "seed": 0},
        {
            "fun": benchmarks.get("quartic_noise", 3, [0.1] * 3, np.eye(3)[::-1], noise_seed=4),
            "seed": 2**64 - 1,
        },
        {
            "fun": benchmarks.get("levy", 4, rotate=0, condition=9, bias=3, init_range=(1, 2)),
            "stall_evaluations": 900,
        },
        {
            "fun": Formula("-sum(x^2)"),
            "bounds": [Integer(-9, 9)] * 3,
            "maximize": True,
            "target": 0.0,
        },
        {"fun": Formula("log(-1 - x[0])"), "bounds": [(0, 1)], "max_evaluations": 50},
        {
            "fun": Formula("sum((v - t)^2) + k * c + r", {"t": [1, 2], "k": 2}),
            "bounds": {
                "v": Real(-5, 5, size=2),
                "c": Choice([0.5, 2.0]),
                "r": Real(1e-3, 1, log=True),
                "tag": Choice(["a", None]),
            },
            "constraints": ["v >= t + 0.1", scipy.optimize.LinearConstraint([1, 1, 0, 0, 0], 4, 4)],
            "x0": {"v": [2, 2], "c": 2.0, "r": 0.5, "tag": "a"},
            "algorithm": "fglt",
            "options": {"w": (0.8, 0.3), "swarm_size": 17, "boundary": "absorb"},
        },
    ],
    ids=range(6),
)
def test_a_served_job_equals_the_local_run(client, problem):
    problem = {"seed": 1} | problem
    job = client.submit(**problem)
    assert_same(job.result(), minimize(**problem))
    assert client.job(job.id).result().to_dict() == job.result().to_dict()


@needs_reference
@pytest.mark.parametrize("path", sorted(REFERENCE.glob("nist/*.toml")), ids=lambda path: path.stem)
def test_nist_problems_give_the_same_result_through_the_server(client, path):
    problem = load_problem(path) | {"seed": 1}
    assert_same(client.submit(**problem).result(), minimize(**problem))


def test_a_drawn_seed_is_reported(client):
    result = client.submit(**TINY).result()
    assert_same(result, minimize(**TINY, seed=result.seed))


def test_watching_shows_progress_and_always_the_end(client, channel):
    job = client.submit(**ENDLESS | {"max_evaluations": 4_000_000})
    seen = list(job.watch())
    assert len(seen) > 3
    assert [s.nfev for s in seen] == sorted(s.nfev for s in seen)
    assert (seen[-1].state, seen[-1].fun) == ("completed", job.result().fun)
    late = list(
        JobServiceStub(channel).WatchJob(api.WatchJobRequest(job_id=job.id, after_revision=2**60))
    )
    assert [response.job.state for response in late] == [job_pb2.JOB_STATE_COMPLETED]


def test_a_watch_resumes_after_a_revision(client, channel):
    job, stub = client.submit(**ENDLESS), JobServiceStub(channel)
    job.pause()
    revision = stub.GetJob(api.GetJobRequest(job_id=job.id)).job.revision
    stream = stub.WatchJob(api.WatchJobRequest(job_id=job.id, after_revision=revision))
    job.resume()
    first = next(stream).job
    assert (first.revision > revision, first.state) == (True, job_pb2.JOB_STATE_RUNNING)
    stream.cancel()


def test_pause_and_resume_change_nothing(client):
    problem = ENDLESS | {"max_evaluations": 20_000_000, "seed": 1}
    job = client.submit(**problem)
    wait_until(lambda: job.status().nfev)
    paused = job.pause()
    client.submit(**TINY).result()
    assert job.status() == job.pause() == paused
    assert RASTRIGIN(job.best().x) == paused.fun == job.history()[-1].fun
    job.resume()
    assert_same(job.result(), minimize(**problem))
    with pytest.raises(ServiceError, match="has ended"):
        job.pause()


def test_cancel_keeps_the_best_point_and_delete_removes_the_job(client):
    job = client.submit(**ENDLESS)
    wait_until(lambda: job.status().nfev)
    with pytest.raises(TimeoutError):
        job.result(timeout=0.05)
    with pytest.raises(ServiceError, match="cancel it first"):
        job.delete()
    assert job.cancel() == job.cancel()
    result = job.result()
    assert (result.stop_reason, result.success, result.fun) == (
        "cancelled",
        False,
        RASTRIGIN(result.x),
    )
    job.delete()
    with pytest.raises(NotFound, match=job.id):
        job.status()


@pytest.mark.long
def test_long_jobs_take_turns_and_a_short_one_gets_through(start_server):
    client = start_server("--slots", 1).client()
    problem = {"fun": RASTRIGIN, "algorithm": "psoa3", "max_evaluations": 1_000_000}
    endless = [client.submit(**ENDLESS) for _ in range(20)]
    assert client.submit(**TINY).result().nfev == 100
    assert wait_until(lambda: all(job.status().nfev for job in endless))
    # With more jobs than stay in memory, this one is checkpointed and rebuilt between its turns.
    assert_same(client.submit(**problem, seed=1).result(), minimize(**problem, seed=1))


def test_listing_is_paged_and_filtered(client, channel):
    label = {"suite": "'; DROP TABLE jobs; --", '$."a': "ü"}
    ids = [client.submit(**TINY, labels=label | {"odd": str(k % 2)}).id for k in range(7)]
    running = client.submit(**ENDLESS, labels=label)
    wait_until(lambda: running.status().nfev and all(client.job(id).status().done for id in ids))
    assert [s.id for s in client.jobs(label | {"odd": "1"})] == ids[5::-2]
    assert [s.id for s in client.jobs(label, ["running"])] == [running.id]
    assert list(client.jobs(label, ["queued"])) == []

    stub, request, pages = (
        JobServiceStub(channel),
        api.ListJobsRequest(page_size=3, labels=label),
        [],
    )
    while not pages or request.page_token:
        response = stub.ListJobs(request)
        pages.append([job.id for job in response.jobs])
        token, request.page_token = request.page_token, response.next_page_token
    assert pages == [[running.id, ids[6], ids[5]], ids[4:1:-1], ids[1::-1]]
    for bad in ({"page_size": -1}, {"page_token": "junk"}, {"page_token": token}):
        with pytest.raises(grpc.RpcError) as caught:
            stub.ListJobs(api.ListJobsRequest(**bad))
        assert caught.value.code() == grpc.StatusCode.INVALID_ARGUMENT


def test_a_request_id_makes_submission_idempotent(client, channel):
    spec = {"objectives": [{"benchmark": {"name": "sphere", "dim": 2}}]}
    submit = JobServiceStub(channel).SubmitJob
    racing = [submit.future(api.SubmitJobRequest(spec=spec, request_id="once")) for _ in range(8)]
    assert len({future.result().job.id for future in racing}) == 1
    with pytest.raises(ServiceError, match="used for another job") as caught:
        client.submit(**TINY, request_id="once")
    assert (caught.value.code, caught.value.reason) == (
        grpc.StatusCode.ALREADY_EXISTS,
        "REQUEST_ID_REUSED",
    )


SPHERE = {"objectives": [{"benchmark": {"name": "sphere"}}]}
FORMULA = {"objectives": [{"formula": "x[0]"}]}


@pytest.mark.parametrize(
    ("spec", "field", "message"),
    [
        ({}, "spec.objectives", "must hold one"),
        ({"objectives": SPHERE["objectives"] * 2}, "spec.objectives", "must all be formulas"),
        (FORMULA, "spec.variables", "are required"),
        (
            FORMULA | {"variables": [{"low": 2, "high": 1}]},
            "spec.variables[0]",
            "low (2.0) is above",
        ),
        (FORMULA | {"variables": [{"low": math.inf}]}, "spec.variables[0]", "got inf"),
        (FORMULA | {"variables": [{"name": "a"}, {"name": "a"}]}, "spec.variables", "different"),
        (FORMULA | {"variables": [{"name": "xx"}]}, "spec.objectives[0].formula", "mean 'xx'"),
        (SPHERE | {"algorithm": "fatspo"}, "spec.algorithm", "did you mean 'fatpso'"),
        (SPHERE | {"algorithm": "€" * 10**6}, "spec.algorithm", "unknown algorithm"),
        (SPHERE | {"options": {"swarm_sise": 5}}, "spec.options", "did you mean 'swarm_size'"),
        (SPHERE | {"options": {"sigma": "big"}}, "spec.options.sigma", "got 'big'"),
        (SPHERE | {"max_evaluations": 0}, "spec.max_evaluations", "got 0"),
        (SPHERE | {"max_seconds": math.nan}, "spec.max_seconds", "got nan"),
        (SPHERE | {"x0": [{"x": [1]}, {"x": [1, 2]}]}, "spec.x0", "real numbers"),
        (SPHERE | {"linear_constraints": [{}]}, "spec.constraints[0]", "needs 30 coefficients"),
        (
            {"objectives": [{"benchmark": {"name": "sfere"}}]},
            "spec.objectives[0].benchmark.name",
            "'sphere'",
        ),
        (
            {"objectives": [{"controller_fit": {}}]},
            "spec.objectives[0].controller_fit.controller",
            "needs",
        ),
    ],
    ids=range(17),
)
def test_bad_specs_get_invalid_argument_with_field_details(channel, spec, field, message):
    with pytest.raises(grpc.RpcError) as caught:
        JobServiceStub(channel).SubmitJob(api.SubmitJobRequest(spec=spec))
    assert caught.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    info, bad = error_details_pb2.ErrorInfo(), error_details_pb2.BadRequest()
    for detail, into in zip(rpc_status.from_call(caught.value).details, (info, bad), strict=True):
        assert detail.Unpack(into)
    assert (info.reason, bad.field_violations[0].field) == ("INVALID_FIELD", field)
    assert message in bad.field_violations[0].description


def test_the_python_client_raises_value_errors(client):
    with pytest.raises(ValueError, match="algorithm: .*did you mean 'fatpso'"):
        client.submit(RASTRIGIN, algorithm="fatspo")
    with pytest.raises(ValueError, match="runs no client code"):
        client.submit(sphere, [(0, 1)])
    with pytest.raises(ValueError, match="runs no callables"):
        client.submit(RASTRIGIN, constraints=sphere)


def test_no_server_is_a_clear_error(start_server):
    stopped = start_server()
    stopped.stop()
    with Client(stopped.address) as client, pytest.raises(ServerUnavailable, match=stopped.address):
        client.submit(RASTRIGIN)


@pytest.mark.long
@pytest.mark.skipif(usable_cores() < 2, reason="a job takes no more threads than cores")
def test_a_job_borrows_idle_slots_and_keeps_its_bits(start_server):
    t = np.linspace(0, 4, 200_000)
    fun = Formula("sum(abs(y - x[0]*exp(-x[1]*t)))", {"t": t, "y": 1 / (1 + t)})
    problem = {"fun": fun, "bounds": [(0, 5)] * 2, "algorithm": "pso", "seed": 1}
    server = start_server("--slots", 2)
    client, process = server.client(), psutil.Process(server.process.pid)
    served = client.submit(**problem, max_evaluations=400).result()
    assert_same(served, minimize(**problem, max_evaluations=400))

    def threads_started(evaluations, job):
        """Helpers last for one slice, so a job that has some keeps starting new ones."""
        seen, until = set(), job.status().nfev + evaluations
        before = {thread.id for thread in process.threads()}
        while job.status().nfev < until:
            seen.update(thread.id for thread in process.threads())
        return len(seen - before)

    job = client.submit(**problem, max_evaluations=10**9)
    alone = threads_started(15_000, job)
    client.submit(**ENDLESS)
    threads_started(1000, job)
    assert alone >= 3 > threads_started(8000, job)


def test_catalogs_health_and_reflection(client, channel):
    assert [(a.name, [o.name for o in a.options]) for a in client.algorithms()] == [
        (a.name, [o.name for o in a.options]) for a in list_algorithms()
    ]
    assert client.benchmarks() == benchmarks.catalog()
    health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
    assert health.status == health.SERVING
    reflected = ProtoReflectionDescriptorDatabase(channel)
    assert "pso.v1.JobService" in reflected.get_services()
    assert reflected.FindFileContainingSymbol("pso.v1.JobSpec").name == "pso/v1/problem.proto"


def test_the_asyncio_client_does_what_the_blocking_one_does(server):
    problem = load_problem(EXAMPLES / "spring.toml") | {"seed": 1}
    search = {"algorithm": "pso", "max_evaluations": 300, "seed": 1}

    async def remote(x):
        await asyncio.sleep(0)
        return sphere(x)

    async def use():
        async with AsyncClient(server.address) as client:
            job = await client.submit(**problem, labels={"by": "asyncio"})
            assert [status async for status in job.watch()][-1].done
            assert_same(await (await client.job(job.id)).result(), minimize(**problem))
            assert [status.id async for status in client.jobs({"by": "asyncio"})] == [job.id]
            await job.delete()
            with pytest.raises(NotFound):
                await job.result()
            endless = await client.submit(**ENDLESS)
            changes = [await endless.pause(), await endless.resume(), await endless.cancel()]
            assert [status.state for status in changes] == ["paused", "running", "cancelled"]
            assert_same(
                await client.minimize(remote, [(0, 1)], **search),
                minimize(sphere, [(0, 1)], **search),
            )
            with pytest.raises(ZeroDivisionError):
                await client.minimize(lambda x: 1 / 0, [(0, 1)], labels={"by": "mistake"})
            assert [s.state async for s in client.jobs({"by": "mistake"})] == ["cancelled"]
            async with client.control_loop("fatpso") as step:
                assert (await step([0.5, 0])).outputs[0] == pytest.approx(-0.2)
                with pytest.raises(ValueError, match="inputs"):
                    await step([0.5])

    asyncio.run(use())
