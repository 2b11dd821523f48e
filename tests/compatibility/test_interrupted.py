"""Runs and jobs that the first release left inside a batch lose and repeat nothing."""

import json
import warnings
from pathlib import Path

import grpc
import numpy as np
import pytest
from support.interrupted import PROBLEMS, local_arguments
from support.servers import Server
from support.stored import expecting_restart, fields, unpack

from pso_client.v1 import evaluation_service_pb2 as api
from pso_client.v1.evaluation_service_pb2_grpc import EvaluationServiceStub
from pso_core import Optimizer, minimize

pytestmark = pytest.mark.long

FOLDER = Path(__file__).with_name("interrupted-v1")
CHECKPOINTS, STOPPED, CRASHED = (
    json.loads((FOLDER / part / "expected.json").read_text())
    for part in ("checkpoints", "stopped", "crashed")
)
MINIMA = {"plain": 0.0044, "mixed": 3.5392}


def flat(argument):
    return np.hstack(list(argument.values()) if isinstance(argument, dict) else argument).tolist()


def watched(fun, seen):
    return lambda argument: seen.append(flat(argument)) or fun(argument)


@pytest.mark.parametrize("label", [label for label in CHECKPOINTS if "layers" not in label])
def test_a_checkpoint_goes_on_with_its_open_batch(label, tmp_path):
    expected, seen = CHECKPOINTS[label], []
    saved, arguments = expected["saved"], local_arguments(expected["problem"])
    fun, path = arguments.pop("fun"), unpack(FOLDER / "checkpoints" / f"{label}.npz.gz", tmp_path)
    arguments |= {"algorithm": expected["algorithm"], "checkpoint": path}
    with expecting_restart(expected["algorithm"], path):
        assert fields(Optimizer.load(path).result(), saved) == saved
    with expecting_restart(expected["algorithm"], path) as restarts:
        minimize(watched(fun, seen), **arguments, callback=lambda _: True)
    # One call checks the best point.
    assert seen == [saved["x"], *expected["open"]]
    with warnings.catch_warnings(action="error"):
        result = minimize(watched(fun, seen), **arguments)
    assert (result.nfev, len(seen)) == (20_000, 20_000 - saved["nfev"] + 2)
    assert fun(result.params if expected["problem"] == "mixed" else result.x) == result.fun
    assert result.history[: len(saved["history"][:-1])] == [*map(tuple, saved["history"][:-1])]
    assert result.fun <= min(saved["fun"], MINIMA[expected["problem"]] * (1 if restarts else 2))


@pytest.mark.parametrize("label", ["layers-auto-early", "layers-auto-finished"])
def test_a_best_point_that_only_the_old_tolerance_allowed_is_no_success(label, tmp_path):
    path = unpack(FOLDER / "checkpoints" / f"{label}.npz.gz", tmp_path)
    assert CHECKPOINTS[label]["saved"]["feasible"]
    with warnings.catch_warnings(action="ignore"):
        result = minimize(**local_arguments("layers"), checkpoint=path)
    if "finished" in label:
        assert (result.success, result.violation) == (False, pytest.approx(9e-7, rel=1e-3))
    else:
        assert (result.success, result.fun) == (True, pytest.approx(0.27, rel=1e-4))


