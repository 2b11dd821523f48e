"""Each stop reason, `feasible` and `success` have their evidence."""

import asyncio
import math
import os
import signal
import threading
import time
from concurrent.futures import Executor, Future

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from pso_client import AsyncClient
from pso_core import Formula, InputError, Integer, Optimizer, fit, minimize, pareto

BOWL = Formula("sum((x - 1)^2)")
PLANE = "x[0] + 2*x[1] - x[2] == 5"
CUBE = [(-5, 5)] * 3


def never(_):
    raise AssertionError("the objective was called")


def test_converged_comes_after_a_last_look():
    result = minimize(BOWL, CUBE, stall_evaluations="auto", seed=1)
    assert result.stop_reason == "converged"
    assert {row.name: row.evaluations for row in result.searches}["last look"] >= 6 * 5


def test_a_passing_failure_on_a_grid_is_tried_again():
    outages = [(6, 2)]

    def simulate(x):
        return (
            math.nan if tuple(x) in outages and outages.pop() else (x[0] - 6) ** 2 + abs(x[1] - 2)
        )

    result = minimize(simulate, [Integer(0, 7), Integer(0, 4)], seed=1)
    assert (result.fun, result.nfev, result.message) == (0, 41, "every point has been tried")


def test_exhausted_counts_the_failures_that_the_budget_could_not_repeat():
    result = minimize(lambda x: x[0] or math.nan, [Integer(0, 4)], max_evaluations=5, seed=1)
    assert result.message == "every point has been tried, but 1 of them failed"


@pytest.mark.parametrize("cut", range(35, 65, 6))
def test_an_interrupted_enumeration_keeps_the_results_of_its_open_batch(cut, tmp_path):
    calls = []

    def fun(x):
        if len(calls) == cut:
            calls.append(None)
            raise KeyboardInterrupt
        calls.append(x)
        return abs(x[0] - 2) + abs(x[1] - 7)

    run = {"bounds": [Integer(0, 4), Integer(0, 12)], "checkpoint": tmp_path / "run", "seed": 1}
    # So few points meet this that the searches repeat themselves, and the engine enumerates.
    run["constraints"] = "3*x[0] + x[1] == 6"
    assert minimize(fun, **run).stop_reason == "interrupted"
    result = minimize(fun, **run)
    assert (result.nfev, result.message) == (65, "every point has been tried")


@pytest.mark.parametrize("seed", range(3))
def test_guesses_of_an_asynchronous_run_leave_no_point_untried(seed):
    starts, seen, out = [[0, 0], [5, 5], [4, 2], [9, 1]], set(), []
    optimizer = Optimizer([Integer(0, 17)] * 2, asynchronous=True, x0=starts, seed=seed)
    while out or not optimizer.done:
        while len(out) < 2 and (trial := optimizer.suggest()):
            out.append(trial)
        seen.add(tuple((trial := out.pop(0)).x))
        optimizer.report(trial.id, ((trial.x - 3) ** 2).sum())
    assert (optimizer.result().stop_reason, len(seen)) == ("exhausted", 18**2)


@pytest.mark.parametrize("algorithm", ["auto", "cmaes"])
def test_a_kept_linear_equality_is_found(algorithm):
    result = minimize(
        BOWL, CUBE, constraints=PLANE, keep_feasible=True, algorithm=algorithm, seed=1
    )
    assert result.fun == pytest.approx(1.5, abs=1e-4)


@pytest.mark.parametrize(
    ("algorithm", "constraint", "complaint"),
    [
        ("fatpso", PLANE, "fatpso cannot keep an equality; use one of auto, bayes, cmaes, local"),
        ("local", PLANE, "local needs an x0 on the equality"),
        ("auto", "sum(x^2) == 2", "not linear"),
        ("cmaes", NonlinearConstraint(lambda x: x @ x, 2, 2), "not linear"),
    ],
)
def test_an_equality_that_cannot_be_kept_is_refused(algorithm, constraint, complaint):
    with pytest.raises(InputError, match=f"keep_feasible: .*{complaint}"):
        minimize(never, CUBE, constraints=constraint, keep_feasible=True, algorithm=algorithm)


