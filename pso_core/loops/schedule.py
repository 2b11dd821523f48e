"""The controller inside a fuzzy PID: the usual one, and what the loop needs to know of any."""

import enum
from typing import Any

import numpy as np

from pso_core.checks import Floats
from pso_core.control.controller import Controller
from pso_core.errors import InputError, shown

TERMS = ("negative", "zero", "positive")
GAINS = ("gp", "gi", "gd")
LARGEST_FACTOR = 3.0
# The output term of each rule, with a row for each term of the error. Opposite rules are equal.
RULES = (
    ("growing", "far", "closing"),
    ("moving", "centre", "moving"),
    ("closing", "far", "growing"),
)
# In the order of `factors` in closed_loop.pxd.
TUNED_TERMS = ("far", "moving", "growing", "closing")
# A surface's slopes are measured over this share of its inputs' ranges.
SLOPE_SPAN = 0.01


class Form(enum.IntEnum):
    """As in closed_loop.pxd."""

    FIXED = 0
    RULES = 1
    FACTORS = 2
    ADDITIVE = 3
    SURFACE = 4


def scheduler(factors: Floats) -> Controller:
    """The 3 by 3 Sugeno controller that the kernel computes in closed form."""
    outputs = {
        gain: (0, LARGEST_FACTOR, {"centre": 1.0, **dict(zip(TUNED_TERMS, row, strict=True))})
        for gain, row in zip(GAINS, factors.reshape(3, 4).tolist(), strict=True)
    }
    rules = [
        f"if error is {error} and rate is {rate} then "
        + " and ".join(f"{gain} is {term}" for gain in GAINS)
        for error, row in zip(TERMS, RULES, strict=True)
        for rate, term in zip(TERMS, row, strict=True)
    ]
    inputs = dict.fromkeys(("error", "rate"), (-1, 1, list(TERMS)))
    return Controller.build(inputs, outputs, rules, name="gains")


def form_of(controller: Any, additive: bool) -> Form:
    if controller is not None and not isinstance(controller, Controller):
        raise InputError("controller", f"must be a Controller, got {shown(controller)}")
    outputs = len(controller.outputs) if controller else 0
    if controller and (len(controller.inputs) != 2 or outputs not in (1, 3)):
        raise InputError(
            "controller",
            "needs two inputs, the error and its rate, and either three outputs for kp, ki and kd "
            f"or one for the drive; it has {len(controller.inputs)} and {outputs}",
        )
    if controller and not all(low < 0 < high for low, high in controller.input_ranges):
        raise InputError(
            "controller", "its inputs' ranges must reach to both sides of 0, as errors do"
        )
    if additive and outputs != 3:
        raise InputError("additive", "needs a controller with three outputs")
    return Form.ADDITIVE if additive else {0: Form.RULES, 1: Form.SURFACE, 3: Form.FACTORS}[outputs]


def reaches(ranges: tuple[tuple[float, float], ...]) -> list[float]:
    return [max(-low, high) or 1.0 for low, high in ranges]


def centre_of(controller: Controller | None) -> list[float]:
    """Three outputs where the error and its rate are 0. Or one output's two slopes there, and the
    sign of its second input: one that works against the first can only be the output's own rate.
    """
    if controller is None:
        return [1.0, 1.0, 1.0]
    if len(controller.outputs) == 3:
        outputs = controller.evaluate([0.0, 0.0], warn=False)
        is_rounding = np.abs(outputs) < 1e-12 * np.array(reaches(controller.output_ranges))
        return list(np.where(is_rounding, 0, outputs).tolist())
    spans = SLOPE_SPAN * np.array(reaches(controller.input_ranges))
    above, below = (controller.evaluate(s * np.diag(spans), warn=False)[:, 0] for s in (1, -1))
    first, second = ((above - below) / (2 * spans)).tolist()
    sign = -1.0 if first * second < 0 else 1.0
    return [first, sign * second, sign]
