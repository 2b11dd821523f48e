"""`result.searches` accounts for every evaluation."""

import numpy as np
import pytest
from support import every_kind, sphere, streams

from pso_core import Formula, Integer, Optimizer, fit, minimize, pareto

BOX = [(-5, 5)] * 2
RUGGED = Formula("sum((x - 1)^2 + 3 - 3*cos(6*x))")


def spent(result):
    return {row.name: row.evaluations for row in result.searches}


def finders(result):
    return [row.name for row in result.searches if row.found_best]


@pytest.mark.parametrize(
    "name", [name for name, (entry, _) in every_kind.KINDS.items() if entry is not pareto]
)
def test_the_rows_add_up_and_one_has_found_the_best(name):
    result = every_kind.run(name, [])
    assert sum(spent(result).values()) == result.nfev
    assert len(finders(result)) == 1


def test_auto_names_its_searches():
    result = minimize(RUGGED, BOX, seed=1)
    assert set(spent(result)) == {
        "sample", "descent", "cmaes", "line scan", "flpso", "differential evolution",
    }  # fmt: skip
    assert spent(result)["sample"] == 6
    assert result.to_dict()["searches"][0] == {
        "name": "sample", "evaluations": 6, "found_best": False,
    }  # fmt: skip
    assert finders(minimize(sphere, BOX, max_evaluations=30, seed=1)) == ["bayes"]
    assert finders(minimize(sphere, BOX, max_evaluations=100, seed=1)) == ["descent"]
    line = fit("y = a*t", {"t": [1, 2, 3], "y": [2, 4, 6.1]}, seed=1)
    assert finders(line) == ["least squares"]


def test_the_engines_own_points_have_rows():
    guessed = minimize(sphere, BOX, algorithm="pso", x0=[0.3, 0.3], max_evaluations=100)
    assert guessed.searches == [("pso", 99, False), ("x0", 1, True)]
    assert finders(minimize(sphere, BOX, evaluated=([[0.3, 0.3]], [0]), max_evaluations=50)) == []
    noise = np.random.default_rng(0)
    noisy = minimize(lambda x: sphere(x) + noise.normal(), BOX, noisy=True, max_evaluations=500)
    assert (set(spent(noisy)), finders(noisy)) == ({"cmaes", "racing"}, ["racing"])
    assert "enumeration" in spent(minimize(sphere, [Integer(-30, 30)] * 2, seed=1))


def test_late_results_count_for_the_search_that_made_them(tmp_path):
    run = {"bounds": BOX, "asynchronous": True, "max_evaluations": 600, "seed": 1, "x0": [4, 4]}
    optimizer = Optimizer(**run)
    guess = optimizer.suggest()
    streams.drive(optimizer, RUGGED, most=300)
    optimizer.save(tmp_path / "run")
    optimizer = Optimizer.load(tmp_path / "run")
    optimizer.report(guess.id, -1)
    result = optimizer.result()
    assert (spent(result)["x0"], finders(result), sum(spent(result).values())) == (1, ["x0"], 301)


def test_results_that_wait_for_their_batch_count_too():
    optimizer = Optimizer(BOX, algorithm="pso", x0=[[1, 1], [2, 2]], record=True)
    optimizer.ask()
    optimizer.report(1, 5.0)
    optimizer.report(7, 6.0)
    assert optimizer.result().searches == [("pso", 1, False), ("x0", 1, True)]
