"""A law that runs a sample at a time, in Python. c_writer.py writes the same steps in C."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from pso_core.control.controller import Controller
from pso_core.loops.schedule import Form


class Coefficients(NamedTuple):
    """What a law's parameters come to at one sample time. See `Runs` in closed_loop.pxd."""

    form: Form
    dt: float
    low: float
    high: float
    gains: tuple[float, float, float]
    scales: tuple[float, float, float]
    # What the integral loses for each unit by which the setpoint rises.
    setback: float
    per_error: float
    per_rate: float
    filter_memory: float
    filter_gain: float

    @classmethod
    def of(
        cls, form: Form, values: Mapping[str, Any], dt: float, limits: tuple[float, float]
    ) -> "Coefficients":
        kp, ti, td, scales = (values[name] for name in ("kp", "ti", "td", "output_scales"))
        gain = kp * values["error_scale"] if form == Form.SURFACE else kp
        tf = min(ti, td) / 10
        return cls(
            form, dt, *limits, (gain, gain / ti * dt, gain * td),
            (scales[0], scales[1] * dt, scales[2]), kp * (1 - values["b"]),
            1 / values["error_scale"], 1 / values["rate_scale"], tf / (tf + dt), 1 / (tf + dt),
        )  # fmt: skip


class Stepper:
    """Call it with the setpoint and the measurement, and it returns the drive.

    If either is NaN or infinite, the drive and the state stay as they are.
    """

    def __init__(self, law: Coefficients, controller: Controller | None, drive: float) -> None:
        self._law, self._controller = law, controller
        self._ranges = controller.input_ranges if controller else ()
        self._drive = self._integral = _clip(drive, law.low, law.high)
        self._rate = 0.0
        self._last: tuple[float, float] | None = None

    def __call__(self, setpoint: float, measured: float) -> float:
        law, setpoint, measured = self._law, float(setpoint), float(measured)
        if not math.isfinite(error := setpoint - measured):
            return self._drive
        last_setpoint, last_measured = self._last or (measured, measured)
        self._last = setpoint, measured
        self._rate = law.filter_memory * self._rate + law.filter_gain * (last_measured - measured)
        push, rise = self._terms(error, self._rate)
        integral = self._integral - law.setback * (setpoint - last_setpoint)
        # The integral may not carry the drive further past a limit.
        self._integral = _clip(
            integral + rise, min(integral, law.low - push), max(integral, law.high - push)
        )
        self._drive = _clip(push + self._integral, law.low, law.high)
        return self._drive

    def _terms(self, error: float, rate: float) -> tuple[float, float]:
        """The proportional and derivative push, and the rise of the integral."""
        law, (kp, ki, kd) = self._law, self._law.gains
        if self._controller:
            inputs = (error * law.per_error, rate * law.per_rate)
            row = [_clip(x, *ends) for x, ends in zip(inputs, self._ranges, strict=True)]
            out = self._controller.evaluate(row, warn=False).tolist()
            if law.form == Form.SURFACE:
                return kp * out[0], ki * out[0]
            kp, ki, kd = (
                gain + scale * x if law.form == Form.ADDITIVE else gain * x
                for gain, scale, x in zip(law.gains, law.scales, out, strict=True)
            )
        return kp * error + kd * rate, ki * error


def _clip(x: float, low: float, high: float) -> float:
    return min(max(x, low), high)
