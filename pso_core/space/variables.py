"""The kinds of variable."""

import contextlib
import math
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pso_core import checks
from pso_core.errors import InputError, shown
from pso_core.space.steps import MOST_STEPS, Steps, steps_of

MOST_VARIABLES = 1_000_000
MOST_CHOICES = 100_000
# Leaves room for the sums and products of a velocity update.
LARGEST_BOUND = 1e300
# Doubles still hold the half-way points between integers of this size.
LARGEST_INTEGER = 2**51


class Scale(NamedTuple):
    """A variable as the decoder sees it: a whole number may be an index into `table` or `steps`."""

    low: float
    high: float
    log: bool = False
    whole: bool = False
    table: tuple[float, ...] | None = None
    steps: Steps | None = None


def _check_range(variable: "Real | Integer", check: Callable[..., float], largest: float) -> None:
    def end(name: str, infinity: float) -> float:
        value = getattr(variable, name)
        is_open = value is None or (checks.is_number(value) and value == infinity)
        return infinity if is_open else check(name, value, -largest, largest)

    low, high = end("low", -math.inf), end("high", math.inf)
    if low > high:
        raise InputError("bounds", f"low ({low!r}) is above high ({high!r})")
    if checks.switch("log", variable.log) and low <= 0:
        raise InputError("low", f"must be above 0 on a log scale, got {low!r}")
    object.__setattr__(variable, "low", low)
    object.__setattr__(variable, "high", high)
    object.__setattr__(variable, "log", bool(variable.log))
    object.__setattr__(variable, "size", _checked_size(variable.size))
    if variable.step is not None:
        object.__setattr__(variable, "step", check("step", variable.step, -largest, largest))
        _check_step(variable.step, low, high, variable.log)


def _check_step(step: float, low: float, high: float, log: bool) -> None:
    if step <= 0:
        raise InputError("step", f"must be above 0, got {step!r}")
    if log:
        raise InputError("step", "cannot go with log; list the values as a Choice")
    if low == -math.inf:
        raise InputError("step", "counts from low, which must not be open")
    if max(abs(end) for end in (low, high) if end < math.inf) > MOST_STEPS * step:
        raise InputError("step", f"{step!r} is too fine for numbers from {low!r} to {high!r}")
    if low < high < math.inf and not steps_of(low, high, step)[1]:
        raise InputError("step", f"{step!r} is wider than the range from {low!r} to {high!r}")


def _scale_of(variable: "Real | Integer", largest: float, whole: bool) -> Scale:
    low, high = max(variable.low, -largest), min(variable.high, largest)
    if variable.step is None:
        return Scale(low, high, variable.log, whole)
    steps, last = steps_of(low, high, variable.step)
    return Scale(0, last, whole=True, steps=steps)


def _checked_size(size: Any) -> int | None:
    return None if size is None else checks.whole_number("size", size, 1, MOST_VARIABLES)


@dataclass(frozen=True)
class Real:
    """A number from `low` to `high`, fixed if they are equal. `size` makes it a vector.

    An end that is None or infinite is open. With `step`, the values are low, low + step, ...
    """

    low: float = -math.inf
    high: float = math.inf
    log: bool = False
    _: KW_ONLY
    size: int | None = None
    step: float | None = None

    def __post_init__(self) -> None:
        _check_range(self, checks.finite_number, LARGEST_BOUND)

    @property
    def _scale(self) -> Scale:
        return _scale_of(self, LARGEST_BOUND, whole=False)


@dataclass(frozen=True)
class Integer:
    """A whole number from `low` to `high`, both included. The rest is as for `Real`."""

    low: int
    high: int
    log: bool = False
    _: KW_ONLY
    size: int | None = None
    step: int | None = None

    def __post_init__(self) -> None:
        _check_range(self, checks.whole_number, LARGEST_INTEGER)

    @property
    def _scale(self) -> Scale:
        return _scale_of(self, LARGEST_INTEGER, whole=True)


@dataclass(frozen=True, init=False, eq=False)
class Choice:
    """One of `values`. If it is `ordered`, neighbours in the list are taken to be alike.

    By default numbers are ordered, and other values are not.
    An array holds the chosen value if all the values are numbers, and its index otherwise.
    """

    values: tuple[Any, ...]
    size: int | None
    ordered: bool

    def __init__(
        self, values: Iterable[Any], *, size: int | None = None, ordered: bool | None = None
    ) -> None:
        if not isinstance(values, Iterable) or isinstance(values, str | bytes | Set | Mapping):
            raise InputError("values", f"must be an ordered list of choices, got {shown(values)}")
        object.__setattr__(self, "values", tuple(values))
        object.__setattr__(self, "size", _checked_size(size))
        if not 1 <= len(self.values) <= MOST_CHOICES:
            raise InputError(
                "values", f"must list 1 to {MOST_CHOICES:,} choices, got {len(self.values):,}"
            )
        if self._scale.table and len(self._index_of) < len(self.values):
            raise InputError("values", f"lists a number twice: {shown(self.values)}")
        ordered = bool(self._scale.table) if ordered is None else checks.switch("ordered", ordered)
        object.__setattr__(self, "ordered", ordered)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Choice) or (self.values, self.size) != (other.values, other.size):
            return False
        are_alike = bool(self._scale.table) or _kind(self.values) == _kind(other.values)
        return are_alike and self.ordered == other.ordered

    def __hash__(self) -> int:
        return hash((self.values, self.size))

    def _place_of(self, value: Any) -> int | None:
        """Of choices that compare equal, as 1, 1.0 and True do, the one of the value's kind."""
        places: list[int] = []
        with contextlib.suppress(ValueError):
            while True:
                places.append(self.values.index(value, places[-1] + 1 if places else 0))
        alike = (place for place in places if _kind(self.values[place]) == _kind(value))
        return next(alike, places[0] if places else None)

    @cached_property
    def _scale(self) -> Scale:
        table = None
        if checks.are_finite_numbers(self.values):
            table = tuple(checks.finite_number("values", value) for value in self.values)
        return Scale(0, len(self.values) - 1, whole=True, table=table)

    @cached_property
    def _index_of(self) -> dict[float, int]:
        """From what an array holds to the place in `values`."""
        numbers = self._scale.table or range(len(self.values))
        return {number: index for index, number in enumerate(numbers)}


def _kind(value: Any) -> Any:
    """The type, with NumPy's scalars as Python's, and those of a container's items."""
    if isinstance(value, tuple | list | dict):
        return [*map(_kind, value.values() if isinstance(value, dict) else value)]
    return type(value.item() if isinstance(value, np.generic) else value)


Variable: TypeAlias = Real | Integer | Choice


def unusual_order(variable: Variable) -> bool | None:
    """A choice's `ordered`, unless it is the default, which files and messages leave out."""
    if isinstance(variable, Choice) and variable.ordered != bool(variable._scale.table):
        return variable.ordered
    return None
