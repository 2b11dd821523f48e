"""Fits each simple model to a log, and chooses one."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pso_core import checks
from pso_core.checks import Floats
from pso_core.drivers.fit import fit
from pso_core.drivers.minimize import minimize
from pso_core.errors import FitWarning, InputError, warn
from pso_core.files.display import table
from pso_core.loops.logs import Log
from pso_core.problem.fits import ResidualFunction
from pso_core.runs.fit_result import FitResult
from pso_core.space.variables import Real


class Model(NamedTuple):
    text: str
    # Beside the delay, the gain and the output at rest.
    parameters: tuple[str, ...]
    # For a gain of 1.
    response: Callable[..., Floats]
    denominator: Callable[..., list[float]]


# From the simplest.
MODELS = {
    "integrating": Model("s", (), Log.integrating, lambda: [1, 0]),
    "first order": Model(
        "(time_constant s + 1)", ("time_constant",), Log.first_order, lambda t: [t, 1]
    ),
    "integrating with lag": Model(
        "(s (time_constant s + 1))",
        ("time_constant",),
        Log.integrating_with_lag,
        lambda t: [t, 1, 0],
    ),
    "second order": Model(
        "(time_constant^2 s^2 + 2 damping time_constant s + 1)",
        ("time_constant", "damping"),
        Log.second_order,
        lambda t, damping: [t * t, 2 * damping * t, 1],
    ),
}
SEARCH_EVALUATIONS = 1500
# A parameter more has to take at least this share off the sum of squares, however many the rows.
LEAST_GAIN = 0.03
# Residuals below this share of the output's range are rounding.
EXACT = 1e-7
# As shares of the response: what a model may miss beyond the noise, and what the output may move
# by before the input does.
POOR_FIT = 0.03
DRIFT = 0.03
# A gain whose standard error is above this share of it is in doubt.
LOOSE_GAIN = 0.1


class Candidate(NamedTuple):
    params: dict[str, float]
    squares: float


@dataclass(frozen=True)
class Identification:
    log: Log
    name: str
    fit: FitResult
    candidates: Mapping[str, Candidate]

    @property
    def arguments(self) -> dict[str, Any]:
        """Those of `Plant.transfer_function`."""
        # The last digits are noise, and differ between processors.
        model, params = MODELS[self.name], dict(self.fit.params)
        for name, error in self.fit.stderr.items():
            if 0 < error < abs(params[name]):
                params[name] = round(params[name], 2 - math.floor(math.log10(error)))
        return {
            "numerator": [params["gain"]],
            "denominator": model.denominator(*(params[name] for name in model.parameters)),
            "delay": params["delay"],
            "rest_input": self.log.rest_input,
            "rest_output": params["rest_output"],
        }

    def __str__(self) -> str:
        rows, total = len(self.log.y), _squares(self.log.y - self.log.y.mean())
        models, values = [], []
        for name, (_, squares) in self.candidates.items():
            figures = f"{math.sqrt(squares / rows):.3g}", f"{1 - squares / total:.5f}"
            models.append((name, *figures, "chosen" * (name == self.name)))
        for name, value in self.fit.params.items():
            error = self.fit.stderr[name]
            values.append((name, f"{value:.4g}", f"{error:.2g}" if 0 < error < math.inf else "-"))
        parts = [
            table(models, ("model", "rms error", "R\u00b2", "")),
            table(values, ("parameter", "value", "standard error")),
            "\n".join(f"warning: {text}" for text in self.fit.warnings),
        ]
        return "\n\n".join(filter(None, parts))


def identify(log: Log, wanted: str | None) -> Identification:
    names = list(MODELS) if wanted is None else [checks.one_of("model", wanted, MODELS, "model")]
    # What a fit has to say of a model that is not chosen is of no interest, and the chosen one's
    # doubts are put in a plant's terms.
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        candidates = {name: _search(log, MODELS[name]) for name in names}
        name = min(names, key=lambda name: _criterion(log, candidates[name]))
        result = _refined(log, MODELS[name], candidates[name].params)
    total = _squares(log.y - log.y.mean())
    nothing = Candidate({"rest_output": float(log.y.mean())}, total)
    if _criterion(log, nothing) <= _criterion(log, candidates[name]):
        raise InputError(
            "output", "does not follow the input: no model fits better than a constant"
        )
    doubts = [*_doubts(log, name, result)]
    for doubt in doubts:
        warn(doubt, FitWarning)
    text = f"{name}: gain exp(-delay s) / {MODELS[name].text}"
    result = replace(result, model=text, r_squared=1 - result.fun / total, warnings=doubts)
    return Identification(log, name, result, candidates)


def _squares(values: Floats) -> float:
    return float(np.sum(values * values))


def _criterion(log: Log, candidate: Candidate) -> float:
    """Schwarz's, for each row, with a least price for a parameter."""
    rows = len(log.y)
    price = max(math.log(rows) / rows, LEAST_GAIN)
    floor = rows * (EXACT * float(np.ptp(log.y))) ** 2
    return math.log(candidate.squares + floor) + price * len(candidate.params)


