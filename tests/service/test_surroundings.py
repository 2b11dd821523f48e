"""Silent servers, proxies, platforms' variables, and the conventions of gRPC APIs."""

import asyncio
import base64
import itertools
import json
import math
import os
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest
from grpc_reflection.v1alpha import reflection_pb2
from support import assert_same, pso, run_python, sphere, wait_until

from pso_client import AsyncClient, Client, NotFound, ServerUnavailable
from pso_client.v1.job_service_pb2 import ListJobsRequest, SubmitJobRequest
from pso_client.v1.job_service_pb2_grpc import JobServiceStub
from pso_core import Formula, minimize
from pso_service.jobs import digests

pytestmark = pytest.mark.long

BOX = [(-2, 3)] * 3
RUN = {"algorithm": "pso", "options": {"swarm_size": 6}, "max_evaluations": 60, "seed": 1}
SPHERE = Formula("sum((x - 0.3)^2)")


def freezing(server, calls):
    def fun(x):
        calls.append(x)
        if len(calls) == 20:
            server.process.send_signal(signal.SIGSTOP)
        return sphere(x)

    return fun


def test_minimize_waits_out_a_frozen_server(start_server):
    server, calls = start_server(), []
    with ThreadPoolExecutor() as pool:
        run = pool.submit(server.client(timeout=1).minimize, freezing(server, calls), BOX, **RUN)
        wait_until(lambda: len(calls) >= 20)
        time.sleep(3.5)
        server.process.send_signal(signal.SIGCONT)
    assert_same(run.result(), minimize(sphere, BOX, **RUN))
    assert len(calls) == 60


def test_a_server_that_stays_silent_does_not_cost_the_job(start_server):
    server = start_server()
    with pytest.raises(ServerUnavailable, match="no answer"):
        server.client(timeout=1, reconnect_seconds=1).minimize(freezing(server, []), BOX, **RUN)
    server.process.send_signal(signal.SIGCONT)
    assert [status.state for status in server.client().jobs()] == ["running"]


@pytest.mark.parametrize("endless", [None, math.inf, 1e300])
def test_endless_time_outs_work(server, endless):
    with Client(server.address, timeout=endless, reconnect_seconds=endless) as client:
        assert client.submit(SPHERE, BOX, **RUN).result(timeout=endless).nfev == 60
        assert client.minimize(sphere, BOX, **RUN).nfev == 60


def test_a_bad_row_does_not_poison_a_control_loop(client, server):
    expected = client.evaluate("fatpso", [0.5, 0]).outputs
    with client.control_loop("fatpso") as step:
        for bad in ([math.nan, 0], [1, 2, 3]):
            with pytest.raises(ValueError, match="inputs"):
                step(bad)
            assert np.array_equal(step([0.5, 0]).outputs, expected)

    async def loop():
        async with AsyncClient(server.address) as client, client.control_loop("fatpso") as step:
            with pytest.raises(ValueError, match="inputs"):
                await step([math.nan, 0])
            return (await step([0.5, 0])).outputs

    assert np.array_equal(asyncio.run(loop()), expected)


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_a_proxy_is_not_used_for_loopback(server, host):
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        address = f"http://127.0.0.1:{proxy.getsockname()[1]}"
        plain = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
        proxied = plain | {"https_proxy": address, "http_proxy": address}
        done = pso("list", "--server", f"{host}:{server.port}", env=proxied, timeout=30)
    assert done.returncode == 0


def test_a_platforms_link_variables_do_not_stop_the_server(start_server, tmp_path):
    link = "tcp://127.0.0.1:1"
    assert start_server(PSO_METRICS_PORT=link).is_healthy()
    code = (
        "from pso_service.cli.serve import serve; print(serve.make_context('', []).params['port'])"
    )
    assert run_python(code, PSO_PORT=link).stdout == "50051\n"
    assert pso("serve", "--state", tmp_path, "--checkpoint-seconds", "nan").returncode == 2


def test_page_tokens_are_opaque_and_outlast_a_restart(start_server):
    server = start_server()
    jobs = [server.client().submit(None, BOX) for _ in range(3)]
    stub = JobServiceStub(server.channel())
    token = stub.ListJobs(ListJobsRequest(page_size=1)).next_page_token
    with pytest.raises(ValueError):
        json.loads(base64.urlsafe_b64decode(token))
    server.crash_and_restart()
    page = stub.ListJobs(ListJobsRequest(page_token=token), wait_for_ready=True)
    assert [job.id for job in page.jobs] == [jobs[1].id, jobs[0].id]
    with pytest.raises(grpc.RpcError, match="page_token"):
        stub.ListJobs(ListJobsRequest(page_token="AB"[token[0] == "A"] + token[1:]))


