"""Runs and jobs of every kind that the second release left unfinished lose and repeat nothing."""

import json
import warnings
from pathlib import Path

import pytest
from support import every_kind, streams, wait_until
from support.every_kind import KINDS, REMOTE
from support.interrupted import rugged
from support.servers import Server
from support.stored import fields, unpack

from pso_core import Optimizer, Result

pytestmark = pytest.mark.long

FOLDER = Path(__file__).with_name("interrupted-v2")
CHECKPOINTS, PENDING, STOPPED, CRASHED = (
    json.loads((FOLDER / part / "expected.json").read_text())
    for part in ("checkpoints", "pending", "stopped", "crashed")
)


@pytest.mark.parametrize("label", CHECKPOINTS)
def test_a_checkpoint_finishes(label, tmp_path):
    expected, calls = CHECKPOINTS[label], []
    name, final = expected["kind"], expected["final"]
    path = unpack(FOLDER / "checkpoints" / f"{label}.npz.gz", tmp_path)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = every_kind.run(name, calls, checkpoint=path)
    assert result.success
    if isinstance(result, Result):
        assert sum(row.evaluations for row in result.searches) == result.nfev
    assert result.stop_reason == final["stop_reason"]
    if not any("restarts from the best point" in str(each.message) for each in caught):
        assert fields(result, final) == final
    elif result.stop_reason != "converged":
        assert result.nfev == final["nfev"]
    if calls and name != "code-fit":
        # One call checks the best point.
        assert len(calls) == result.nfev - expected["nfev"] + 1
    if name == "recorded":
        assert len(result.evaluations) == result.nfev


@pytest.mark.filterwarnings("ignore:.*restarts from the best point")
def test_an_optimizer_keeps_the_points_that_are_out(tmp_path):
    optimizer = Optimizer.load(unpack(FOLDER / "pending" / "pending.npz.gz", tmp_path))
    assert fields(optimizer.result(), PENDING["saved"]) == PENDING["saved"]
    assert {str(trial.id): trial.x.tolist() for trial in optimizer.pending} == PENDING["pending"]
    for trial in optimizer.pending:
        optimizer.report(trial.id, rugged(trial.x))
    streams.drive(optimizer, rugged)
    assert len(optimizer.result().evaluations) == optimizer.result().nfev == 1500


@pytest.fixture(
    scope="module",
    params=[pytest.param(p, marks=pytest.mark.xdist_group(p)) for p in ("stopped", "crashed")],
)
def upgraded(request, tmp_path_factory):
    """The jobs by name, and what is expected of them."""
    folder = tmp_path_factory.mktemp(request.param)
    unpack(FOLDER / request.param / "state.sqlite.gz", folder / "state")
    server = Server(folder)
    client = server.client()
    jobs = {status.labels["name"]: client.job(status.id) for status in client.jobs()}
    yield jobs, STOPPED if request.param == "stopped" else CRASHED
    server.close()


@pytest.mark.parametrize("name", REMOTE)
def test_a_remote_job_keeps_every_acknowledged_result(upgraded, name):
    job, expected, calls = upgraded[0][name], upgraded[1][name], []
    best = job.best()
    if upgraded[1] is CRASHED:
        # The journal has every result, but not where the batches ended.
        expected = {field: value for field, value in expected.items() if field != "nit"}
    assert fields(best, expected) == expected
    assert len(job.evaluations()) == best.nfev == 151
    with pytest.raises(every_kind.Crash):
        job.work(every_kind.counted(KINDS[name][1]["fun"], calls, 60))
    assert job.cancel().nfev == len(job.evaluations()) == 211


@pytest.mark.parametrize("name", ["benchmark", "formulas", "tuner"])
def test_a_paused_job_goes_on(upgraded, name):
    job, stored = upgraded[0][name], upgraded[1][name]["nfev"]
    assert job.status().nfev == stored > 0
    job.resume()
    wait_until(lambda: job.status().nfev > stored)
    assert job.cancel().state == "cancelled"


def test_a_finished_fit_keeps_its_result(upgraded):
    assert fields(upgraded[0]["fit"].result(), upgraded[1]["fit"]) == upgraded[1]["fit"]
