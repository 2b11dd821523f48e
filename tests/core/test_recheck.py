"""Resuming after the user's code or data has changed."""

import warnings

import numpy as np
import pytest
from support import sphere, spheres

from pso_core import Formula, Optimizer, minimize

RUN = {"bounds": [(-5, 5)] * 2, "max_evaluations": 600, "seed": 1}


@pytest.fixture
def run(tmp_path):
    return {**RUN, "checkpoint": tmp_path / "run"}


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("shift", [-3.0, 1.001])
def test_changed_data_in_a_container_is_noticed(run, vectorized, shift):
    data, calls = {"centre": 1.0}, []

    def fun(x):
        calls.append(1)
        return np.pi * ((x - data["centre"]) ** 2).sum(axis=-1)

    minimize(fun, **run, vectorized=vectorized)
    data["centre"], before = shift, run["checkpoint"].read_bytes()
    calls.clear()
    with pytest.raises(ValueError, match="another problem: its best value is"):
        minimize(fun, **run, vectorized=vectorized)
    assert (len(calls), run["checkpoint"].read_bytes()) == (2, before)


@pytest.mark.parametrize("fun", [sphere, Formula("sum(x^2)")], ids=["code", "formula"])
@pytest.mark.parametrize("limit", [4.0, 0.5], ids=["tighter", "looser"])
def test_a_changed_constraint_is_noticed(run, fun, limit):
    minimize(fun, **run, constraints=lambda x: 1 - x[0])
    with pytest.raises(ValueError, match="the constraints gave"):
        minimize(fun, **run, constraints=lambda x: limit - x[0])
    with pytest.raises(ValueError, match="constraints: differ from those of"):
        Optimizer.load(run["checkpoint"], constraints=lambda x: limit - x[0])
    assert minimize(fun, **run, constraints=lambda x: 1.0 - x[0]).success


def test_load_keeps_the_stored_texts_and_refuses_others(tmp_path):
    optimizer = Optimizer(**RUN, constraints=["x[0] >= 1", lambda x: 2 - x[1]])
    optimizer.tell(spheres(points := optimizer.ask()), -np.ones(len(points)))
    optimizer.save(tmp_path / "run")
    with pytest.raises(ValueError, match="constraints: differ"):
        Optimizer.load(tmp_path / "run", constraints=["x[0] >= 3", lambda x: 2 - x[1]])
    optimizer = Optimizer.load(tmp_path / "run", constraints=lambda x: 2 - x[1])
    while not optimizer.done:
        optimizer.tell(spheres(points := optimizer.ask()), -np.ones(len(points)))
    assert optimizer.result().x == pytest.approx([1, 2], abs=1e-3)


NOISES = {
    "normal": lambda random, value: value + random.normal(0, 0.1),
    "faint": lambda random, value: value + 1 + random.normal(0, 1e-7),
    "relative": lambda random, value: (1 + value) * random.lognormal(0, 1),
    "counts": lambda random, value: float(random.binomial(20, min(0.2 + value, 1))),
    "flaky": lambda random, value: value if random.random() < 0.7 else np.nan,
}


@pytest.mark.parametrize("noise", NOISES)
def test_a_noisy_objective_resumes(run, noise):
    random = np.random.default_rng(0)

    def fun(x):
        return NOISES[noise](random, sphere(x))

    minimize(fun, **run)
    with warnings.catch_warnings(action="ignore"):
        assert [minimize(fun, **run).nfev for _ in range(40)] == [600] * 40


def test_a_change_far_beyond_the_noise_is_noticed(run):
    random, data = np.random.default_rng(0), [0]

    def fun(x):
        return sphere(x - data[0]) + random.normal(0, 1e-6)

    minimize(fun, **run)
    data[0] = 2
    with pytest.raises(ValueError, match="another problem"):
        minimize(fun, **run)


def test_rounding_that_depends_on_the_batch_is_no_change(run):
    def fun(points):
        return spheres(points + (1e-16 if len(points) == 1 else 0))

    run |= {"max_evaluations": 3000, "vectorized": True, "algorithm": "cmaes"}
    assert minimize(fun, **run).fun == minimize(fun, **run).fun < 1e-25


def test_usual_noise_resumes_with_no_warning_but_to_declare_it(run):
    random = np.random.default_rng(0)

    def fun(x):
        return sphere(x) + random.normal(0, 0.1)

    with pytest.warns(UserWarning) as caught:
        assert [minimize(fun, **run).nfev for _ in range(20)] == [600] * 20
    assert all("noisy=True" in str(warning.message) for warning in caught)
