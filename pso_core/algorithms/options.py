"""Typed algorithm options. `parse` checks a value and returns it as plain data."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pso_core import checks
from pso_core.errors import InputError, shown, unknown_name

LARGEST_SWARM = 1_000_000
LARGEST_COEFFICIENT = 100
BOUNDARIES = ("reflect", "clamp", "absorb", "wrap")


@dataclass(frozen=True)
class Option(ABC):
    """A default of None means that the algorithm derives the value from the problem."""

    name: str
    default: Any
    help: str

    @property
    @abstractmethod
    def accepts(self) -> str: ...

    @abstractmethod
    def parse(self, field: str, value: Any) -> Any: ...


@dataclass(frozen=True)
class Whole(Option):
    low: int
    high: int

    @property
    def accepts(self) -> str:
        return f"whole number, {self.low} to {self.high:,}"

    def parse(self, field: str, value: Any) -> int:
        return checks.whole_number(field, value, self.low, self.high)


@dataclass(frozen=True)
class Number(Option):
    low: float
    high: float

    @property
    def accepts(self) -> str:
        return f"number, {self.low:g} to {self.high:g}"

    def parse(self, field: str, value: Any) -> float:
        return checks.finite_number(field, value, self.low, self.high)


@dataclass(frozen=True)
class Schedule(Option):
    """A coefficient: constant, or moving from a start to an end value as the budget is spent."""

    low: float = 0

    @property
    def accepts(self) -> str:
        return "number, or [start, end]"

    def parse(self, field: str, value: Any) -> list[float]:
        listed = value.tolist() if isinstance(value, np.ndarray) else value
        ends = listed if isinstance(listed, list | tuple) else (listed, listed)
        if len(ends) != 2:
            raise InputError(field, f"must be a {self.accepts}, got {shown(value)}")
        return [checks.finite_number(field, end, self.low, LARGEST_COEFFICIENT) for end in ends]


@dataclass(frozen=True)
class OneOf(Option):
    values: Sequence[str]

    @property
    def accepts(self) -> str:
        return " | ".join(self.values)

    def parse(self, field: str, value: Any) -> str:
        return checks.one_of(field, value, self.values, self.name)


@dataclass(frozen=True)
class Switch(Option):
    @property
    def accepts(self) -> str:
        return "true | false"

    def parse(self, field: str, value: Any) -> bool:
        return checks.switch(field, value)


BOUNDARY = OneOf("boundary", "reflect", "what a particle does at a wall", BOUNDARIES)
SIGMA = Number("sigma", 0.2, "first step size, as a share of the box", 1e-12, 0.4)


def swarm_options(size: int, w: Any, max_velocity: float = 0.5, **pulls: Any) -> list[Option]:
    """The options that swarms share, with one algorithm's defaults."""
    purposes = {
        "c": "pull towards the exemplars",
        "c1": "pull towards the particle's own best",
        "c2": "pull towards its leader",
        "c3": "extra step towards the swarm's best",
    }
    return [
        Whole("swarm_size", size, "number of particles", 2, LARGEST_SWARM),
        BOUNDARY,
        Number("max_velocity", max_velocity, "speed limit, as a share of the box", 1e-9, 10),
        Schedule("w", w, "inertia", -LARGEST_COEFFICIENT),
        *(Schedule(name, default, purposes[name]) for name, default in pulls.items()),
    ]


def resolve(algorithm: str, declared: Sequence[Option], given: Any) -> dict[str, Any]:
    """Every option's value: the given ones checked, the others at their defaults."""
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise InputError("options", f"must be a mapping, got {shown(given)}")
    names = [option.name for option in declared]
    for name in given:
        if name not in names:
            raise InputError("options", unknown_name(f"{algorithm} option", name, names))
    resolved = {}
    for option in declared:
        value = given.get(option.name, option.default)
        derived = value is None and option.default is None
        resolved[option.name] = None if derived else option.parse(f"options.{option.name}", value)
    return resolved