@pytest.fixture(scope="module")
def upgraded(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    unpack(FOLDER / request.param / "state.sqlite.gz", folder / "state")
    server = Server(folder)
    yield server
    server.close()


def job_named(server, label):
    client = server.client()
    (status,) = client.jobs(labels={"name": label})
    return client.job(status.id)


def finish(job, problem, seen):
    fun, _, called = PROBLEMS[problem]
    job.work(watched(fun, seen), constraints=called, max_points=0)
    result = job.result()
    assert fun(result.params if problem == "mixed" else result.x) == result.fun
    return result


def lease(server, job):
    with grpc.insecure_channel(server.address) as channel:
        request = api.LeasePointsRequest(job_id=job.id, lease_seconds=0.001)
        points = EvaluationServiceStub(channel).LeasePoints(request).points
    return {str(point.id): point.x[:] for point in points}


def unreported(expected):
    return {k: x for k, x in expected["batch"].items() if int(k) not in expected["reported"]}


@pytest.mark.xdist_group("stopped")
@pytest.mark.parametrize("upgraded", ["stopped"], indirect=True)
@pytest.mark.parametrize("label", [label for label in STOPPED if label != "served"])
def test_a_remote_job_keeps_every_acknowledged_result(upgraded, label):
    expected, job, seen = STOPPED[label], job_named(upgraded, label), []
    # That release left the results of the open batch out of the best so far.
    best, stored = job.best(), expected["best"]
    assert (best.nfev, best.nit) == (expected["acknowledged"], stored["nit"])
    if best.x.tolist() in (expected["batch"][str(k)] for k in expected["reported"]):
        assert stored["fun"] is None or (best.violation, best.fun) < (
            stored["violation"],
            stored["fun"],
        )
    else:
        assert fields(best, stored) == stored | {"nfev": best.nfev}
    assert lease(upgraded, job) == unreported(expected)
    fun, keywords, _ = PROBLEMS[expected["problem"]]
    again = upgraded.client().submit(
        None, **keywords, algorithm=label.split("-")[1], request_id=label, labels={"name": label}
    )
    assert again.id == job.id
    if (
        label in ("plain-auto-sample", "mixed-auto-evolution", "mixed-auto-polish")
        or "auto" not in label
    ):
        result = finish(job, expected["problem"], seen)
        assert (result.nfev, len(seen)) == (20_000, 20_000 - expected["acknowledged"])
        if "sample" in label:
            assert not [x for x in expected["batch"].values() if seen.count(x) > 1]
        return
    # Cancelling counts the results of an unfinished batch, each at its own point.
    assert job.cancel().nfev == expected["acknowledged"]
    result = job.result()
    assert fun(result.params if expected["problem"] == "mixed" else result.x) == result.fun


@pytest.mark.xdist_group("stopped")
@pytest.mark.parametrize("upgraded", ["stopped"], indirect=True)
def test_a_served_job_goes_on_and_says_once_that_it_restarted(upgraded):
    job = job_named(upgraded, "served")
    stored = STOPPED["served"]["best"]
    assert fields(job.best(), stored) == fields(job.best(), stored) == stored
    job.resume()
    assert (job.result().nfev, job.result().fun) == (2_000_000, STOPPED["served"]["best"]["fun"])
    events = [entry["event"] for entry in upgraded.log() if entry.get("job") == job.id]
    assert events.count("algorithm restarted") == 1


@pytest.mark.xdist_group("crashed")
@pytest.mark.parametrize("upgraded", ["crashed"], indirect=True)
@pytest.mark.parametrize("label", [label for label in CRASHED if label != "served"])
def test_after_a_crash_only_results_beyond_the_open_batch_are_offered_again(upgraded, label):
    expected, job = CRASHED[label], job_named(upgraded, label)
    offered, kept = lease(upgraded, job), job.best().nfev
    log = [entry for entry in upgraded.log() if entry.get("job") == job.id]
    dropped = sum(entry["count"] for entry in log if entry["event"] == "results offered again")
    if "sample" in label or "flpso" in label:
        assert (offered, dropped) == (unreported(expected), 0)
        return
    assert kept + dropped == expected["best"]["nfev"] + 2
    assert kept > expected.get("stored", 0)
    # A worker that outlived the upgrade reports a point that nobody knows any more.
    with grpc.insecure_channel(upgraded.address) as channel:
        late = api.ReportResultsRequest(job_id=job.id, results=[{"point_id": kept, "values": [-9]}])
        outcomes = EvaluationServiceStub(channel).ReportResults(late).outcomes
    assert outcomes == [api.REPORT_OUTCOME_DUPLICATE]
    if label == "plain-auto-first":
        seen = []
        assert (finish(job, expected["problem"], seen).nfev, len(seen)) == (20_000, 20_000 - kept)
