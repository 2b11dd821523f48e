"""No evaluation goes to a known point, to a forbidden one, to noise, or to a finished search."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support import assert_same, sphere, spheres

from pso_core import Choice, Formula, Integer, Optimizer, benchmarks, fit, minimize

BOX = [(-2, 3)] * 3
MODES = pytest.mark.parametrize("asynchronous", [False, True], ids=["batches", "asynchronous"])


def logged(fun, seen):
    return lambda x: seen.append(tuple(x.values() if isinstance(x, dict) else x)) or fun(x)


@MODES
@pytest.mark.parametrize("workers", [1, 6])
def test_a_grid_is_tried_once_and_its_failures_twice(asynchronous, workers):
    grid, seen = {"n": Integer(1, 7), "k": Choice(["a", "bb", "ccc"]), "m": Choice([0.1, 5, 2])}, []

    def cost(p):
        return math.nan if p["n"] == 2 else math.sin(p["n"] * p["m"]) + len(p["k"])

    with ThreadPoolExecutor(workers) as pool:
        result = minimize(logged(cost, seen), grid, asynchronous=asynchronous, workers=pool, seed=1)
    everything = list(itertools.product(range(1, 8), ["a", "bb", "ccc"], [0.1, 5, 2]))
    assert sorted(seen) == sorted(everything + [p for p in everything if p[0] == 2])
    assert (result.nfev, result.stop_reason, result.success) == (72, "exhausted", True)
    assert result.message == "every point has been tried, but 9 of them failed"
    assert result.fun == np.nanmin([cost(dict(zip(grid, p, strict=True))) for p in everything])


@MODES
def test_a_grid_larger_than_the_budget_has_no_repeat_even_across_a_resume(asynchronous, tmp_path):
    seen = []
    run = {"max_evaluations": 3000, "seed": 1, "asynchronous": asynchronous}
    run |= {"fun": logged(sphere, seen), "bounds": [Integer(-4, 4)] * 4}
    minimize(**run, checkpoint=tmp_path / "run", callback=lambda p: p.nfev > 1000)
    result = minimize(**run, checkpoint=tmp_path / "run")
    # One call checks the best point.
    assert (len(set(seen)), len(seen), result.x.tolist()) == (3000, 3001, [0] * 4)


def test_mixed_variables_rarely_repeat():
    seen = []
    minimize(logged(sphere, seen), [Integer(-3, 3), Integer(0, 4), (1, 2)], max_evaluations=2000)
    assert len(set(seen)) > 0.99 * len(seen)


KEPT = {
    "text": {"constraints": "x[0] + x[1] >= 2", "keep_feasible": True},
    "callable": {"constraints": lambda x: 2 - x[0] - x[1], "keep_feasible": True},
    "linear": {"constraints": LinearConstraint([1, 1, 0], 2, np.inf, keep_feasible=True)},
    "nonlinear": {
        "constraints": NonlinearConstraint(lambda x: x[0] + x[1], 2, np.inf, keep_feasible=True)
    },
}


@MODES
@pytest.mark.parametrize("algorithm", ["auto", "pso"])
@pytest.mark.parametrize("form", KEPT)
def test_the_objective_is_never_called_where_a_kept_constraint_fails(form, algorithm, asynchronous):
    seen = []
    result = minimize(
        logged(sphere, seen), BOX, **KEPT[form], x0=[0, 0, 0], algorithm=algorithm,
        asynchronous=asynchronous, max_evaluations=3000, seed=1,
    )  # fmt: skip
    assert min(a + b for a, b, _ in seen) >= 2 - 1e-12
    assert (len(seen), result.nfev, result.fun) == (3000, 3000, pytest.approx(0.98, abs=0.01))


@pytest.mark.parametrize("form", KEPT)
def test_a_fits_standard_errors_keep_to_the_constraints_too(form):
    seen = []
    residuals = logged(lambda p: np.append(p - 0.3, [0.1, -0.1]), seen)
    result = fit(residuals, bounds=BOX, **KEPT[form], max_evaluations=2000, seed=1)
    assert min(a + b for a, b, _ in seen) >= 2 - 1e-12
    # Held to a + b = 2, which leaves three degrees of freedom.
    assert np.diag(result.covariance) == pytest.approx(result.fun / np.array([6, 6, 3]), rel=1e-3)


def test_only_the_constraints_that_ask_for_it_are_kept():
    seen = []
    both = NonlinearConstraint(lambda x: x[:2], 1, np.inf, keep_feasible=[True, False])
    minimize(logged(sphere, seen), BOX, constraints=both, max_evaluations=500, seed=1)
    assert np.min(seen, axis=0)[0] >= 1 > np.min(seen, axis=0)[1]


def test_kept_constraints_hold_for_vectorized_calls_and_for_ask():
    def fun(points):
        assert len(points)
        assert (points[:, 0] + points[:, 1] >= 2).all()
        return spheres(points)

    run = {**KEPT["callable"], "max_evaluations": 800, "seed": 1}
    optimizer = Optimizer(BOX, **run)
    while not optimizer.done:
        optimizer.tell(fun(optimizer.ask()))
    assert_same(optimizer.result(), minimize(fun, BOX, vectorized=True, **run))


@MODES
@pytest.mark.parametrize("constraint", ["x[0] >= 4", lambda x: 4 - x[0]], ids=["text", "callable"])
def test_a_search_that_finds_no_feasible_point_ends(constraint, asynchronous):
    result = minimize(
        pytest.fail, BOX, constraints=constraint, keep_feasible=True, asynchronous=asynchronous
    )
    assert (result.nfev, result.success, result.stop_reason) == (0, False, "infeasible")
    assert result.violation == pytest.approx(1, abs=1e-3)
    assert math.isnan(result.fun)


@MODES
@pytest.mark.parametrize("algorithm", ["auto", "pso"])
def test_a_noisy_value_is_unbiased_and_its_error_is_honest(algorithm, asynchronous):
    deviations, truths = [], []
    for seed in range(20):
        noise = np.random.default_rng(seed)
        result = minimize(
            lambda x: x @ x + noise.normal(0, 10),  # noqa: B023
            [(-10, 10)] * 2, noisy=True, algorithm=algorithm, asynchronous=asynchronous,
            max_evaluations=3000, seed=seed,
        )  # fmt: skip
        assert result.nfev == 3000
        truths.append(result.x @ result.x)
        deviations.append((result.fun - truths[-1]) / result.fun_stderr)
    assert abs(np.mean(deviations)) < 0.7
    assert 0.6 < np.std(deviations) < 1.5
    assert np.median(truths) < (0.5 if algorithm == "auto" else 2)


def test_luck_reaches_no_target():
    noise = np.random.default_rng(0)
    result = minimize(
        lambda x: x @ x + noise.normal(0, 10), BOX, noisy=True, target=-8, max_evaluations=2000
    )
    assert (result.success, result.stop_reason) == (False, "max_evaluations")


@MODES
@pytest.mark.parametrize("calls, is_measured", [(20, False), (400, True)])
def test_a_noisy_run_succeeds_only_with_a_measured_value(asynchronous, calls, is_measured):
    noise = np.random.default_rng(0)
    result = minimize(
        lambda x: x @ x + noise.normal(0, 10), BOX, noisy=True, asynchronous=asynchronous, seed=1,
        callback=lambda progress: progress.nfev >= calls,
    )  # fmt: skip
    assert result.success == np.isfinite(result.fun_stderr) == is_measured
    assert ("luckiest single value" in result.message) != is_measured


@MODES
def test_a_calibration_stops_once_searches_agree(asynchronous):
    times = np.linspace(0, 4, 9)

    def simulate(growth, capacity):
        return solve_ivp(
            lambda _, y: growth * y * (1 - y / capacity), (0, 4), [1], t_eval=times, rtol=1e-8
        ).y[0]

    observed = simulate(1.3, 14) + 0.05 * np.cos(7 * times)
    result = minimize(
        lambda x: float(((simulate(*x) - observed) ** 2).sum()), [(0.1, 5), (2, 50)],
        stall_evaluations="auto", asynchronous=asynchronous, seed=1,
    )  # fmt: skip
    assert (result.stop_reason, result.success) == ("converged", True)
    assert result.x == pytest.approx([1.3, 14], rel=0.01)
    assert result.nfev < 1500


@pytest.mark.parametrize("dim", [1, 2, 6])
def test_searches_agree_quickly_on_an_exact_quadratic(dim):
    for seed in range(5):
        result = minimize(Formula("sum(x^2)"), [(-1, 2)] * dim, stall_evaluations="auto", seed=seed)
        assert (result.stop_reason, result.fun < 1e-12) == ("converged", True)
        assert result.nfev < 150 * (dim + 1)


def test_searches_do_not_agree_on_the_first_local_minimum():
    fun = benchmarks.get("rastrigin", 3, shift=1)
    errors = [minimize(fun, stall_evaluations="auto", seed=seed).fun for seed in range(20)]
    assert np.mean(np.array(errors) < 1e-6) >= 0.9


def test_a_compiled_objective_is_spared_too():
    result = minimize(Formula("(a - 3)^2 + b"), {"a": Integer(0, 9), "b": Integer(1, 8)})
    assert (result.nfev, result.params) == (80, {"a": 3, "b": 1})


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_known_guess_is_not_paid_for_while_failed_points_wait_to_be_tried_again(asynchronous):
    calls = []
    result = minimize(
        lambda x: calls.append(x[0]) or np.nan, [Integer(0, 1)], x0=[[0], [1]],
        evaluated=([[1]], [5.0]), asynchronous=asynchronous, max_evaluations=20, seed=1,
    )  # fmt: skip
    assert (calls, result.fun, result.stop_reason) == ([0, 0], 5, "exhausted")
