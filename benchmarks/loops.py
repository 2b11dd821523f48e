"""Closed loops: agreement with other simulators, the quality of tuning, speed, and an Arduino Uno.

The six plants, their reference costs and the reference simulator are in loops/loops.py of
PSO_REFERENCE_DATA. The Uno needs gcc-avr, avr-libc and simavr.
"""

import functools
import os
import runpy
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import control
import numba
import numpy as np
from timing import race, run_parts, table

from pso_core.checks import Floats
from pso_core.loops import PID, FuzzyPID, Loop, LoopProblem, Plant, load_loop
from pso_core.loops.sampling import MODEL, sampled

ROOT = Path(__file__).parent.parent
SEEDS = (1, 2, 3)
LAWS = 400
Case = dict[str, Any]


@functools.cache
def reference() -> dict[str, Any]:
    if not (folder := os.environ.get("PSO_REFERENCE_DATA")):
        sys.exit("set PSO_REFERENCE_DATA to the folder that has loops/loops.py")
    return runpy.run_path(f"{folder}/loops/loops.py")


def loop_of(case: Case, **changes: Any) -> Loop:
    if "equations" in case:
        plant = Plant.equations(case["equations"], case["output"], case["start"])
    else:
        plant = Plant.transfer_function(case["num"], case["den"], case["delay"])
    given = {name: case[name] for name in ("steps", "limits", "disturbance")} | changes
    return Loop(plant, case["dt"], case["duration"], **given)


def python_control_output(case: Case) -> Floats:
    """For a step of 1, with no limits, no disturbance and a delay of whole samples."""
    (kp, ti, td, b), dt = case["gains"], case["dt"]
    # Time is in samples and the gain is put back last, or the conversions lose digits.
    above, below = (np.array(case[k]) / dt ** np.arange(len(case[k]))[::-1] for k in ("num", "den"))
    gain, z, tf = above[-1] / below[0], control.tf([1, 0], [1], 1), min(ti, td) / 10
    plant = control.c2d(control.ss(control.tf(above / above[-1], below / below[0])), 1)
    plant = plant * control.ss(z ** -round(case["delay"] / dt))
    integral = dt / ti * z / (z - 1)
    on_output = kp * gain * (1 + integral + td * (z - 1) / ((tf + dt) * z - tf))
    closed = control.feedback(plant, control.ss(on_output)) * control.ss(kp * gain * (b + integral))
    samples = np.arange(round(case["duration"] / dt))
    return np.asarray(control.step_response(closed, samples).outputs)


def agreement() -> None:
    """The largest difference in the output, as a share of the step."""
    judge, pid, rows = reference()["judge"], reference()["pid"], []
    for name, case in reference()["PLANTS"].items():
        loop, law, misses = loop_of(case), PID(*case["gains"]), []
        for step in (case["steps"][0], case["steps"][1], -case["steps"][1]):
            setpoint = loop.plants[0].rest_output + step
            theirs = judge(case, functools.partial(pid, case, *case["gains"]), setpoint)["y"]
            misses.append(np.abs(loop.simulate(law, setpoint).y - theirs).max() / abs(step))
        rows.append([name, f"{max(misses):.0e}", "-"])
        if "num" in case:
            whole = case | {"delay": case["dt"] * round(case["delay"] / case["dt"])}
            ours = loop_of(whole, limits=None, disturbance=0).simulate(law, 1).y
            rows[-1][2] = f"{np.abs(ours - python_control_output(whole)).max():.0e}"
    table(["Plant", "Reference simulator", "python-control"], rows)


def unseen_cost(case: Case, law: PID | FuzzyPID) -> float:
    """By the reference simulator, on twelve steps that the law was not tuned on."""
    return float(reference()["score"](case, law.start))


def quality() -> None:
    """Ours over the reference's: the least and the largest of the seeds. Below 1 is better."""
    rows = []
    for name, case in reference()["PLANTS"].items():
        loop, row = loop_of(case), [name]
        for kind, robust, wanted in (
            (PID, False, case["best_pid"]),
            (PID, True, case["pid"][0]),
            (FuzzyPID, True, case["fuzzy"][0]),
        ):
            laws = [loop.tune(kind(), robust=robust, seed=seed).law for seed in SEEDS]
            ratios = [unseen_cost(case, law) / wanted for law in laws]
            row.append(f"{min(ratios):.2f} to {max(ratios):.2f}")
            if robust:
                worst = reference()["worst"](case, laws[0].start)
                row.append(f"{worst / case['pid' if kind is PID else 'fuzzy'][1]:.2f}")
        rows.append(row)
    table(["Plant", "PID, not robust", "PID", "20% off", "Fuzzy PID", "20% off"], rows)


