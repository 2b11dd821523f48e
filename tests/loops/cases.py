"""Loops for the tests, and a plain simulator that shares no code with the compiled one."""

import functools
import runpy

import numpy as np
import pytest
from scipy import integrate, signal
from support import EXAMPLES, REFERENCE

from pso_core.fuzzy import Controller
from pso_core.loops import PID, FuzzyPID, Loop, Plant

transfer = Plant.transfer_function
TANKS = {"a": "(u - 0.5*sqrt(a))/3", "b": "(0.5*sqrt(a) - 0.4*sqrt(b))/5"}
MAGNET = {"x": "v", "v": "9.81 - 9.81*(0.01*i/x)^2", "i": "(u - i)/0.002"}
# For each: the plant, dt, the duration, the steps, the limits and the disturbance.
CASES = {
    "lag": (transfer([2], [5, 1], 1.03), 0.1, 30, (0.2, 1), (-2, 2), 0.1),
    "unstable": (transfer([1], [2, -1], 0.2), 0.04, 12, (0.1, 1), (-4, 4), 0.2),
    "unstable in reverse": (
        transfer([-3e5], [2e-5, 8e-3, -1], 4e-4), 2e-4, 0.08, (1e3, 3e4), (-0.5, 0.4), 0.01,
    ),
    "dead time": (transfer([2.5], [1, 1], 10), 0.5, 200, (1, 5), (-4, 4), 0.3),
    "resonant": (transfer([4], [1, 0.2, 4], 0.1), 0.05, 20, (0.2, 2), (-5, 5), 0.2),
    "undamped": (transfer([1], [1, 0, 1]), 0.05, 20, (0.2, 1), (-9, 9), 0),
    "double integrator": (transfer([1e-6], [1, 0, 0], 3), 2, 800, (0.01, 0.5), (-200, 300), 10),
    "level": (
        transfer([-2e-4], [1, 0], 45, rest_input=55, rest_output=1200),
        10, 3000, (0.05, 0.6), (0, 100), -5,
    ),
    "eighth order": (transfer([1], np.poly([-1] * 8)), 0.4, 120, (0.5, 2), (-3, 3), 0.2),
    "inverse response": (transfer([-3, 0.2], [4, 1, 0], 1), 2, 800, (0.5, 3), (-1, 1), 0.05),
    "tiny": (transfer([3e-9], [4e-13, 2.2e-6, 1], 1.5e-7), 5e-8, 2e-5, (1e-9, 5e-8), (-40, 60), 0),
    "tanks": (
        Plant.equations(TANKS, "b", {"a": 2.56, "b": 4}, 1.3, rest_input=0.8),
        2, 500, (0.1, 2), (0, 2), 0.1,
    ),
    "magnet": (
        Plant.equations(MAGNET, "x", {"x": 0.01, "i": 1}, rest_input=1),
        0.001, 0.4, (1e-4, 2e-3), (0, 3), 0.02,
    ),
}  # fmt: skip
SURFACE = Controller.from_fis(EXAMPLES / "positioner.fis")


@functools.cache
def loop_of(name, **changes):
    plant, dt, duration, steps, limits, disturbance = CASES[name]
    given = {"steps": steps, "limits": limits, "disturbance": disturbance} | changes
    return Loop(plant, dt, duration, **given)


@functools.cache
def tuned(name, kind=PID):
    budget = {} if kind is PID else {"max_evaluations": 1500}
    return loop_of(name).tune(kind(), seed=1, **budget)


def table_controller(size=3, centre=0.0, kind="sugeno"):
    """A scheduler as firmware has them. Its outputs are `centre` where the error is 0."""
    terms, half = [f"t{k}" for k in range(size)], size // 2
    rules = [
        f"if e is t{i} and ec is t{j} then p is t{half + abs(i - half)} and "
        f"i is t{half - abs(j - half)} and d is t{min(max(i + j - half, 0), size - 1)}"
        for i in range(size)
        for j in range(size)
    ]
    inputs = {"e": (-3, 3, terms), "ec": (-6, 6, terms)}
    outputs = dict.fromkeys("pid", (centre - 0.5, centre + 0.5, terms))
    return Controller.build(inputs, outputs, rules, kind=kind)


def laws_for_lag():
    """One of each form."""
    gains = {"kp": 1.1, "ti": 4.0, "td": 0.3, "dt": 0.1, "limits": (-2, 2), "error_scale": 0.2}
    scheduled = gains | {"b": 0.7, "rate_scale": 0.05}
    added = scheduled | {"additive": True, "output_scales": (0.8, 0.1, 0.2)}
    return {
        "pid": PID(1.1, 4, 0.3, 0.7, dt=0.1, limits=(-2, 2)),
        "factors": FuzzyPID(table_controller(centre=1), **scheduled),
        "additive": FuzzyPID(table_controller(7), **added),
        "mamdani": FuzzyPID(table_controller(kind="mamdani"), **added),
        "surface": FuzzyPID(SURFACE, **gains | {"kp": 0.3, "error_scale": 1}),
    }


