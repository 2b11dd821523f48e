"""Variables that take only every so many values, and choices with or without an order."""

import math

import numpy as np
import pytest

from pso_client.values import from_variables, to_variables
from pso_core import (
    Choice,
    Formula,
    InputError,
    Integer,
    Optimizer,
    Real,
    fit,
    load_problem,
    minimize,
)
from pso_core.engine.state import Allowance
from pso_core.formula.structure import ConstraintStructure
from pso_core.problem.constraints import Constraints
from pso_core.space.space import Space
from pso_service.web.outline import Entry


def mixed():
    return {
        "a": Real(0.1, 0.9, step=0.2),
        "fixed": Choice(["only"]),
        "n": Integer(5, 100, step=10, size=2),
        "text": Choice(["p", "q", "r"]),
        "grade": Choice(["low", "mid", "high"], ordered=True),
        "lot": Choice([7, 3, 9], ordered=False),
        "size": Choice([1, 2, 4]),
    }


@pytest.mark.parametrize(
    ("low", "high", "step", "kind", "values"),
    [
        (-0.3, 0.7, 0.1, Real, [k / 10 for k in range(-3, 8)]),
        (0.05, 1, 0.3, Real, [0.05, 0.35, 0.65, 0.95]),
        (1e-9, 3e-9, 1e-9, Real, [1e-9, 2e-9, 3e-9]),
        (0, 1, 1 / 3, Real, [0, 1 / 3, 2 / 3, 1]),
        (0, math.pi, math.pi / 25, Real, [*(k * (math.pi / 25) for k in range(25)), math.pi]),
        (-5, 30, 10, Integer, [-5, 5, 15, 25]),
    ],
)
def test_a_search_exhausts_exactly_the_steps(low, high, step, kind, values):
    seen = []
    result = minimize(lambda p: seen.append(p["v"]) or p["v"], {"v": kind(low, high, step=step)})
    assert sorted(seen) == values and result.stop_reason == "exhausted"
    assert type(result.params["v"]) is (int if kind is Integer else float)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"log": True}, "log"), ({"low": None}, "open"), ({"step": 0}, "above 0"),
        ({"step": 20}, "wider"), ({"step": 1e-15}, "too fine"), ({"step": "1"}, "number"),
    ],
)  # fmt: skip
def test_a_step_that_cannot_be_is_refused(settings, cause):
    with pytest.raises(InputError, match=f"step: .*{cause}"):
        Real(**{"low": 1, "high": 9, "step": 2, **settings})


def test_the_high_end_may_be_open():
    bounds = {"a": Real(0.1, None, step=0.1)}
    assert minimize(Formula("(a - 1234.52)^2"), bounds, seed=1).params == {"a": 1234.5}
    assert minimize(Formula("-a"), bounds, seed=1).stop_reason == "unbounded"


def test_typed_values_meet_the_steps():
    bounds, fun = {"a": Real(-0.3, 1, step=0.1)}, Formula("a^2")
    for typed, meant in ((0.1 + 0.2, 0.3), (float(np.float32(0.7)), 0.7), (0.1 + 0.2 - 0.3, 0)):
        assert minimize(fun, bounds, x0={"a": typed}, max_evaluations=1).x == [meant]
    with pytest.raises(InputError, match="off the steps"):
        minimize(fun, bounds, x0={"a": 0.35})
    with pytest.warns(UserWarning, match="1 of 2 points .* off the steps"):
        result = minimize(fun, bounds, evaluated={"a": [0.1 + 0.2, 0.35], "fun": [-1, -2]})
    assert (result.params, result.nfev) == ({"a": 0.3}, 13)


def test_linear_constraints_are_known_in_steps():
    space = Space.of({"a": Real(20, 40, step=5), "b": (0, 1), "c": Real(3, 3, step=1)})
    compiler = Constraints.of("2*a + b + c <= 60", space, {}).compiled(space)
    rows, _, high = ConstraintStructure(compiler, Allowance()).linear(5)
    assert (rows.tolist(), high.tolist()) == ([[10, 1]], [17])


def test_shares_in_steps_sum_to_one():
    result = minimize(
        Formula("(x[0] - 0.12)^2 + (x[1] - 0.21)^2"), [Real(0.05, 1, step=0.05, size=3)],
        constraints="sum(x) == 1", keep_feasible=True, max_evaluations=400, seed=1,
    )  # fmt: skip
    assert result.x.tolist() == [0.1, 0.2, 0.7]


def test_a_fit_keeps_to_the_steps():
    t = np.arange(20.0)
    data = {"t": t, "y": 3 + 0.72 * t + np.cos(7 * t) / 9}
    result = fit("y = a + b*t", data, bounds={"b": Real(0.1, 2, step=0.1)}, seed=1)
    assert result.params == {"a": pytest.approx(np.mean(data["y"] - 0.7 * t)), "b": 0.7}


def test_text_has_no_order_unless_told():
    assert Space.of(mixed()).is_unordered.tolist() == [False] * 3 + [True, False, True, False]
    assert Space.of([Choice(["only"])]).is_unordered.tolist() == [False]
    assert Choice([1, 2], ordered=True) == Choice([1, 2]) != Choice([1, 2], ordered=False)


def test_the_settings_travel(tmp_path):
    space = Space.of(mixed())
    assert from_variables(to_variables(space)).variables == space.variables
    optimizer = Optimizer(space, seed=1)
    optimizer.save(tmp_path / "run.npz")
    assert Optimizer.load(tmp_path / "run.npz").ask().tolist() == optimizer.ask().tolist()
    assert Space.from_data(space.to_data()).variables == space.variables
    (tmp_path / "p.toml").write_text(
        "[variables]\na = {low = 0.1, high = 0.9, step = 0.2}\n"
        "n = {low = 5, high = 100, step = 10, size = 2, integer = true}\n"
        "lot = {values = [7, 3, 9], ordered = false}"
    )
    assert load_problem(tmp_path / "p.toml")["bounds"].items() <= mixed().items()
    assert [Entry("", mixed()[name]).range for name in ("a", "lot")] == [
        "0.1 to 0.9, in steps of 0.2", "one of 7, 3, 9, in no order",
    ]  # fmt: skip


def test_a_space_without_them_is_stored_as_in_releases():
    assert Space.of({"a": (0, 1), "b": Choice(["p"])}).to_data()["variables"] == [
        {"kind": "real", "low": 0, "high": 1, "log": False, "size": None},
        {"kind": "choice", "size": None, "values": ["'p'"]},
    ]
