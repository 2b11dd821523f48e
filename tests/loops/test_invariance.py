"""Units and origins of time, input and output change a law by rounding and by luck only."""

import os

import numpy as np
import pytest
from loops.cases import CASES, loop_of, tuned

from pso_core.loops import PID, FuzzyPID, Loop, Plant

pytestmark = pytest.mark.filterwarnings("ignore:some runs do not settle")
COUNT = int(os.environ.get("PSO_LOOPS", 2 * len(CASES)))


def transformed(loop, rng):
    """The same loop, where t' = T t, u' = U u + u0 and y' = Y y + y0."""
    time, drive, output = (10 ** rng.uniform(-7, 7, 3) * [1, *rng.choice([-1, 1], 2)]).tolist()
    u0 = float(drive * np.ptp(loop.limits) * rng.uniform(-100, 100))
    y0 = float(output * loop.steps[1] * rng.uniform(-1000, 1000))
    data = loop.plants[0].to_dict()
    data |= {"delay": time * data["delay"], "rest_input": drive * data["rest_input"] + u0}
    if "equations" in data:
        own = f"((u - {u0!r})/{drive!r})"
        data["equations"] = {
            name: f"({text.replace('u', own)})/{time!r}" for name, text in data["equations"].items()
        }
        data["output"] = f"{output!r}*{data['output']} + {y0!r}"
    else:
        for key, gain in (("numerator", output / drive), ("denominator", 1)):
            data[key] = gain * np.array(data[key]) * time ** np.arange(len(data[key]))[::-1]
        data["rest_output"] = output * data["rest_output"] + y0
    other = Loop(
        Plant.from_dict(data),
        time * loop.dt,
        time * loop.duration,
        steps=abs(output) * np.array(loop.steps),
        limits=sorted(drive * np.array(loop.limits) + u0),
        disturbance=drive * loop.disturbance,
    )
    return other, time, drive / output


@pytest.mark.parametrize("seed", range(COUNT))
def test_a_pid_is_the_same_in_any_units(seed):
    name = list(CASES)[seed % len(CASES)]
    loop, time, gain = transformed(loop_of(name), np.random.default_rng(seed))
    plain, found = tuned(name), loop.tune(PID(), seed=1)
    assert found.success
    assert found.result.fun / time**2 == pytest.approx(plain.result.fun, rel=0.02)
    assert found.pid.kp / gain == pytest.approx(plain.pid.kp, rel=1e-6)
    law = plain.law
    moved = PID(law.kp * gain, law.ti * time, law.td * time, law.b)
    step = loop.steps[1]
    costs = [
        loop.simulate(moved, loop.plants[0].rest_output + s).itae / step for s in (step, -step)
    ]
    own = [run.itae / loop_of(name).steps[1] for run in plain.responses["tuned PID"][1:]]
    assert np.sort(costs) / time**2 == pytest.approx(np.sort(own), rel=1e-5)


@pytest.mark.parametrize("name", ["unstable", "level"])
def test_rules_cost_the_same_in_any_units(name):
    loop, time, _ = transformed(loop_of(name), np.random.default_rng(7))
    costs = []
    for each in (loop_of(name), loop):
        problem = each.problem(FuzzyPID(), constraints="overshoot <= 50")
        point = problem._box.x0 * np.append(np.ones(6), np.linspace(0.7, 1.3, 12))
        costs.append(problem._evaluator(problem._space())(point[None])[0])
    assert costs[1] / time**2 == pytest.approx(costs[0], rel=0.02)