def test_a_run_with_a_feasible_point_never_ends_as_infeasible():
    result = minimize(
        BOWL, CUBE, constraints="sum(x^2) <= 0", keep_feasible=True, algorithm="local",
        x0=[0, 0, 0], seed=1,
    )  # fmt: skip
    assert (result.stop_reason, result.fun) == ("refused", 3)


def test_local_follows_a_kept_equality_from_a_start_on_it():
    result = minimize(
        BOWL, CUBE, constraints=PLANE, keep_feasible=True, algorithm="local", x0=[5, 0, 0], seed=1
    )
    assert result.fun == pytest.approx(1.5, abs=1e-4)


def test_a_kept_equality_of_whole_numbers_needs_no_special_algorithm():
    result = minimize(
        BOWL, [Integer(-5, 5)] * 3, constraints=PLANE, keep_feasible=True, algorithm="pso",
        max_evaluations=300, seed=1,
    )  # fmt: skip
    assert result.fun == 2


def test_earlier_results_are_judged_by_the_constraints_of_today():
    def outside(radius):
        return lambda x: max(0.0, radius - abs(x[0] - 4))

    run = {"fun": lambda x: abs(x[0] - 8), "bounds": [(0, 10)], "max_evaluations": 200, "seed": 1}
    earlier = minimize(**run, constraints=outside(0.1), record=True).evaluations
    result = minimize(**run, constraints=[outside(3), "x[0] <= 6.9"], evaluated=earlier)
    assert result.feasible and result.x[0] == pytest.approx(1, abs=0.05)


BOX = [Formula("2*(w*w + 2*w*h)"), Formula("h")], {"w": (1, 20), "h": (1, 30)}


@pytest.mark.parametrize("keep_feasible", [False, True])
@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_front_follows_a_curved_equality(asynchronous, keep_feasible):
    front = pareto(
        *BOX, constraints="w^2*h == 216", max_evaluations=2000, asynchronous=asynchronous,
        keep_feasible=keep_feasible, seed=1,
    )  # fmt: skip
    heights = np.sort(front.fun[:, 1])
    assert front.success and np.diff(heights).max() < 0.2
    assert heights[[0, -1]] == pytest.approx([1, 6], abs=0.1)


@pytest.mark.parametrize(
    ("algorithm", "constraint"),
    [
        ("smpso", "w^2*h == 216"),
        ("auto", NonlinearConstraint(lambda p: p["w"] ** 2 * p["h"], 216, 216)),
    ],
)
def test_a_front_that_cannot_follow_an_equality_says_so(algorithm, constraint):
    with pytest.warns(UserWarning, match="partial"):
        front = pareto(
            *BOX, constraints=constraint, algorithm=algorithm, x0={"w": 6, "h": 6},
            max_evaluations=2000, seed=1,
        )  # fmt: skip
    assert (front.feasible, front.success) == (True, False)


@pytest.mark.parametrize(
    "keywords",
    [
        {"bounds": [Integer(0, 25)] * 3, "stall_evaluations": "auto"},
        {
            "bounds": CUBE,
            "constraints": "x[0]^2 >= 30",
            "keep_feasible": True,
            "asynchronous": True,
        },
    ],
)
def test_ask_has_points_whenever_done_is_false(keywords):
    for seed in range(8):
        optimizer = Optimizer(**keywords, seed=seed)
        while not optimizer.done:
            optimizer.tell(((optimizer.ask() - 9) ** 2).sum(axis=1))
        assert optimizer.result().stop_reason in ("converged", "infeasible")


def test_the_point_that_done_looked_for_is_the_next_suggestion():
    optimizer = Optimizer([Integer(0, 2)], asynchronous=True, seed=1)
    assert not optimizer.done and optimizer.pending == []
    assert sorted(optimizer.suggest().x[0] for _ in range(3)) == [0, 1, 2]


