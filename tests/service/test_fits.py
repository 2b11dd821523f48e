"""Fits and open bounds, served and on the command line."""

import asyncio
import json

import numpy as np
import pytest
from support import pso

from pso_client import AsyncClient
from pso_core import FitWarning, Formula, fit, minimize

MODEL = "v = top*s/(half + s)"
S = np.geomspace(1e-6, 1e-3, 25)
DATA = {"s": S, "v": 240 * S / (4e-5 + S) + np.random.default_rng(3).normal(size=len(S))}


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "rates.csv"
    np.savetxt(path, np.c_[S, DATA["v"]], delimiter=",", header="s,v\nmol/l,1/s", comments="")
    return path


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"x0": {"half": 1e-4}, "bounds": {"top": (0, None)}},
        {"sigma": 1 + 100 * S, "absolute_sigma": True},
        {"loss": "huber"},
        {"constraints": ["top*half <= 0.009"]},
    ],
)
def test_a_served_fit_is_the_local_one(client, keywords):
    wanted = fit(MODEL, DATA, seed=1, **keywords)
    served = client.fit(MODEL, DATA, seed=1, **keywords).result()
    assert served.to_dict() == wanted.to_dict() and str(served) == str(wanted)
    assert served.covariance.tolist() == wanted.covariance.tolist()


def test_counts_and_text_reach_the_server(client):
    data = {"s": S, "kind": ["wild", "mutant"] * 12 + ["wild"], "v": DATA["v"].round().clip(0)}
    model, new = f"{MODEL} + more*(kind == 'mutant')", {"s": [1e-4], "kind": ["mutant"]}
    wanted = fit(model, data, loss="poisson", seed=1)
    served = client.fit(model, data, loss="poisson", seed=1).result()
    assert served.to_dict() == wanted.to_dict() and served.derive("top") == wanted.derive("top")
    assert np.array_equal(served.predict(new).prediction, wanted.predict(new).prediction)


def test_a_served_fit_that_is_no_answer_says_so(client):
    with pytest.warns(FitWarning, match="identity"):
        result = client.fit("v = a*v + b*s", DATA, seed=1).result()
    assert not result.success and result.message.count("no answer") == 1


def test_the_async_client_fits_and_warns(server):
    async def main():
        async with AsyncClient(server.address) as client:
            job = await client.fit(MODEL, DATA, bounds={"top": (0, 200)}, seed=1)
            return await job.result()

    with pytest.warns(FitWarning, match="top"):
        assert asyncio.run(main()).params["top"] == 200


@pytest.mark.parametrize(
    ("text", "reason"), [("(a + 7)^2 + (b/1e5 - 1)^2", "max_evaluations"), ("a^2 - b", "unbounded")]
)
def test_open_ends_reach_the_server(client, text, reason):
    search = {"x0": {"a": 1.0, "b": 3e4}, "max_evaluations": 1500, "seed": 1}
    wanted = minimize(Formula(text), **search).to_dict()
    assert wanted["stop_reason"] == reason
    assert client.submit(Formula(text), **search).result().to_dict() == wanted
    assert client.minimize(Formula(text), **search).to_dict() == wanted


def test_the_command_prints_the_librarys_fit(server, file, tmp_path):
    wanted = fit(MODEL, DATA, seed=1)
    done = pso("fit", file, MODEL, "--seed", 1, "--plot", tmp_path / "fit.png")
    assert done.returncode == 0 and str(wanted) in done.stdout
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    for where in ([], ["--server", server.address]):
        printed = json.loads(pso("fit", file, MODEL, "--seed", 1, "--json", *where).stdout)
        assert printed.items() >= wanted.to_dict().items()
        assert printed["stderr"] == wanted.stderr


def test_the_commands_flags_reach_the_fit(file):
    flags = ["--bound", "top=:200", "--start", "half=1e-4", "--fix", "c=2", "--sigma", "1 + s"]
    done = pso("fit", file, f"{MODEL} + c", "--seed", 1, "--json", *flags)
    with pytest.warns(FitWarning):
        wanted = fit(
            f"{MODEL} + c", DATA, bounds={"top": (None, 200), "c": 2}, x0={"half": 1e-4},
            sigma="1 + s", seed=1,
        )  # fmt: skip
    assert json.loads(done.stdout) == wanted.to_dict() and "top" in done.stderr


def test_a_mistyped_column_is_refused(file):
    done = pso("fit", file, "rate = top*s/(half + s)")
    assert done.returncode == 2 and "'rate'" in done.stderr and "Traceback" not in done.stderr


def test_the_command_derives_quantities(file):
    wanted = fit(MODEL, DATA, seed=1).derive("top/half")
    done = pso("fit", file, MODEL, "--seed", 1, "--derive", "top/half", "--json")
    assert json.loads(done.stdout)["derived"] == {"top/half": list(wanted)}
    assert "did you mean 'half'" in pso("fit", file, MODEL, "--derive", "halv").stderr
