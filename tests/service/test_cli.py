import json
import os
import pty
import re
import subprocess
import sys

import numpy as np
import pytest
from support import EXAMPLES, PSO, ROOT, pso, run_python

from pso_core import benchmarks, list_algorithms, minimize
from pso_core.fuzzy import Controller

JOB = ["--benchmark", "rastrigin", "--dim", 5, "--shift", 1, "--algorithm", "pso", "--seed", 0]
FIS = EXAMPLES / "positioner.fis"


def data(*arguments):
    done = pso(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_demo_streams_a_fatpso_job():
    done = subprocess.run(
        [sys.executable, ROOT / "scripts/demo.py"], capture_output=True, text=True, check=True
    )
    assert "360,000 of 360,000 evaluations" in done.stderr
    assert float(done.stdout.split("best value")[1].split()[0]) < 1e-4


def test_run_and_submit_print_the_librarys_result(server, tmp_path):
    wanted = minimize(
        benchmarks.get("rastrigin", 5, 1), algorithm="pso", options={"w": [0.9, 0.4]}, seed=0
    )
    job = [*JOB, "-o", "w=[0.9,0.4]"]
    assert data("run", *job, "--plot", tmp_path / "curve.png") == wanted.to_dict()
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    served = data("submit", *job, "--watch", "--server", server.address)
    assert served == wanted.to_dict() | {"id": served["id"]}
    assert data("get", served["id"], "--server", server.address).items() >= served.items()


def test_a_jobs_life_on_the_command_line(server):
    at = ["--server", server.address]
    job = pso(
        "submit", *JOB, "--max-evaluations", 10**15, "--label", "cli=\x1b[2J", *at
    ).stdout.strip()
    assert [data(verb, job, *at)["state"] for verb in ("pause", "resume", "cancel")] == [
        "paused", "running", "cancelled",
    ]  # fmt: skip
    listing = pso("list", "--label", "cli=\x1b[2J", "--state", "cancelled", *at).stdout
    assert job in listing
    assert "cli=\\x1b[2J" in listing
    assert [pso(verb, job, *at).returncode for verb in ("watch", "delete", "get")] == [1, 0, 1]


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    subprocess.run(["stty", "cols", "100", "rows", "30"], stdin=theirs, check=True)
    subprocess.run(
        [*PSO, "run", *map(str, JOB)], stderr=theirs, stdout=subprocess.DEVNULL, check=True
    )
    assert "100%|" in os.read(ours, 10_000).decode()
    for end in (ours, theirs):
        os.close(end)


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["run", "--benchmark", "rastrign"], 2, "did you mean 'rastrigin'"),
        (["run", *JOB, "-o", "swarm=3"], 2, "did you mean 'swarm_size'"),
        (["run", *JOB, "--box", "1", "-1"], 2, "box: must be (low, high)"),
        (["run", *JOB, "--plot", "a.doc"], 2, "must end in"),
        (["run"], 2, "either a problem file"),
        (["run", FIS], 2, "at line 16"),
        (["sumbit"], 2, "did you mean 'submit'"),
        (["fuzzy", "eval", "missing.fis", 1], 2, "missing.fis: No such file"),
        (["fuzzy", "eval", FIS, 1], 2, "need a value for each"),
        (["run", *JOB, "--target", -1], 1, ""),
        (["list", "--server", ""], 2, "needs a server's HOST:PORT"),
    ],
    ids=range(11),
)
def test_failures_get_a_message_and_an_exit_code(arguments, code, message):
    done = pso(*arguments)
    assert (done.returncode, "Traceback" in done.stderr) == (code, False)
    assert message in done.stderr


@pytest.mark.parametrize(
    "arguments",
    [
        ["get", os.fsdecode(b"caf\xe9")],
        ["fuzzy", "delete", os.fsdecode(b"caf\xe9")],
        ["submit", *JOB, "-o", f"swarm_size={10**400}"],
    ],
    ids=range(3),
)
def test_what_the_wire_cannot_carry_is_bad_input(server, arguments):
    done = pso(*arguments, "--server", server.address)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)


def test_a_record_does_not_replace_the_results_that_the_run_starts_from(tmp_path):
    run = ["run", *JOB, "--max-evaluations", 20, "--record", file := tmp_path / "all.csv"]
    pso(*run)
    paid_for = file.read_text()
    assert (pso(*run, "--evaluated", file).returncode, file.read_text()) == (2, paid_for)


