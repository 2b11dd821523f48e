"""No command writes over a file that it reads, or writes two things to one file."""

import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner
from support import EXAMPLES

from pso_core.fuzzy import Controller
from pso_service.cli.main import main

VARIABLES = "\n[variables]\na = [-5, 5]\n"
FILES = {
    "d.csv": "error,speed,force\n" + "".join(f"{k / 9},{k % 3},{k}\n" for k in range(12)),
    "e.csv": "a,fun\n1,1\n",
    "f.csv": "a,f1,f2\n1,1,0\n",
    "data.toml": 'minimize = "sum((force - a*speed)^2)"\ndata = "d.csv"' + VARIABLES,
    "earlier.toml": 'minimize = "a^2"\nevaluated = "e.csv"' + VARIABLES,
    "front.toml": 'minimize = ["a^2", "(a-1)^2"]' + VARIABLES,
    "token": "secret",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PSO_SERVER", raising=False)
    # The command replaces it, which must not outlast the test.
    monkeypatch.setattr("warnings.showwarning", None)
    for name, text in FILES.items():
        Path(name).write_text(text)
    shutil.copy(EXAMPLES / "positioner.fis", "c.fis")
    Path("link.png").symlink_to("d.csv")
    Path("hard.csv").hardlink_to("d.csv")
    Path("here").symlink_to(".")


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("run data.toml --record d.csv", "--record: is the data file"),
        ("run data.toml --record here/hard.csv", "--record: is the data file"),
        ("run data.toml --plot link.png", "--plot: is the data file"),
        ("run --checkpoint ./data.toml data.toml", "--checkpoint: is the problem file"),
        ("run earlier.toml --record e.csv", "is the evaluated file"),
        ("run front.toml --output f.csv --evaluated f.csv", "--output: is the evaluated file"),
        ("run front.toml --output new.csv --record here/new.csv", "also the file of --output"),
        ("run data.toml --checkpoint new --record new", "also the file of --checkpoint"),
        ("run data.toml --algorithm fatpso -o controller=c.fis --record c.fis", "controller"),
        ("fit d.csv force=a*speed --plot link.png", "--plot: is the data file"),
        ("compare earlier.toml -a pso --output e.csv", "--output: is the evaluated file"),
        ("compare data.toml -a pso --output new.png --plot new.png", "also the file of --output"),
        ("fuzzy learn d.csv --output hard.csv", "is the data file"),
        ("fuzzy export c.fis --format c --output c.fis", "is the controller's file"),
        ("export JOB token --token-file token --server SERVER", "FILE: is the token file"),
    ],
)
def test_a_file_with_two_uses_is_refused_before_any_work(command, cause, request):
    if "SERVER" in command:
        command = command.replace("SERVER", request.getfixturevalue("server").address)
    before, done = contents(), CliRunner().invoke(main, command.split())
    assert (done.exit_code, done.stdout, contents()) == (2, "", before)
    assert cause in done.stderr


def test_a_checkpoint_is_resumed_and_an_old_output_replaced():
    for budget in (5, 9):
        command = f"run earlier.toml --checkpoint run --record r.csv --max-evaluations {budget}"
        assert CliRunner().invoke(main, command.split()).exit_code == 0
        assert len(Path("r.csv").read_text().splitlines()) == 1 + budget


def test_a_controller_that_is_tuned_in_place_is_kept_beside_the_new_one():
    command = "fuzzy tune c.fis --data d.csv --output c.fis --max-evaluations 200 --seed 1"
    for copy in ("c.before1.fis", "c.before2.fis"):
        before, done = Path("c.fis").read_bytes(), CliRunner().invoke(main, command.split())
        assert (done.exit_code, Path(copy).read_bytes()) == (0, before)
        assert copy in done.stderr
    assert Controller.from_fis("c.fis").to_fis() != Controller.from_fis("c.before1.fis").to_fis()
