"""Origins, units and penalties, each with its right value."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from pso_core import Choice, Formula, Integer, Optimizer, Real, minimize

SEEDS = range(4)


@pytest.mark.parametrize("algorithm", ["auto", "local"])
@pytest.mark.parametrize("seed", SEEDS)
def test_times_in_seconds_since_1970_converge_at_the_minimum(seed, algorithm):
    noon = 1_800_000_000
    result = minimize(
        Formula(f"(start - {noon})^2 + (end - {noon + 60})^2"),
        x0={"start": noon - 500, "end": noon + 900}, constraints="end - start >= 300",
        stall_evaluations="auto", algorithm=algorithm, seed=seed,
    )  # fmt: skip
    assert result.stop_reason == "converged"
    assert result.x - noon == pytest.approx([-120, 180], abs=0.05)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_large_constant_does_not_make_two_minima_one(seed):
    fun = Formula("3e8 + sum(0.1*(x + 2)^2 - cos(3*(x + 2)))")
    result = minimize(fun, [(-5, 5)] * 2, stall_evaluations="auto", max_evaluations=6000, seed=seed)
    assert result.x == pytest.approx([-2, -2], abs=0.01)


@pytest.mark.parametrize("algorithm", ["auto", "local"])
@pytest.mark.parametrize("guess", [1e-17, -1e-40, 1e-200])
def test_a_guess_that_is_zero_but_for_rounding_moves(guess, algorithm):
    fun = Formula("(x[0] - 40)^2 + (x[1] + 3)^2")
    result = minimize(fun, x0=[guess, -2], max_evaluations=200, algorithm=algorithm, seed=1)
    assert result.x == pytest.approx([40, -3], abs=1e-4)


@pytest.mark.parametrize("penalty", [1e9, 1e12, 1e300])
def test_a_penalty_does_no_more_harm_than_nan(penalty):
    def simulate(x):
        d = x - [2, -1, 0.5, 2.2]
        return penalty if x[0] + x[3] > 4.6 or x[1] > 0.3 else d**2 @ [2, 1, 20, 40] + d[0] * d[1]

    runs = [minimize(simulate, [(-5, 5)] * 4, max_evaluations=300, seed=s) for s in range(30)]
    assert max(run.fun for run in runs) < 1e-3


def test_a_guess_on_a_limit_does_not_set_its_weight(tmp_path):
    optimizer = Optimizer([(0, 1)] * 2, x0=[0.1 + 0.7, 0.4], max_evaluations=50, seed=1)
    while not optimizer.done:
        x = optimizer.ask()
        optimizer.tell(x.sum(axis=1), np.column_stack([0.8 - x[:, 0] + 1e-15, 0.1 - x[:, 1]]))
    optimizer.save(tmp_path / "run")
    with np.load(tmp_path / "run") as saved:
        first, second = saved["feasibility.weights"]
    assert 0.01 < first / second < 100


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(1, 10**9), st.integers(1, 9), st.sampled_from(["<=", "==", "<"]))
def test_a_whole_number_of_items_costs_its_decimal_price(cents, count, symbol):
    limit = f"{cents / 100}*n {symbol} {cents * count / 100}"
    result = minimize(Formula("n"), {"n": Integer(0, 10)}, constraints=limit, maximize=True, seed=1)
    assert (result.fun, result.feasible) == (count - (symbol == "<"), True)


@pytest.mark.parametrize("keep_feasible", [False, True])
def test_a_callable_has_room_for_the_rounding_of_decimals(keep_feasible):
    result = minimize(
        lambda p: p["n"], {"n": Integer(0, 10), "price": Choice([1.1])}, maximize=True, seed=1,
        constraints=lambda p: p["n"] * p["price"] - 6.6, keep_feasible=keep_feasible,
    )  # fmt: skip
    assert result.fun == 6


def test_an_equality_of_a_huge_constant_can_be_met():
    bounds = {"a": Real(1e12, 3e12), "b": Real(0.5, 2)}
    limit = "a*b^2 + 0.3*a == 4.1e12"
    runs = [minimize(Formula("a + 1e12*b"), bounds, constraints=limit, seed=s) for s in SEEDS]
    least = minimize_scalar(lambda b: 4.1 / (b * b + 0.3) + b, (1, 2)).fun
    assert [run.fun for run in runs] == pytest.approx([1e12 * least] * 4, rel=1e-9)