def test_no_server_is_one_line(start_server):
    stopped = start_server()
    stopped.stop()
    done = pso("submit", *JOB, "--server", stopped.address)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert f"no answer from '{stopped.address}'" in done.stderr


@pytest.mark.parametrize(
    ("module", "extra", "flag"),
    [("matplotlib", "plot", "--plot=a.png"), ("distributed", "dask", "--dask=127.0.0.1:0")],
)
def test_a_missing_extra_says_what_to_install(module, extra, flag):
    code = f"""
import sys
sys.modules[{module!r}] = None
from pso_service.cli.main import main
try:
    main(["compare", "-a", "pso", "-b", "sphere", {flag!r}])
except SystemExit as exit:
    print(exit.code)
"""
    done = run_python(code)
    assert (done.stdout, f'pip install ".[{extra}]"' in done.stderr) == ("1\n", True)


def test_catalogs(server):
    listed = data("algorithms", "--server", server.address)
    assert listed == data("algorithms")
    assert [info["name"] for info in listed["algorithms"]] == [a.name for a in list_algorithms()]
    assert "max_age=19" in pso("algorithms").stdout
    assert "inertia" in pso("algorithms", "fglt").stdout
    assert "-5.12 to 5.12" in pso("benchmarks").stdout


def test_compare_prints_writes_and_draws(tmp_path):
    files = ["--output", tmp_path / "out.csv", "--plot", tmp_path / "out.png"]
    problems = [EXAMPLES / "spring.toml", "-b", "sphere", "--dim", 3, "--shift", 1]
    done = pso(
        "compare", "-a", "cmaes,clpso", *problems, "--seeds", 6, "--max-evaluations", 2000, *files
    )
    assert "worse" in done.stdout
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 5
    assert (tmp_path / "out.png").stat().st_size > 10_000


def test_the_fuzzy_commands(server, tmp_path):
    controller, at = Controller.from_fis(FIS), ["--server", server.address]
    assert data("fuzzy", "eval", FIS, -0.5, 1)["outputs"] == controller.evaluate([-0.5, 1]).tolist()
    assert "warning: input 'error' is out of range" in pso("fuzzy", "eval", FIS, 9, 0).stderr
    assert "if error is zero and speed is still" in pso("fuzzy", "explain", FIS, 0, 0).stdout
    assert pso("fuzzy", "plot", FIS, "--output", tmp_path / "a.png").returncode == 0

    rows = np.random.default_rng(0).uniform(-2, 2, (50, 2))
    np.savetxt(
        tmp_path / "d.csv", np.c_[rows @ [2, -1], rows], delimiter=";", header="force;error;speed"
    )
    printed = pso("fuzzy", "eval", FIS, "--data", tmp_path / "d.csv").stdout.splitlines()
    assert np.array_equal(np.loadtxt(printed[1:], delimiter=",")[:, 2:], controller.evaluate(rows))
    tuning = [
        "--data",
        tmp_path / "d.csv",
        "--output",
        tmp_path / "t.fis",
        "--max-evaluations",
        2000,
        "--seed",
        1,
    ]
    report = data("fuzzy", "tune", FIS, *tuning)
    assert report["cost"] < report["initial_cost"]
    assert Controller.from_fis(tmp_path / "t.fis") != controller

    pso("fuzzy", "store", "cli", FIS, *at)
    assert data("fuzzy", "tune", "cli", *tuning, *at) == report
    pso("fuzzy", "delete", "cli", *at)
    assert "cli" not in [info["id"] for info in data("fuzzy", "list", *at)["controllers"]]


def test_get_says_which_variables_mattered(server, client):
    job = client.submit(
        None, {"b": (0, 1), "a": (0, 1)}, algorithm="pso", max_evaluations=60, seed=1
    )
    job.work(lambda p: 3 * p["a"] + p["b"], max_points=0)
    get = ["get", job.id, "--server", server.address]
    assert data(*get)["importance"]["shares"] == pytest.approx({"a": 0.9, "b": 0.1}, abs=0.06)
    assert re.search(r"what mattered +a \d\d%, b \d+%", pso(*get).stdout)
