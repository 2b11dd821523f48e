"""The values of a variable that has a step."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

# From 0, in steps. This far out, rounding still cannot make one value pass for its neighbour.
MOST_STEPS = 2**47
LARGEST_EXACT = 2**53


class Steps(NamedTuple):
    """Value k is (origin + k*stride) / divisor, and at most `top`. The decoder does the same.

    Where they can be, all three are whole, so that the one rounding gives a short decimal.
    """

    origin: float
    stride: float
    divisor: float
    top: float

    def value(self, index: Any) -> Any:
        return np.minimum((self.origin + index * self.stride) / self.divisor, self.top)

    @np.errstate(over="ignore", invalid="ignore")
    def place(self, value: Any) -> Any:
        """The index of a value on the steps, and else a fraction. The ends do not limit it."""
        place = (value * self.divisor - self.origin) / self.stride
        whole = np.rint(place)
        return np.where((self.value(whole) == value) & (abs(place - whole) < 0.1), whole, place)

    @np.errstate(over="ignore", invalid="ignore")
    def holds(self, value: Any) -> Any:
        index = self.place(value)
        return (index == np.rint(index)) & (self.value(index) == value)


@lru_cache(maxsize=1024)
def steps_of(low: float, high: float, step: float) -> tuple[Steps, int]:
    """And the index of the last value."""
    first, end, stride = (Fraction(repr(number)) for number in (low, high, step))
    # A step such as pi/6 is rounded, and is still meant to reach the end.
    room = min((abs(first) + abs(end)) / 10**15, stride / 100)
    last = min((end + room - first) // stride, MOST_STEPS)
    divisor = math.lcm(first.denominator, stride.denominator)
    if max(abs(first), stride, Fraction(1)) * divisor * 100 > LARGEST_EXACT:
        divisor = 1
    return Steps(float(first * divisor), float(stride * divisor), divisor, high), last