HOPELESS = {
    "fun": Formula("sum(x)"), "bounds": [(0, 1)] * 120, "keep_feasible": True, "seed": 1,
    "constraints": ["sum(x) == 20", "sum(x^2) <= 1"],
}  # fmt: skip


def test_the_time_limit_is_heard_while_points_are_refused():
    assert minimize(**HOPELESS, max_seconds=0.1).stop_reason == "max_seconds"


def test_ctrl_c_is_heard_while_points_are_refused():
    def interrupt():
        time.sleep(0.5)
        os.kill(os.getpid(), signal.SIGINT)

    # A shell's background job begins with the signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt).start()
    try:
        assert minimize(**HOPELESS).stop_reason == "interrupted"
    finally:
        signal.signal(signal.SIGINT, before)


# The earlier result is infeasible, and its value is not that of the code.
MEASURED = {
    "bounds": [(0, 9)], "keep_feasible": True, "evaluated": ([[1.0]], [0.93]), "seed": 1,
    "max_evaluations": 40,
}  # fmt: skip


@pytest.mark.parametrize("constraint", ["x[0] >= 3", lambda x: 3 - x[0]])
def test_a_resumed_run_neither_calls_nor_doubts_an_earlier_result(constraint, tmp_path):
    calls = []

    def fun(x):
        calls.append(x[0])
        if len(calls) == 1:
            raise KeyboardInterrupt
        return x[0]

    for _ in range(2):
        result = minimize(fun, **MEASURED, constraints=constraint, checkpoint=tmp_path / "run")
    assert min(calls) >= 3 and result.fun == pytest.approx(3)


def test_a_run_that_has_converged_stays_so_when_it_is_resumed(tmp_path):
    for seed in range(10):
        run = {
            "algorithm": "local",
            "stall_evaluations": "auto",
            "checkpoint": tmp_path / str(seed),
        }
        first, second = (minimize(BOWL, [(-5, 0.5)] * 3, **run, seed=seed) for _ in range(2))
        assert (second.stop_reason, second.nfev) == ("converged", first.nfev)


def test_a_late_result_that_undoes_a_stall_lets_the_run_go_on():
    class Pool(Executor):
        """Its second result, which is a gain, comes just after the first has been seen."""

        max_workers = 2

        def __init__(self):
            self.held = []

        def submit(self, task, points):
            self.held.append((future := Future(), task(points)))
            if len(self.held) != 2:
                future.set_result(self.held[-1][1])
            return future

    def release(best):
        if best.nfev >= 4 and not pool.held[1][0].done():
            pool.held[1][0].set_result(pool.held[1][1])

    pool = Pool()
    result = minimize(
        lambda _: -(len(pool.held) == 1), CUBE, workers=pool, asynchronous=True, algorithm="pso",
        stall_evaluations=3, callback=release, seed=1,
    )  # fmt: skip
    assert (result.stop_reason, result.fun) == ("stall_evaluations", -1)


def test_a_robust_fit_that_had_no_room_for_its_guess_can_be_extended(tmp_path):
    t = np.arange(9.0)
    run = {"x0": [1, 1], "loss": "cauchy", "checkpoint": tmp_path / "run", "seed": 1}
    for budget in (13, 400):
        result = fit(lambda p: p[0] * t + p[1] - 2 * t - np.sin(t), **run, max_evaluations=budget)
    assert result.x[0] == pytest.approx(2, abs=0.2)


def test_no_client_calls_an_earlier_result(client, server):
    calls, run = [], MEASURED | {"constraints": "x[0] >= 3", "max_evaluations": 4}

    async def fun(x):
        return calls.append(x[0]) or x[0]

    async def main():
        async with AsyncClient(server.address) as awaited:
            await awaited.minimize(fun, **run, request_id="earlier, awaited")

    client.minimize(lambda x: calls.append(x[0]) or x[0], **run, request_id="earlier")
    asyncio.run(main())
    assert len(calls) == 8 and min(calls) >= 3