def _bounds(log: Log, model: Model) -> dict[str, Real]:
    spacing = float(log.t[-1] - log.t[0]) / len(log.t)
    ranges = {
        "time_constant": Real(min(spacing, log.span) / 20, 30 * log.span, log=True),
        "damping": Real(0.005, 30, log=True),
    }
    return {"delay": Real(0, 0.9 * log.span), **{name: ranges[name] for name in model.parameters}}


def _search(log: Log, model: Model) -> Candidate:
    """The gain and the output at rest enter linearly, and are solved for at each point."""
    level, bounds = float(log.y.mean()), _bounds(log, model)
    centred = log.y - level

    def line(params: Mapping[str, float]) -> tuple[float, float, Floats]:
        shape = model.response(log, **params)
        varying = shape - shape.mean()
        gain = float(np.sum(varying * centred)) / (_squares(varying) or math.inf)
        return gain, level - gain * float(shape.mean()), centred - gain * varying

    axes = [
        np.geomspace(end.low, end.high, 12 if name == "time_constant" else 5)[1:-1]
        if end.log
        else np.append(0, end.high * 0.5 ** np.arange(0.5, 9))
        for name, end in bounds.items()
    ]
    grid = (
        dict(zip(bounds, values, strict=True)) for values in itertools.product(*map(list, axes))
    )
    guess = min(grid, key=lambda params: _squares(line(params)[2]))
    result = fit(
        lambda params: line(params)[2], bounds=bounds, x0=guess, seed=0,
        max_evaluations=SEARCH_EVALUATIONS,
    )  # fmt: skip
    gain, rest, _ = line(result.params)
    return Candidate({"gain": gain, **result.params, "rest_output": rest}, result.fun)


def _refined(log: Log, model: Model, start: Mapping[str, float]) -> FitResult:
    """With all parameters, for their standard errors."""
    shaping = _bounds(log, model)

    def residuals(params: Mapping[str, float]) -> Floats:
        shape = model.response(log, **{name: params[name] for name in shaping})
        return np.asarray(log.y - params["rest_output"] - params["gain"] * shape)

    gain, rest, spread = start["gain"], start["rest_output"], float(np.ptp(log.y))
    bounds = {
        "gain": Real(gain - abs(gain), gain + abs(gain)),
        **shaping,
        "rest_output": Real(rest - spread, rest + spread),
    }
    result = minimize(ResidualFunction(residuals, only_refines=True), bounds, x0=start, seed=0)
    assert isinstance(result, FitResult)
    return result


def _doubts(log: Log, name: str, result: FitResult) -> Iterator[str]:
    residuals, params = result.residuals, result.params
    response = float(np.ptp(log.y - residuals))
    # Neighbouring residuals share what the model misses, and not the noise.
    missed = math.sqrt(max(float(np.mean(residuals[1:] * residuals[:-1])), 0))
    noise = math.sqrt(_squares(np.diff(residuals)) / 2 / len(residuals))
    if missed > POOR_FIT * response + 2 * noise / len(residuals) ** 0.25:
        yield (
            f"the best model, {name}, misses the log by {missed / response:.0%} of the response, "
            "beyond the noise; the plant may be nonlinear, disturbed or not at rest, so look at "
            "plant.plot()"
        )
    if (quiet := log.quiet_rows) >= 4:
        early, late = np.array_split(log.y[:quiet], 2)
        drift = 2 * abs(late.mean() - early.mean())
        if drift > DRIFT * response + 16 * noise / math.sqrt(quiet):
            yield (
                f"the log does not begin at rest: the output moves by {drift:.3g} before the input "
                "changes, which the model takes no account of"
            )
    lag = params.get("time_constant", 0) * max(2 * params.get("damping", 0), 1)
    if not result.stderr["gain"] <= LOOSE_GAIN * abs(params["gain"]):
        yield "the log does not settle the gain to within 10%; log a larger step, or for longer"
    elif "order" in name and lag > log.span:
        yield "the log ends long before the output settles, so the gain is a guess; log for longer"
