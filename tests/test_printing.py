"""Results read well, both printed and at a prompt."""

import asyncio

import numpy as np
import pytest
import scipy.optimize
from support import EXAMPLES, pso, sphere

from pso_client import AsyncClient
from pso_core import (
    Choice,
    Formula,
    Integer,
    Optimizer,
    benchmarks,
    fit,
    load_problem,
    minimize,
    pareto,
    scipy_method,
)
from pso_core.comparison import compare
from pso_core.fuzzy import Controller, tune

ESCAPE = "\x1b[2J\n"
RUN = {"seed": 1, "max_evaluations": 300}


def lines(value):
    return [" ".join(line.split()) for line in str(value).splitlines()]


def test_a_result_prints_its_point_and_outcome():
    bounds = {"n": Integer(1, 5), "metal": Choice(["tin", "lead"])}
    result = minimize(lambda p: abs(p["n"] - 3) + len(p["metal"]), bounds, seed=1)
    assert lines(result) == [
        "best value 3", "n = 3", "metal = tin", "evaluations 10", "seed 1",
        "outcome every point has been tried",
    ]  # fmt: skip
    assert repr(result) == (
        "<Result: 3 at n=3, metal=tin; 10 evaluations; every point has been tried>"
    )


def test_a_result_without_a_value_says_so():
    result = minimize(lambda x: np.nan, [(0, 1)], **RUN)
    assert lines(result)[:2] == ["best value none", "evaluations 300 (300 failed)"]
    assert repr(result).startswith("<Result: none; 300 evaluations;")


@pytest.mark.parametrize(("name", "solve"), [("spring", minimize), ("two_bar_truss", pareto)])
def test_print_and_the_command_line_agree(name, solve):
    path = EXAMPLES / f"{name}.toml"
    printed = pso("run", path, "--seed", 1, "--max-evaluations", 300).stdout
    here = str(solve(**load_problem(path) | RUN))
    assert printed.replace("; --output or --json has them all", "") == here + "\n"


def test_large_things_are_short_at_a_prompt_and_in_print():
    names = {f"v{k}": (-1, 1) for k in range(500)}
    seen = []
    long_run = benchmarks.get("sphere", 300, rotate=np.eye(300), shift=np.ones(300))
    things = [
        minimize(long_run, algorithm="pso", seed=1, max_evaluations=20_000, callback=seen.append),
        seen[-1],
        minimize(lambda p: p["v0"], names, record=True, **RUN),
        minimize(lambda p: p["v0"], names, record=True, **RUN).evaluations,
        pareto(lambda p: (p["v0"], -p["v0"]), names, objectives=2, **RUN),
        fit("biomass = a*(1 - exp(-b*hours))", EXAMPLES / "growth.csv", seed=1),
        compare(["pso", "auto"], ["sphere"], 20, max_evaluations=100),
        long_run,
        Optimizer(names),
    ]
    for thing in things:
        assert len(repr(thing)) < 200 and "\n" not in repr(thing), type(thing)
        assert repr(thing).startswith(f"<{type(thing).__name__}")
        assert len(lines(thing)) < 60, type(thing)
    assert "and 460 more" in str(things[2])


def test_scipys_result_keeps_its_history_but_does_not_print_it():
    options = {"algorithm": "pso", "seed": 1, "maxfev": 20_000}
    result = scipy.optimize.minimize(
        sphere, [0] * 5, method=scipy_method, bounds=[(-1, 1)] * 5, options=options
    )
    assert result.history[-1].fun == result.fun and len(result.history) > 50
    assert len(str(result)) < 1500


def test_evaluations_print_their_causes_of_failure():
    def fun(p):
        return 1 / (p["n"] // 3)

    result = minimize(fun, {"n": Integer(0, 5)}, on_error="skip", record=True, seed=1)
    assert lines(result.evaluations) == [
        "9 evaluations, of which 6 failed", "6 ZeroDivisionError: division by zero"
    ]  # fmt: skip


def test_a_tuning_prints_its_costs_before_and_after():
    rows = np.random.default_rng(0).uniform(-2, 2, (50, 2))
    tuning = tune(Controller.from_fis(EXAMPLES / "positioner.fis"), rows, rows @ [2, -1], **RUN)
    assert f"cost {tuning.initial_cost:.4g} -> {tuning.cost:.4g}" in lines(tuning)
    held_out = f"{tuning.initial_validation_cost:.4g} -> {tuning.validation_cost:.4g}"
    assert f"held-out cost {held_out}" in lines(tuning)
    assert len(repr(tuning)) < 120 and held_out in repr(tuning)


def test_an_explanation_prints_the_rules_that_fire():
    rules = ["if a is low then b is off", "if a is mid then b is off", "if a is high then b is on"]
    controller = Controller.build(
        {"a": (0, 2, ["low", "mid", "high"])}, {"b": (0, 1, {"off": 0, "on": 1})}, rules
    )
    assert lines(controller.explain([1.75])) == [
        "0.75 if a is high then b is on", "0.25 if a is mid then b is off", "outputs [0.75]"
    ]  # fmt: skip


def test_a_job_prints_where_it_stands(client, server):
    job = client.submit(Formula("1 + 0*x[0]"), [(0, 1)], labels={"team": "a"}, **RUN)
    job.result()
    status = job.status()
    assert {"state completed", "best value 1", "evaluations 300 of 300", "labels team=a"} <= {
        *lines(status)
    }
    assert repr(status) == f"<JobStatus {job.id}: completed, 300 of 300 evaluations, best value 1>"
    assert repr(client) == f"<Client of {server.address!r}>"

    async def handle():
        async with AsyncClient(server.address, token="secret") as other:
            return repr(other), repr(await other.job(job.id))

    assert asyncio.run(handle()) == (f"<AsyncClient of {server.address!r}>", f"<AsyncJob {job.id}>")


def test_users_text_stays_text(client):
    def fails(p):
        raise ValueError(ESCAPE)

    bounds = {f"a{ESCAPE}": Choice([ESCAPE, f"b{ESCAPE}"]), "b": (0, 1)}
    failed = minimize(fails, bounds, on_error="skip", record=True, **RUN)
    names = [f"f{ESCAPE}", "g"]
    things = [
        minimize(lambda p: p["b"], bounds, **RUN),
        failed,
        failed.evaluations,
        pareto(lambda p: (p["b"], -p["b"]), bounds, objectives=names, **RUN),
        client.submit(None, [(0, 1)], labels={"k": ESCAPE}).status(),
        compare({ESCAPE: "pso"}, {ESCAPE: "sphere"}, 2, max_evaluations=50),
    ]
    for thing in things:
        assert "\x1b" not in str(thing) + repr(thing) and r"\x1b[2J\n" in str(thing), type(thing)


def test_a_front_of_one_point_or_none_reads_well():
    agreeing = [Formula("x[0]"), Formula("2*x[0]")]
    single = pareto(agreeing, [(0, 1)], **RUN)
    assert "front 1 point" in lines(single) and ": 1 point of 300" in repr(single)
    assert lines(pareto(agreeing, [(0, 1)], constraints="x[0] >= 2", **RUN))[0] == "front 0 points"
