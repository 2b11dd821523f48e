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

MOST_VARIABLES = 1_000_000
MOST_CHOICES = 100_000
# Leaves room for the sums and products of a velocity update.
LARGEST_BOUND = 1e300
# Doubles still hold the half-way points between integers of this size.
LARGEST_INTEGER = 2**51


class Scale(NamedTuple):
    """A variable as the decoder sees it: a choice is a whole-number index into `table`."""

    low: float
    high: float
    log: bool = False
    whole: bool = False
    table: tuple[float, ...] | None = None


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


def _checked_size(size: Any) -> int | None:
    return None if size is None else checks.whole_number("size", size, 1, MOST_VARIABLES)


@dataclass(frozen=True)
class Real:
    """A number from `low` to `high`, fixed if they are equal. `size` makes it a vector.

    An end that is None or infinite is open.
    """

    low: float = -math.inf
    high: float = math.inf
    log: bool = False
    _: KW_ONLY
    size: int | None = None

    def __post_init__(self) -> None:
        _check_range(self, checks.finite_number, LARGEST_BOUND)

    @property
    def _scale(self) -> Scale:
        return Scale(max(self.low, -LARGEST_BOUND), min(self.high, LARGEST_BOUND), self.log)


@dataclass(frozen=True)
class Integer:
    """A whole number from `low` to `high`, both included. An end may be open, as for `Real`."""

    low: int
    high: int
    log: bool = False
    _: KW_ONLY
    size: int | None = None

    def __post_init__(self) -> None:
        _check_range(self, checks.whole_number, LARGEST_INTEGER)

    @property
    def _scale(self) -> Scale:
        low, high = max(self.low, -LARGEST_INTEGER), min(self.high, LARGEST_INTEGER)
        return Scale(low, high, self.log, whole=True)


@dataclass(frozen=True, init=False, eq=False)
class Choice:
    """One of `values`. Neighbours in the list are neighbours in the search.

    An array holds the chosen value if all the values are numbers, and its index otherwise.
    """

    values: tuple[Any, ...]
    size: int | None

    def __init__(self, values: Iterable[Any], *, size: int | None = None) -> None:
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

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Choice) or (self.values, self.size) != (other.values, other.size):
            return False
        return bool(self._scale.table) or _kind(self.values) == _kind(other.values)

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
