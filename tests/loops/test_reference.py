"""The reference plants, judged by their own simulator."""

import functools

import numpy as np
import pytest
from loops.cases import reference

from pso_core.loops import PID, FuzzyPID, Loop, Plant

pytestmark = pytest.mark.filterwarnings("ignore:(some runs|the law is fragile)")
each_plant = pytest.mark.parametrize(
    "name", ["lags", "servo", "inverse", "furnace", "cone", "pendulum"]
)


def loop_of(case, noise=0):
    if "equations" in case:
        plant = Plant.equations(case["equations"], case["output"], case["start"])
    else:
        plant = Plant.transfer_function(case["num"], case["den"], case["delay"])
    given = {name: case[name] for name in ("dt", "duration", "steps", "limits", "disturbance")}
    return Loop(plant, **given, noise=noise)


@each_plant
def test_simulate_agrees_with_the_reference_simulator(name):
    known = reference()
    case = known["PLANTS"][name]
    step, tolerance = -case["steps"][1], 1e-4 if "equations" in case else 1e-9
    loop = loop_of(case, noise=case["steps"][0] / 100)
    setpoint, law = loop.plants[0].rest_output + step, functools.partial(known["pid"], case)
    theirs = known["judge"](case, lambda: law(*case["gains"]), setpoint, noise=loop.noise)
    ours = loop.simulate(PID(*case["gains"]), setpoint)
    assert np.abs(ours.y - theirs["y"]).max() < tolerance * abs(step)
    for figure in ("itae", "iae", "ise", "effort", "overshoot", "settling_time"):
        assert getattr(ours, figure) == pytest.approx(theirs[figure], rel=tolerance), figure


@pytest.mark.long
@each_plant
def test_with_no_hints_the_reference_costs_are_reached_on_other_steps(name):
    known = reference()
    case = known["PLANTS"][name]
    for law, robust, most in (
        (PID(), False, 1.15 * case["best_pid"]),
        (PID(), True, 1.05 * case["pid"][0]),
        (FuzzyPID(), True, 1.05 * case["fuzzy"][0]),
    ):
        tuning = loop_of(case).tune(law, robust=robust, seed=1)
        assert tuning.success and known["score"](case, tuning.law.start) <= most
