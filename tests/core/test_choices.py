"""Choices with no order: no search of `auto` may take the next one in the list for a near one."""

import numpy as np
import pytest

from pso_core import Choice, Optimizer, minimize, pareto

pytestmark = pytest.mark.filterwarnings("ignore:in a list of variables")
VALUES = 9
WORDS = Choice([f"w{k}" for k in range(VALUES)])


def needle(x):
    """The middle choices are best, and all others are alike."""
    return (x[:, :3] != 4).sum(axis=1) + np.abs(np.cumsum(x[:, 3:] - 0.3, axis=1)).sum(axis=1)


def share_of_neighbours(points):
    others = points[:, :3][points[:, :3] != 4]
    assert len(others) > 300
    return np.mean(np.abs(others - 4) == 1)


@pytest.mark.parametrize(
    "keywords",
    [{}, {"asynchronous": True}, {"noisy": True}, {"algorithm": "cmaes"}, {"objectives": 2}],
    ids=str,
)
def test_neighbours_in_the_list_are_tried_no_more_than_others(keywords):
    bounds, points = [WORDS] * 3 + [(0, 1)] * 2, []
    optimizer = Optimizer(bounds, max_evaluations=12_000, seed=1, **keywords)
    while not optimizer.done:
        points.append(x := optimizer.ask())
        values = needle(x)[:, None] + np.column_stack([x[:, 3], -x[:, 3]])
        optimizer.tell(values if "objectives" in keywords else needle(x))
    assert share_of_neighbours(np.vstack(points)) == pytest.approx(2 / (VALUES - 1), abs=0.05)


def shuffled_table(variables, values, seed):
    rng = np.random.default_rng(seed)
    costs = np.array([rng.permutation(values) for _ in range(variables)]) / values
    bounds = [Choice([f"w{k}" for k in range(values)])] * variables + [(-5, 5)] * 3

    def fun(x):
        chosen = costs[np.arange(variables), x[:, :variables].astype(int)].sum(axis=1)
        return chosen + 0.3 * np.abs(np.cumsum(x[:, variables:] - 1, axis=1)).sum(axis=1)

    return fun, bounds


@pytest.mark.parametrize(("variables", "values"), [(10, 4), (4, 12), (2, 70)])
@pytest.mark.parametrize("algorithm", ["auto", "cmaes"])
def test_the_best_of_shuffled_choices_is_found(variables, values, algorithm):
    for seed in range(3):
        fun, bounds = shuffled_table(variables, values, seed)
        search = {"algorithm": algorithm, "max_evaluations": 6000, "seed": seed}
        assert minimize(fun, bounds, vectorized=True, **search).fun < 1e-3


def test_a_front_finds_the_best_of_shuffled_choices():
    fun, bounds = shuffled_table(6, 12, 0)
    front = pareto(
        lambda x: np.column_stack([fun(x) + x[:, -1], fun(x) - x[:, -1]]), bounds, objectives=2,
        vectorized=True, max_evaluations=3000, seed=1,
    )  # fmt: skip
    assert front.fun.mean(axis=1).min() < 0.05


def test_a_run_converges_only_where_every_other_choice_was_tried():
    bounds = {"kind": Choice([f"w{k}" for k in range(25)]), "x": (0, 1)}
    result = minimize(
        lambda p: (p["kind"] != "w3") + (p["x"] - 0.4) ** 2, bounds, stall_evaluations="auto",
        algorithm="local", record=True, seed=1,
    )  # fmt: skip
    at_best = result.evaluations.x[result.evaluations.x[:, 1] == result.x[1]]
    assert result.stop_reason == "converged" and len(set(at_best[:, 0])) == 25


def test_a_guess_is_no_scale_for_many_choices():
    bounds = {"kind": Choice([f"w{k}" for k in range(2000)]), "x": (0, 1)}
    result = minimize(
        lambda p: (p["kind"] != "w1") + p["x"], bounds, x0={"kind": "w1", "x": 0.5},
        max_evaluations=600, record=True, seed=1,
    )  # fmt: skip
    others = result.evaluations.x[result.evaluations.x[:, 0] != 1, 0]
    assert np.mean(others < 40) < 0.1
