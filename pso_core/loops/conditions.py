"""A loop as data: its plants, its sampling and what it is asked to do."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from pso_core import checks
from pso_core.checks import Floats
from pso_core.errors import InputError, shown
from pso_core.loops.linear import LinearModel
from pso_core.loops.plain_data import limits_as_data, limits_of, numbers, table_of, without_none
from pso_core.loops.plant import Plant

MOST_SAMPLES = 100_000
LEAST_SAMPLES = 4
MOST_DELAY_SAMPLES = 5_000
MOST_PLANTS = 16
MOST_SETPOINTS = 64
SIZES = 7
# The squares of errors must stay within range.
LARGEST_STEP = 1e100
KEYS = ("plant", "dt", "duration", "steps", "setpoints", "limits", "disturbance", "noise")


class Rest(NamedTuple):
    """A plant that is held at a setpoint."""

    plant: Plant
    setpoint: float
    # The drive that holds it there; NaN if none was found.
    drive: float
    model: LinearModel | None
    # Of equations: the size of their largest eigenvalue.
    fastest_rate: float = 0.0


class Conditions:
    """The part of `Loop` that knows no law."""

    def __init__(
        self,
        plant: Plant | Sequence[Plant],
        dt: float,
        duration: float,
        *,
        steps: Any = None,
        setpoints: Any = None,
        limits: Any = None,
        disturbance: float = 0,
        noise: float = 0,
    ) -> None:
        self.plants = tuple(plant) if isinstance(plant, list | tuple) else (plant,)
        checks.whole_number("number of plants", len(self.plants), 1, MOST_PLANTS)
        self.dt = checks.positive_number("dt", dt)
        self.duration = checks.positive_number("duration", duration)
        if not LEAST_SAMPLES <= (count := self.duration / self.dt) + 0.5 < MOST_SAMPLES + 1:
            raise InputError(
                "duration",
                f"is {count:,.6g} samples of dt, and must be {LEAST_SAMPLES} to {MOST_SAMPLES:,}",
            )
        self.samples = round(count)
        self.limits = limits_of(limits)
        self.disturbance = checks.finite_number("disturbance", disturbance)
        self.disturbed_from = self.samples // 2 if self.disturbance else self.samples
        self.noise = checks.finite_number("noise", noise, 0)
        if steps is not None and setpoints is not None:
            raise InputError("setpoints", "cannot go with steps; give one or the other")
        self.steps = None if steps is None else _sizes(steps)
        self.setpoints = (
            None if setpoints is None else numbers("setpoints", setpoints, MOST_SETPOINTS)
        )
        for each in self.plants:
            self._check_plant(each)

    def __setattr__(self, name: str, value: Any) -> None:
        # What is derived from them is kept.
        if name in vars(self):
            raise AttributeError(f"a loop's {name} cannot change; make another Loop")
        super().__setattr__(name, value)

    def _check_plant(self, plant: Any) -> None:
        if not isinstance(plant, Plant):
            hint = "; wrap a system in Plant.of(...)" if hasattr(plant, "poles") else ""
            raise InputError(
                "plant", f"must be a Plant or a list of them, got {shown(plant)}{hint}"
            )
        if plant.delay >= self.duration:
            raise InputError("duration", f"must be longer than the delay, {plant.delay:g}")
        if plant.delay > MOST_DELAY_SAMPLES * self.dt:
            raise InputError(
                "dt", f"makes the delay more than the limit of {MOST_DELAY_SAMPLES:,} samples"
            )
        if not self.limits[0] <= plant.rest_input <= self.limits[1]:
            raise InputError(
                "limits",
                f"must include the input at which the plant rests, {plant.rest_input:g}; "
                "they are absolute, and a plant takes rest_input=",
            )
        if plant.rest_output in (self.setpoints or ()):
            raise InputError(
                "setpoints", f"{plant.rest_output:g} is where the plant rests, so it is no step"
            )
        for step in self._steps_of(plant):
            checks.finite_number("size of a step", abs(step), 1 / LARGEST_STEP, LARGEST_STEP)

    def _steps_of(self, plant: Plant, between: int = 0) -> list[float]:
        """The changes of setpoint that a law is tuned on; or those that are new once the gaps
        between their sizes have been halved `between` times.
        """
        if self.steps is None:
            return [] if between else [r - plant.rest_output for r in self.setpoints or ()]
        (small, large), gaps = self.steps, (SIZES - 1) * 2**between
        sizes = [small * (large / small) ** (k / gaps) for k in range(gaps * (small < large))]
        sizes = sizes[1::2] if between else [*sizes, large]
        return [sign * size for size in sizes for sign in (1, -1)]

    @cached_property
    def step_range(self) -> tuple[float, float]:
        """The sizes of the smallest and the largest step."""
        sizes = [abs(step) for plant in self.plants for step in self._steps_of(plant)]
        return min(sizes, default=1.0), max(sizes, default=1.0)

    @cached_property
    def _unit_noise(self) -> Floats:
        """The same for every run, so that laws are compared fairly."""
        return np.random.default_rng(0).standard_normal(self.samples)

    def _noise_of(self, deviation: float) -> Floats:
        return deviation * self._unit_noise if deviation else np.zeros(self.samples)

    @cached_property
    def _rests(self) -> list[Rest]:
        """Each plant at its start, and at its largest step each way."""
        found = []
        for plant in self.plants:
            steps = [0.0, *self._steps_of(plant)]
            found += [
                self._rest(plant, step) for step in dict.fromkeys((0.0, max(steps), min(steps)))
            ]
        return found

    def _rest(self, plant: Plant, step: float) -> Rest:
        setpoint, equations = plant.rest_output + step, plant._equations
        if equations is None:
            above, below = plant.numerator[-1], plant.denominator[-1]
            drive = plant.rest_input + (step and (step * below / above if above else math.nan))
            # One model serves for every setpoint.
            model = None if step else LinearModel.of(plant.numerator, plant.denominator, self.dt)
            return Rest(plant, setpoint, drive, model)
        guesses = [(plant.rest_input + end) / 2 for end in self.limits if math.isfinite(end)]
        start = plant._start
        point = equations.rest_at(start, setpoint, guesses or [start[-1] + step]) if step else start
        if point is None:
            return Rest(plant, setpoint, math.nan, None)
        model = equations.linearized(point, self.dt)
        return Rest(plant, setpoint, float(point[-1]), model, equations.fastest_rate(point))

    @cached_property
    def _frequency_tables(self) -> list[tuple[Rest, Floats]]:
        return [
            (rest, rest.model.frequency_table(rest.plant.delay / self.dt, self.samples))
            for rest in self._rests
            if rest.model
        ]

    def to_dict(self) -> dict[str, Any]:
        """Its arguments, as data for JSON."""
        return without_none(
            plant=[plant.to_dict() for plant in self.plants],
            dt=self.dt,
            duration=self.duration,
            steps=self.steps and list(self.steps),
            setpoints=self.setpoints and list(self.setpoints),
            limits=limits_as_data(self.limits),
            disturbance=self.disturbance,
            noise=self.noise,
        )

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """The loop that `to_dict` describes."""
        given = table_of("loop", data, KEYS, KEYS[:3])
        plants = given["plant"] if isinstance(given["plant"], list) else [given["plant"]]
        checks.whole_number("number of plants", len(plants), 1, MOST_PLANTS)
        given["plant"] = [*map(Plant.from_dict, plants)]
        return cls(**given)


def _sizes(steps: Any) -> tuple[float, float]:
    sizes = numbers("steps", steps, MOST_SETPOINTS)
    if len(sizes) > 2 or not 0 < sizes[0] <= sizes[-1]:
        raise InputError(
            "steps",
            f"must be the sizes (smallest, largest), both above 0, got {shown(steps)}; "
            "they are taken both ways, and for a list of values there is setpoints",
        )
    return sizes[0], sizes[-1]