def plain_itae(
    weights: Floats, delay: int, gains: Floats, dt: float, count: int, limits: Floats,
    disturbance: float, setpoint: float,
) -> float:  # fmt: skip
    """One run as a user would write it for Numba, with the sampled plant's matrices at hand."""
    kp, ti, td, b = gains
    order, tf, half = len(weights), min(ti, td) / 10, count // 2 if disturbance else count
    x, following, line = np.zeros(order), np.zeros(order), np.zeros(count + delay + 1)
    rate, last, total, cost = 0.0, 0.0, -kp * (1 - b) * setpoint, 0.0
    memory, gain, ki = tf / (tf + dt), 1 / (tf + dt), kp / ti * dt
    for k in range(count):
        error = setpoint - x[0]
        cost += (k if k < half else k - half) * abs(error)
        rate, last = memory * rate - gain * (x[0] - last), x[0]
        push = kp * (error + td * rate)
        total = min(
            max(total + ki * error, min(total, limits[0] - push)), max(total, limits[1] - push)
        )
        line[k + delay + 1] = min(max(push + total, limits[0]), limits[1]) + disturbance * (
            k >= half
        )
        for i in range(order):
            value = weights[i, order] * line[k] + weights[i, order + 1] * line[k + 1]
            for j in range(order):
                value += weights[i, j] * x[j]
            following[i] = value
        x, following = following, x
    return cost * dt * dt


def simulation_times(case: Case) -> list[str]:
    """Both give the mean cost of each of many laws over the loop's 14 steps."""
    loop, run = loop_of(case), numba.njit(plain_itae)
    data = loop.problem(PID(), robust=False).to_dict()
    laws = np.array(case["gains"]) * np.random.default_rng(0).uniform(0.8, 1, (LAWS, 4))
    steps, limits = np.array(loop._steps_of(loop.plants[0])), np.array(loop.limits)
    (plant,) = sampled(loop, loop.plants[0], [1], [MODEL], 1)
    weights, delay = plant.transition, plant.delay
    dt, count, load = loop.dt, loop.samples, loop.disturbance

    def all_costs() -> Floats:
        costs = np.zeros(len(laws))
        for k in range(len(laws)):
            for step in steps:
                costs[k] += run(weights, delay, laws[k], dt, count, limits, load, step) / abs(step)
        return costs / len(steps)

    theirs = numba.njit(all_costs)
    # Each round has a problem of its own, since one remembers its latest points.
    problems = [LoopProblem.from_dict(data) for _ in range(7)]
    evaluators = [problem._evaluator(problem._space()) for problem in problems]
    np.testing.assert_allclose(evaluators.pop()(laws), theirs(), rtol=1e-9)
    times = race({"ours": lambda: evaluators.pop()(laws), "numba": theirs})
    law = PID(*case["gains"])
    alone = race({"simulate": lambda: loop.simulate(law)})["simulate"]
    ours, peer = (1e6 * times[name] / LAWS / len(steps) for name in ("ours", "numba"))
    return [f"{ours:.2f}", f"{peer:.2f}", f"{peer / ours:.1f}", f"{1e6 * alone:.0f}"]


def processor_seconds(action: Callable[[], object]) -> float:
    began = time.process_time()
    action()
    return time.process_time() - began


def speed() -> None:
    cases = reference()["PLANTS"]
    headers = ["Plant", "A run in a search, us", "Numba, us", "Ratio", "One call of simulate, us"]
    table(
        headers, [[name, *simulation_times(case)] for name, case in cases.items() if "num" in case]
    )
    rows = []
    for name, case in cases.items():
        tunings = (
            functools.partial(loop_of(case).tune, law, seed=1) for law in (PID(), FuzzyPID())
        )
        rows.append([name, *(f"{processor_seconds(tuning):.2f}" for tuning in tunings)])
    table(["Plant", "Tuning a PID, s", "A fuzzy PID, s"], rows)


def uno() -> None:
    """The heater's laws, fed the readings of a step with noise."""
    sys.path.insert(0, str(ROOT / "tests"))
    avr = __import__("support.avr").avr
    loop = load_loop(ROOT / "examples/heater.toml").loop
    tuning, rows = loop.tune(FuzzyPID(), seed=1), []
    sketch = """#include "law.h"
        static law_state state;
        void step(const float *in, float *out) {
            if (!state.has_begun) law_reset(&state, 30);
            out[0] = law_step(&state, in[0], in[1]);
        }"""
    for name, law in (("PID", tuning.pid), ("Fuzzy PID", tuning.law)):
        noise = np.random.default_rng(0).normal(0, loop.noise, loop.samples)
        measured = (loop.simulate(law, 60).y + noise).astype(np.float32).tolist()
        run = avr.run(sketch, [(60, y) for y in measured], 1, {"law.h": law.to_c()})
        step = law.start(30)
        miss = np.abs(run.outputs[:, 0] - [step(60, y) for y in measured]).max() / 100
        sizes = (run.flash, run.static_ram, run.stack, int(np.median(run.cycles)), run.cycles.max())
        rows.append([name, *(f"{size:,}" for size in sizes), f"{miss:.0e}"])
    headers = ["Law", "Flash", "Static RAM", "Stack", "Cycles, median", "Most", "From Python"]
    table(headers, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(__doc__, agreement, quality, speed, uno)