def written_pid(law, dt, limits, drive):
    """The equations of docs/loops.md."""
    tf, state = min(law.ti, law.td) / 10, {"v": 0.0, "I": drive}

    def step(r, y):
        v = (tf * state["v"] - (y - state.get("y", y))) / (tf + dt)
        total = state["I"] - law.kp * (1 - law.b) * (r - state.get("r", y))
        p = law.kp * (r - y + law.td * v)
        ends = min(total, limits[0] - p), max(total, limits[1] - p)
        state.update(v=v, y=y, r=r, I=np.clip(total + law.kp / law.ti * (r - y) * dt, *ends))
        return float(np.clip(p + state["I"], *limits))

    return step


def plain_run(loop, step, setpoint, slopes=None):
    """Outputs and drives. `slopes(x, u)` stands for equations, whose last state is the output."""
    plant, dt = loop.plants[0], loop.dt
    if slopes:
        x = np.array(list(plant.to_dict()["start"].values()))
        c, origin = np.eye(len(x))[-1], 0
    else:
        parts = (
            np.array(p) / dt ** np.arange(len(p))[::-1]
            for p in (plant.numerator, plant.denominator)
        )
        above, below = parts
        a, b, c, d = signal.tf2ss(above / above[-1], below / below[0])
        x, c, origin = np.zeros(len(a)), c[0] * above[-1] / below[0], plant.rest_output
        sampled = functools.cache(lambda share: signal.cont2discrete((a, b, c, d), share))

    def hold(x, u, share):
        if slopes:
            rates = lambda _, x: slopes(x, u)  # noqa: E731
            return integrate.solve_ivp(rates, (0, share * dt), x, rtol=1e-10, atol=1e-13).y[:, -1]
        return sampled(share)[0] @ x + sampled(share)[1][:, 0] * (u - plant.rest_input)

    whole, part = divmod(round(plant.delay / dt, 9), 1)
    inputs, ys, us = [plant.rest_input] * (int(whole) + 1), [], []
    noise = loop.noise * np.random.default_rng(0).standard_normal(loop.samples)
    for k in range(loop.samples):
        ys.append(origin + c @ x)
        us.append(step(setpoint, ys[-1] + noise[k]))
        inputs.append(us[-1] + loop.disturbance * (k >= loop.samples // 2))
        x = hold(hold(x, inputs[k], part) if part else x, inputs[k + 1], 1 - part)
    return np.array(ys), np.array(us)


def closed_loop_poles_and_peak(plant, dt, law):
    """The largest pole's size from one state matrix, and the peak sensitivity on a fine grid."""
    a, b, c, d = signal.tf2ss(plant.numerator, plant.denominator)
    whole, part = divmod(round(plant.delay / dt, 9), 1)
    early, late = (signal.cont2discrete((a, b, c, d), share * dt) for share in (part, 1 - part))
    moves, older, newer = late[0] @ early[0], late[0] @ early[1], late[1]
    n, tf = len(a), min(law.ti, law.td) / 10
    # The states: the plant's, the last output, the rate, the integral and the inputs under way.
    rows = np.eye(n + 4 + int(whole))
    y = c @ rows[:n]
    rate = (tf * rows[n + 1] - (y - rows[n])) / (tf + dt)
    total = (rows[n + 2] - law.kp / law.ti * dt * y) * (law.ti < np.inf)
    line = np.vstack([law.kp * (law.td * rate - y) + total, rows[n + 3 :]])
    x = moves @ rows[:n] + older * line[-1] + newer * line[-2]
    radius = np.abs(np.linalg.eigvals(np.vstack([x, y, rate, total, line[:-1]]))).max()
    z = np.exp(1j * np.geomspace(1e-5, np.pi, 30_000))
    inputs = older / z[:, None, None] + newer
    gain = (c @ np.linalg.solve(z[:, None, None] * np.eye(n) - moves, inputs))[:, 0, 0] / z**whole
    own = 1 + dt / law.ti * z / (z - 1) + law.td * (z - 1) / ((tf + dt) * z - tf)
    return radius, np.abs(1 / (1 + gain * law.kp * own)).max()


def reference():
    """The reference plants and their simulator."""
    if not (path := REFERENCE / "loops/loops.py").is_file():
        pytest.skip("PSO_REFERENCE_DATA has no loops")
    return runpy.run_path(str(path))
