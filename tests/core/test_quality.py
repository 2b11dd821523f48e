"""Seeded checks of how good the answers are."""

import math
import re

import numpy as np
import pytest
from support import EXAMPLES, REFERENCE, needs_reference

from pso_core import Formula, benchmarks, load_problem, minimize

pytestmark = pytest.mark.long


def median_error(algorithm, name, budget, options=None, dim=30, **placement):
    errors = []
    for seed in range(10):
        fun = benchmarks.get(name, dim, shift=seed, **placement)
        result = minimize(
            fun, algorithm=algorithm, options=options, max_evaluations=budget, seed=seed
        )
        errors.append(result.fun - fun.minimum)
    return np.median(errors)


def test_fatpso_solves_what_stalls_the_plain_swarm():
    assert median_error("fatpso", "rastrigin", 360_000) < 1e-4
    assert median_error("fatpso", "ackley", 360_000) < 1e-3
    assert median_error("pso", "rastrigin", 360_000, {"swarm_size": 20}) > 10


# Each limit is a few times the median that an independent implementation reached.
@pytest.mark.parametrize(
    ("algorithm", "name", "budget", "limit"),
    [
        ("tpso", "ackley", 360_000, 1e-7),
        ("flpso", "rastrigin", 200_000, 1e-12),
        ("flpso", "griewank", 200_000, 1e-12),
        ("fglt", "griewank", 500_000, 0.02),
        ("psoa", "ackley", 200_000, 1e-12),
        ("psoa1", "rastrigin", 200_000, 18),
        ("psoa3", "rastrigin", 200_000, 6),
        ("iiwss2", "ackley", 150_000, 1e-9),
        ("inliwss4", "rastrigin", 150_000, 9),
        ("ilcss2", "ackley", 150_000, 1e-11),
        ("inlsss3", "ackley", 150_000, 1e-11),
        ("tvac", "sphere", 150_000, 1e-12),
    ],
)
def test_the_papers_algorithms_reach_their_level(algorithm, name, budget, limit):
    assert median_error(algorithm, name, budget) < limit


def test_switching_off_elite_learning_costs_flpso_its_speed_on_rastrigin():
    def evaluations_to_50(elite):
        run = {"algorithm": "flpso", "options": {"elite": elite}, "max_evaluations": 200_000}
        fun = benchmarks.get("rastrigin", shift=1)
        return np.mean([minimize(fun, target=50, seed=seed, **run).nfev for seed in range(10)])

    assert 4 * evaluations_to_50(True) < evaluations_to_50(False)


@pytest.mark.parametrize("algorithm", ["auto", "cmaes"])
def test_a_rotated_ill_conditioned_bowl_is_learned(algorithm):
    assert median_error(algorithm, "sphere", 10_000, dim=10, rotate=1, condition=1000) < 1e-10


def test_auto_solves_separable_multimodal_problems():
    assert median_error("auto", "rastrigin", 50_000, dim=20) < 1e-10
    assert median_error("auto", "schwefel_2_26", 50_000, dim=10) < 1e-8


def test_auto_works_in_a_thousand_dimensions_and_with_a_hundred_evaluations():
    fun = benchmarks.get("sphere", 1000, shift=1)
    assert minimize(fun, max_evaluations=150_000, seed=1).fun < 1e-6
    assert median_error("auto", "sphere", 100, dim=2) < 1


def test_auto_finds_an_optimum_in_a_corner():
    assert minimize(Formula("sum(x)"), [(2, 7)] * 10, max_evaluations=5000, seed=1).fun < 20 + 1e-9


def test_auto_follows_a_curved_equality():
    result = minimize(Formula("sum(x)"), [(-2, 2)] * 4, constraints="sum(x^2) == 1", seed=1)
    assert result.feasible
    assert result.fun == pytest.approx(-2, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "best_known"),
    [("welded_beam", 1.724852), ("spring", 0.012665233), ("pressure_vessel", 6059.714)],
)
def test_classic_designs_reach_their_best_known_values(name, best_known):
    results = [minimize(**load_problem(EXAMPLES / f"{name}.toml"), seed=seed) for seed in range(10)]
    assert sum(r.feasible and r.fun == pytest.approx(best_known, rel=1e-3) for r in results) >= 8


@needs_reference
@pytest.mark.parametrize("name", ["eckerle4", "gauss1", "misra1a", "rat43", "thurber"])
def test_nist_problems_reach_their_certified_minimum(name):
    path = REFERENCE / "nist" / f"{name}.toml"
    certified = float(re.search(r"minimum: (\S+)", path.read_text())[1])
    for seed in range(3):
        assert minimize(**load_problem(path), seed=seed).fun == pytest.approx(certified, rel=1e-6)


def chattering_pid(logs):
    """Of three lags in a row. With high gains the drive flips between its limits."""
    kp, ki, kd = map(math.exp, logs)
    first = second = y = last = rate = integral = cost = 0.0
    for k in range(400):
        rate, last = 0.5 * (rate - (y - last) / 0.05), y
        wanted = kp * (1 - y) + kd * rate + integral
        u = min(max(wanted, -3), 3)
        if u == wanted or wanted * (1 - y) < 0:
            integral += 0.05 * ki * (1 - y)
        cost += 0.0025 * k * abs(1 - y)
        y += 0.05 * (second - y)
        second += 0.05 * (first - second)
        first += 0.05 * (u - first)
    return cost


def test_a_rough_ridge_leaves_time_to_find_the_basin():
    for seed in range(20):
        assert minimize(chattering_pid, [(-6, 6)] * 3, max_evaluations=2000, seed=seed).fun < 1.7
