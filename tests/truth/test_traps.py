"""Input that was probably meant otherwise gets a warning that says what to write."""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds

from pso_core import Choice, Formula, InputError, Integer, Optimizer, Real, minimize, pareto

QUICK = {"max_evaluations": 30, "seed": 1}


@pytest.mark.parametrize(
    "bounds", [(np.zeros(2), np.ones(2)), ([-3, 1], [2, 8]), [[0, 0], [4, 4]], ((0, 0), (4, 4))]
)
def test_lows_and_highs_of_two_variables(bounds):
    with pytest.warns(UserWarning, match=r"list\(zip\(lows, highs\)\)"):
        minimize(sum, bounds, **QUICK)


@pytest.mark.parametrize("bounds", [(np.zeros(3), np.ones(3)), ([0, -5], [5, 5])])
def test_lows_and_highs_that_are_no_pairs(bounds):
    with pytest.raises(InputError, match=r"list\(zip\(lows, highs\)\)"):
        minimize(sum, bounds, **QUICK)


@pytest.mark.parametrize(
    "bounds", [((0, 1), (2, 3)), [(0, 0), (4, 4)], [[0, 1], [2, 3]], Bounds([0, 4], [0, 4])]
)
def test_pairs_draw_no_warning(bounds):
    with warnings.catch_warnings(action="error"):
        assert minimize(sum, bounds, **QUICK).success


def test_a_choice_of_text_in_a_list():
    with pytest.warns(UserWarning, match="fun gets an index.*as a dict"):
        minimize(sum, [Real(0, 1), Choice(["adam", "sgd"])], **QUICK)


@pytest.mark.parametrize("wanted", [0, False, 0.0, (1, 2), (1.0, 2)])
def test_choices_that_compare_equal_stay_apart(wanted):
    values = ["none", 0, False, 0.0, (1, 2), (1.0, 2)]

    def loss(p):
        return float(repr(p["c"]) != repr(wanted))

    first = minimize(loss, {"c": Choice(values)}, x0={"c": wanted}, max_evaluations=1, record=True)
    reordered = {"c": Choice([values[k] for k in (0, 3, 1, 2, 5, 4)])}
    second = minimize(loss, reordered, evaluated=first.evaluations, seed=1)
    assert repr(first.params["c"]) == repr(second.params["c"]) == repr(wanted)


@pytest.mark.parametrize(
    ("keywords", "advice"),
    [
        ({"algorithm": "ga", "constraints": "x[0] == x[1]"}, "meets no equality"),
        ({"algorithm": "sa", "stall_evaluations": "auto"}, "give stall_evaluations a number"),
        ({"algorithm": "nsga2", "objectives": 6}, "fails in 6 objectives"),
    ],
)
def test_an_algorithm_that_does_not_suit_the_problem(keywords, advice, client):
    with pytest.warns(UserWarning, match=advice):
        Optimizer([(0, 1)] * 2, **keywords)
    with pytest.warns(UserWarning, match=advice):
        client.submit(None, [(0, 1)] * 2, **keywords)


def test_workers_for_an_algorithm_that_cannot_use_them():
    with pytest.warns(UserWarning, match="workers do not help"):
        minimize(Formula("x[0]"), [(0, 1)], algorithm="sa", workers=2, **QUICK)


def test_objectives_that_do_not_conflict():
    with pytest.warns(UserWarning, match="may need maximize"):
        assert pareto(lambda x: (x[0], 2 * x[0]), [(0, 1)], objectives=2, seed=1).success


def noisy_bowl():
    rng = np.random.default_rng(1)
    return lambda x: x @ x + rng.normal()


def test_noise_that_a_repeat_has_shown(client):
    for solve in (minimize, client.minimize):
        with pytest.warns(UserWarning, match="noisy=True"):
            result = solve(noisy_bowl(), [Integer(-1, 1)], algorithm="pso", **QUICK)
        assert "noisy=True" in result.message


def test_noise_in_earlier_results():
    optimizer = Optimizer([(0, 5)], evaluated=([[1], [4], [4]], [0, 16, 17]), max_evaluations=1)
    optimizer.tell([3] * len(optimizer.ask()))
    with pytest.warns(UserWarning, match="noisy=True"):
        optimizer.result()


class Simulator:
    def __init__(self, has_generator):
        self.rng = np.random.default_rng() if has_generator else None

    def __call__(self, x):
        return x @ x + (self.rng or np.random.default_rng()).normal()


@pytest.mark.parametrize("has_generator", [True, False])
def test_workers_that_draw_the_same_noise(has_generator):
    run = {"bounds": [(-3, 3)], "noisy": True, "max_evaluations": 600, "seed": 1}
    pool = ProcessPoolExecutor(2, multiprocessing.get_context("fork"))
    with pool, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        minimize(Simulator(has_generator), workers=pool, **run)
    assert any("copy of its random generator" in str(w.message) for w in caught) == has_generator


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.lists(
        st.sampled_from(["1 + a*(", "-abs(", "0 or 1 < 2 + a*-a^(", "("]),
        min_size=100,
        max_size=100,
    )
)
def test_a_hundred_levels_of_brackets_are_accepted(openings):
    text = "".join(openings) + "a" + ")" * 100
    assert np.isfinite(Formula(text)(a=1.0))
    with pytest.raises(InputError, match="limit of 100"):
        Formula(f"({text})")
