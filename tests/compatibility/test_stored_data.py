"""What earlier releases stored must open whole, and finish."""

import json
from pathlib import Path

import pytest
from support import EXAMPLES
from support.stored import expecting_restart, fields, unpack

from pso_client import ServiceError
from pso_core import Formula, Optimizer
from pso_core.fuzzy import Controller
from pso_core.runs.saved_run import VERSION
from pso_service.store.database import MIGRATIONS

HERE = Path(__file__).parent
FUN = Formula("sum((v - 1)^2 + 1 - cos(6*v)) + abs(n - 3) + c")


def test_todays_formats_have_fixtures():
    assert (HERE / f"runs-v{VERSION}").is_dir()
    assert (HERE / f"state-v{len(MIGRATIONS)}").is_dir()


@pytest.mark.parametrize(
    "path", sorted(HERE.glob("runs-v*/*.gz")), ids=lambda p: f"{p.parent.name}/{p.name}"
)
def test_a_saved_run_opens_and_finishes(path, tmp_path):
    algorithm = path.name.partition(".")[0]
    expected = json.loads((path.parent / "expected.json").read_text())[algorithm]
    path = unpack(path, tmp_path)
    with expecting_restart(algorithm, path) as restarts:
        optimizer = Optimizer.load(path)
    assert fields(optimizer.result(), expected["saved"]) == expected["saved"]
    while not optimizer.done:
        optimizer.tell([FUN(optimizer.params(point)) for point in optimizer.ask()])
    result = optimizer.result()
    assert (result.nfev, result.feasible) == (2000, True)
    if restarts:
        assert result.fun < expected["saved"]["fun"]
    else:
        assert result.fun == expected["final"]
        assert fields(result, expected.get("result", {})) == expected.get("result", {})


@pytest.mark.parametrize("folder", sorted(HERE.glob("state-v*")), ids=lambda path: path.name)
def test_a_state_directory_opens_and_its_jobs_finish(folder, tmp_path, start_server):
    unpack(folder / "state.sqlite.gz", tmp_path / "server0" / "state")
    issued = json.loads(path.read_text()) if (path := folder / "tokens.json").exists() else {}
    server, evaluated = start_server(), []
    client = server.client(token=issued.pop("admin", None))
    for name, token in issued.items():
        with pytest.raises(ServiceError, match="removed" if name == "removed" else f"role {name}"):
            server.client(token=token).delete_controller("positioner")
    statuses = {status.labels["name"]: status for status in client.jobs()}
    jobs = {name: client.job(status.id) for name, status in statuses.items()}
    assert (statuses["paused"].state, statuses["paused"].nfev > 0) == ("paused", True)
    jobs["paused"].resume()
    jobs["remote"].work(lambda params: evaluated.append(1) or FUN(params), max_points=0)
    assert len(evaluated) == 2000 - 15
    expected = json.loads((folder / "expected.json").read_text())
    assert {name: fields(job.result(), expected[name]) for name, job in jobs.items()} == expected
    assert client.controller("positioner") == Controller.from_fis(EXAMPLES / "positioner.fis")