def test_errors_say_what_they_are_about(client):
    with pytest.raises(NotFound) as caught:
        client.job("nope")
    assert caught.value.metadata == {"job_id": "nope", "method": "GetJob"}
    with pytest.raises(ValueError, match=r"3,000,00\d values are past .* \(--max-data-values\)"):
        client.submit(Formula("sum((d - x[0])^2)", {"d": np.zeros(3_000_000)}), BOX)
    with pytest.raises(ValueError, match="labels: .* is not valid Unicode"):
        client.submit(SPHERE, BOX, labels={"file": os.fsdecode(b"caf\xe9")})
    client.submit(None, BOX, labels={"nul": "a\0b"})
    assert [len(list(client.jobs({"nul": text}))) for text in ("a", "a\0b")] == [0, 1]


def test_a_message_past_grpcs_own_limit_names_ours_too(client):
    with pytest.raises(ValueError, match="--max-data-values"):
        client.job("x" * 130 * 2**20)


def test_reflection_answers_as_v1(channel):
    call = channel.stream_stream(
        "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
        reflection_pb2.ServerReflectionRequest.SerializeToString,
        reflection_pb2.ServerReflectionResponse.FromString,
    )
    (answer,) = call(iter([reflection_pb2.ServerReflectionRequest(list_services="")]))
    assert "pso.v1.JobService" in [s.name for s in answer.list_services_response.service]


def test_a_requests_digest_is_the_same_on_every_protobuf_runtime():
    spec = {"objectives": [{"remote": {}}], "seed": 0, "data": {"t": {"values": [1]}, "t2": {}}}
    request = SubmitJobRequest(spec=spec, labels={"run": "", "run_id": "7", "team": "é", "": "x"})
    request.spec.options.update({"c": 1, "c1": [None, {"b": 0, "a": "", "ab": False}]})
    code = f"""
import hashlib
from pso_service.jobs import digests
request = digests.SubmitJobRequest.FromString({request.SerializeToString()})
print(digests.digest(request).hex())
print(hashlib.sha256(request.SerializeToString(deterministic=True)).hexdigest())
"""
    for runtime in ("python", "upb"):
        new, old = run_python(code, PROTOCOL_BUFFERS_PYTHON_IMPLEMENTATION=runtime).stdout.split()
        assert new == digests.digest(request).hex()
        assert digests.matches(request, bytes.fromhex(old), 1)
    request.labels["run"] = "other"
    assert not digests.matches(request, bytes.fromhex(old), 1)


def test_commands_take_prefixes_several_jobs_and_short_counts(start_server, tmp_path):
    server = start_server()
    environment = os.environ | {"PSO_SERVER": server.address}
    jobs = [server.client().submit(None, BOX, labels={"note": "字" * 99}) for _ in range(17)]
    ids = sorted(job.id for job in jobs)
    shared = next(a[0] for a, b in itertools.pairwise(ids) if a[0] == b[0])
    assert "several ids" in pso("get", shared, env=environment).stderr
    done = pso("cancel", ids[0][:8], "nope", ids[1], "--json", env=environment)
    assert (done.returncode, [job["id"] for job in json.loads(done.stdout)["jobs"]]) == (1, ids[:2])
    pso("submit", "--benchmark", "sphere", "--max-evaluations", "1e4", "--watch", env=environment)
    header, newest, *rest = pso("list", env=environment).stdout.splitlines()
    assert header.split()[:7] == ["id", "state", "evaluations", "failed", "best", "age", "ran"]
    assert newest.split()[1:4] == ["completed", "10000/10000", "0"]
    assert max(len(line) + line.count("字") for line in (header, newest, *rest)) <= 80
    (tmp_path / "data.csv").write_text("t,y\n1,2\n2,4\n3,6.1\n")
    fitted = pso("fit", tmp_path / "data.csv", "y = a*t", "--json", env=environment)
    assert json.loads(fitted.stdout)["id"] == next(server.client().jobs()).id
    assert pso("run", "--benchmark", "sphere", "--max-evaluations", "1.5").returncode == 2


def test_running_out_of_memory_is_one_line():
    code = """
import sys
from pso_service.cli import main, run
def minimize(**_): raise MemoryError
run.minimize = minimize
try: main.main(["run", "--benchmark", "sphere"])
except SystemExit as ending: print(ending.code)
"""
    done = run_python(code)
    assert (done.stdout, done.stderr) == ("1\n", "error: out of memory\n")
