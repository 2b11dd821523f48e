"""Fits with known parameters, as laboratories record them: with weights, outliers and odd origins.

Every model is written in t, and is first drawn over u from 0 to 1, where t = origin + span * u.
"""

import math
import random
from typing import Any

import numpy as np
from scipy.optimize import least_squares

FUNCTIONS = {name: getattr(np, name) for name in ("exp", "sin", "cos", "tanh", "pi", "where")}
GAUSSIAN = "{0}*exp(-(t - {1})^2/(2*{2}^2))"
# A name's first letter says how it is drawn: Amplitude, Baseline, Gradient, Position, Width, Decay
# time, its inverse the Rate, Lapse of a cycle, its inverse the Frequency, Omega, and pHase.
# T0 is written as the first row's time.
MODELS = {
    "peaks": (
        GAUSSIAN.format("A", "P", "W") + " + B",
        "B + G*t + A/(1 + ((t - P)/W)^2)",
        "A*W^2/((t - P)^2 + W^2) + B",
        "B + A1*exp(-((t - P1)/W1)^2) + A2*exp(-((t - P2)/W2)^2)",
        " + ".join(GAUSSIAN.format(f"A{k}", f"P{k}", f"W{k}") for k in (1, 2, 3)) + " + B",
        "A1*exp(-(t - T0)/D) + " + GAUSSIAN.format("A2", "P", "W"),
    ),
    "decays": (
        "A*exp(-(t - T0)/D) + B",
        "A*(1 - exp(-R*(t - T0))) + B",
        "A1*exp(-R1*(t - T0)) + A2*exp(-R2*(t - T0)) + B",
        "B + A*(t - T0)/(D + (t - T0))",
        "B + A*exp(-(t - P)*R)*(t > P)",
    ),
    "waves": (
        "A*sin(O*t + H) + B",
        "B + A*cos(2*pi*(t - T0)/L + H) + G*t",
        "A*exp(-(t - T0)/D)*sin(2*pi*F*(t - T0) + H) + B",
        "A1*sin(O1*t + H1) + A2*sin(O2*t + H2) + B",
        "B + A1*sin(2*pi*t/L) + A2*cos(2*pi*t/L)",
    ),
    "steps": (
        "B + A/(1 + exp(-(t - P)/W))",
        "A*tanh((t - P)/W) + B + G*t",
        "B + A*(t > P)",
        "B + A1/(1 + exp(-(t - P1)/W1)) + A2/(1 + exp(-(t - P2)/W2))",
        "B + A*where(t < P, 0, 1 - exp(-(t - P)/D))",
    ),
}
# The first row's time, and the span.
AXES: tuple[tuple[float, float], ...] = (
    (0, 1),
    (0, 60),
    (0, 1e-6),
    (400, 400),
    (1990, 35),
    (1.7e9, 7200),
    (-5, 10),
    (20, 32),
)
ROWS = (40, 60, 100, 100, 200, 200, 500, 500, 1000, 2000, 5000, 10_000, 30_000, 100_000)


