import pickle

import numpy as np
import pytest
from support.formulas import FORMULAS

from pso_core import benchmarks, minimize

NAMES = [info.name for info in benchmarks.catalog()]
COMPOSITIONS = ["rotated_cf3", "hybrid_composition"]


def sample(fun, count=20):
    return np.random.default_rng(1).uniform(*fun.box, (count, fun.dim))


def test_every_benchmark_has_a_reference():
    assert set(NAMES) == {*FORMULAS, *COMPOSITIONS, "quartic_noise"}


@pytest.mark.parametrize("name", FORMULAS)
def test_values_match_the_printed_formula(name):
    for dim in [3] if name == "hartman_3" else [1, 2, 7, 8, 9, 30]:
        fun = benchmarks.get(name, dim)
        points = sample(fun)
        wanted = [FORMULAS[name](x) for x in points]
        assert fun(points) == pytest.approx(wanted, rel=1e-9 if name == "weierstrass" else 1e-11)
        assert fun(points[3]) == fun(points)[3]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("placement", [{}, {"shift": 3}, {"rotate": 4}, {"shift": 3, "rotate": 4}])
def test_the_minimum_is_at_the_optimum(name, placement):
    fun = benchmarks.get(name, 3 if name == "hartman_3" else 10, bias=-7, **placement)
    noise = 1 if name == "quartic_noise" else 0
    tolerance = 1e-9 * max(1, abs(fun.minimum))
    assert -tolerance <= fun(fun.optimum) - fun.minimum <= tolerance + noise
    nearby = fun.optimum + np.random.default_rng(0).normal(0, 1e-3, (200, fun.dim))
    assert min(fun(sample(fun, 500)).min(), fun(nearby).min()) >= fun.minimum - tolerance


def test_shift_and_rotation_arrays_are_applied_as_documented():
    random = np.random.default_rng(2)
    shift, matrix = random.normal(size=5), random.normal(size=(5, 5))
    fun = benchmarks.get("rosenbrock", 5, shift, matrix)
    wanted = [FORMULAS["rosenbrock"](matrix @ (x - shift) + 1) for x in sample(fun)]
    assert fun(sample(fun)) == pytest.approx(wanted, rel=1e-12)
    turned = benchmarks.get("rosenbrock", 5, rotate=matrix)
    assert turned(shift) == pytest.approx(FORMULAS["rosenbrock"](matrix @ shift), rel=1e-12)


@pytest.mark.parametrize("condition", [1, 100])
def test_a_drawn_rotation_has_the_condition_number(condition):
    matrix = benchmarks.get("sphere", 12, rotate=7, condition=condition)._placements[0].matrix
    singular = np.linalg.svd(matrix, compute_uv=False)
    assert (singular.min(), singular.max()) == pytest.approx((1, condition), rel=1e-12)


def test_a_drawn_shift_fills_the_central_part_of_the_box():
    optimum = benchmarks.get("sphere", 2000, shift=1).optimum
    assert -80 <= optimum.min() < -79 < 79 < optimum.max() <= 80


@pytest.mark.parametrize("name", COMPOSITIONS)
def test_compositions_match_their_definition(name):
    fun = benchmarks.get(name, 6, shift=1, rotate=2)

    def composed(x):
        weights, heights = [], []
        for k, (function, origin, scale, _, matrix) in enumerate(fun._placements):
            f = FORMULAS[function]
            weights.append(np.exp(-np.sum((x - origin) ** 2) / (2 * 6)))
            heights.append(
                2000 * f(matrix @ ((x - origin) * scale)) / f(matrix @ (5 * scale)) + 100 * k
            )
        top = max(weights)
        return np.average(heights, weights=[w if w == top else w * (1 - top**10) for w in weights])

    assert fun(sample(fun)) == pytest.approx([composed(x) for x in sample(fun)], rel=1e-8)
    assert np.isfinite(fun(np.full(6, 500.0)))


def test_noise_is_uniform_and_seeded():
    fun = benchmarks.get("quartic_noise", 4)
    points = sample(fun, 4000)
    noise = fun(points) - (points**4 * [1, 2, 3, 4]).sum(axis=1)
    assert np.histogram(noise, 4, (0, 1))[0] == pytest.approx([1000] * 4, rel=0.1)
    assert np.array_equal(fun(points), pickle.loads(pickle.dumps(fun))(points))
    assert not np.any(fun(points) == benchmarks.get("quartic_noise", 4, noise_seed=1)(points))


def test_runs_start_in_the_initial_range_and_may_leave_it():
    fun = benchmarks.get("sphere", 3, init_range=(50, 100))
    assert minimize(fun, algorithm="pso", max_evaluations=40, seed=1).x.min() >= 50
    assert minimize(fun, algorithm="pso", max_evaluations=9000, seed=1).fun < 1e-6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "rastrign"}, "did you mean 'rastrigin'"),
        ({"name": "sphere", "dim": 0}, "dim: .* got 0"),
        ({"name": "hartman_3", "dim": 4}, "has 3 dimensions"),
        ({"name": "sphere", "dim": 3, "shift": [1, 2]}, r"shift: .*\(3,\)"),
        ({"name": "sphere", "dim": 5000, "rotate": 1}, "dim: .*1,000"),
        ({"name": "sphere", "condition": 10}, "needs a seed for rotate"),
        ({"name": "sphere", "box": (1, 1)}, "box: "),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        benchmarks.get(**arguments)