class GeneratedFit:
    """`arguments` are those of `fit`."""

    def __init__(self, seed: int, most_rows: int = ROWS[-1]) -> None:
        rng, noise = random.Random(seed), np.random.default_rng(seed)
        self.family = rng.choice([*MODELS])
        self.text = rng.choice(MODELS[self.family])
        self.origin, self.span = rng.choice(AXES)
        self.rows = min(rng.choice(ROWS), most_rows)
        self._code = compile(self.text.replace("^", "**"), "model", "eval")
        self.names = [name for name in self._code.co_names if name not in (*FUNCTIONS, "t", "T0")]
        is_even = rng.random() < 0.7
        u = np.linspace(0, 1, self.rows) if is_even else np.sort(noise.random(self.rows))
        self.t, self.size = self.origin + self.span * u, math.pow(10, rng.choice([0, 0, 2, 5, -9]))
        self.truth = np.array([self._draw(rng, name) for name in self.names])
        # The same curve with time from 0, where SciPy can refine it without trouble.
        self._elapsed = self.t - self.origin
        clean = self._curve(self.truth)
        self.sigma = np.full(self.rows, self.size * 10 ** rng.uniform(-2.5, -1.2))
        self.arguments: dict[str, Any] = {"seed": seed}
        if rng.random() < 0.3:
            self.sigma *= np.sqrt(0.02 + np.abs(clean - np.median(clean)) / self.size)
            self.arguments["sigma"] = self.sigma
        self.y, self.loss = clean + self.sigma * noise.normal(size=self.rows), "linear"
        if rng.random() < 0.25:
            self.loss = self.arguments["loss"] = rng.choice(["soft_l1", "huber", "cauchy"])
            spoilt = noise.random(self.rows) < 0.03
            self.y[spoilt] += self.sigma[spoilt] * noise.normal(0, 30, spoilt.sum())
        order = self.order = noise.permutation(self.rows) if rng.random() < 0.1 else slice(None)
        if "sigma" in self.arguments:
            self.arguments["sigma"] = self.sigma[order]
        self.arguments["fun"] = "y = " + self.text.replace("T0", repr(float(self.origin)))
        self.arguments["data"] = {"t": self.t[order], "y": self.y[order]}

    def __repr__(self) -> str:
        truth = ", ".join(f"{k} {v:.6g}" for k, v in zip(self.names, self.truth, strict=True))
        weights = ", weighted" * ("sigma" in self.arguments)
        return (
            f"{self.text}; {self.rows} rows from {self.origin:g} over {self.span:g}, "
            f"{self.loss}{weights}; with time from 0: {truth}"
        )

    def _draw(self, rng: random.Random, name: str) -> float:
        def between(low: float, high: float) -> float:
            return low * math.pow(high / low, rng.random())

        span, cycles = self.span, between(1.5, min(self.rows / 10, 2000))
        return {
            "A": self.size * between(0.4, 3) * rng.choice([1, 1, 1, -1]),
            "B": self.size * rng.choice([0, 1, -3, 1e3, 1e6]),
            "G": self.size / span * rng.uniform(-1, 1),
            "P": span * rng.uniform(0.1, 0.9),
            "W": span * between(min(3 / self.rows, 0.05), 0.08),
            "D": span * between(0.05, 0.6),
            "R": between(1.5, 30) / span,
            "L": span / cycles,
            "F": cycles / span,
            "O": 2 * math.pi * cycles / span,
            "H": rng.uniform(-3, 3),
        }[name[0]]

    def _curve(self, values: Any) -> Any:
        names = dict(zip(self.names, values, strict=True))
        with np.errstate(all="ignore"):
            curve = eval(self._code, FUNCTIONS, {**names, "t": self._elapsed, "T0": 0})
        return np.nan_to_num(curve)

    def _cost(self, curve: Any) -> float:
        """Chi-square; with outliers, a loss that is like it for the other rows."""
        squares = ((self.y - curve) / self.sigma) ** 2
        return float(np.sum(squares if self.loss == "linear" else 6 * np.log1p(squares / 6)))

    def excess(self, residuals: Any) -> float:
        """By how much a fit costs more than SciPy's from the true parameters, in allowances.

        A fit is right up to 1. A robust one has more room, since it chooses its own loss's scale.
        """
        units = np.array([self.size if name[0] == "B" else 0 for name in self.names])
        units = np.where(units, units, np.abs(self.truth) * 1e-3)
        with np.errstate(all="ignore"):
            steps = least_squares(
                lambda step: (self.y - self._curve(self.truth + units * step)) / self.sigma,
                np.zeros(len(units)), x_scale="jac", loss=self.loss, f_scale=2, max_nfev=60,
            ).x  # fmt: skip
        fitted = self.y.copy()
        fitted[self.order] -= residuals * self.arguments.get("sigma", 1)
        allowance = 1 if self.loss == "linear" else 3 * len(units)
        return (
            self._cost(fitted) - self._cost(self._curve(self.truth + units * steps))
        ) / allowance
