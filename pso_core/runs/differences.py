"""The slopes of residuals by central differences, at a spacing that the residuals bear out.

A parameter's size is only a guess at its scale. An intercept may end at 1e-13, where such a step is
lost in rounding, and a peak's position at 1e9, where it jumps over the peak.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pso_core.checks import Floats
from pso_core.space.space import Space

# Spacings, as shares of the parameter's size; the wider ones, of at least 1.
USUAL = 1e-5
NARROWER = (1e-7, 1e-9, 1e-11)
WIDER = (1e-14, 1e-11, 1e-8, 1e-5, 1e-2)
# The first bend ends the search for a spacing. Above the second, none is better than the usual one.
STRAIGHT = 1e-3
MOST_BEND = 0.1
# The share of the residuals' length that is taken to be rounding, even where none shows.
ROUNDING = 1e-12

# The residuals at a value of the parameter, or None where they cannot be had.
ResidualsAt = Callable[[float], Floats | None]


class _Difference(NamedTuple):
    slopes: Floats
    # The second difference over the first. Curvature and rounding both raise it.
    bend: float


def jacobian_at(
    function: Callable[[Floats], Floats | None],
    x: Floats,
    centre: Floats,
    along: Floats,
    within: Space | None = None,
) -> Floats:
    """Column j has the slopes by x[j], as the point moves along column j; 0 where that is 0."""

    def moved(j: int, place: float) -> Floats | None:
        point = x + (place - x[j]) * along[:, j]
        point[j] = place
        # Beside the best point the user's function may fail; then one side has to do.
        with contextlib.suppress(Exception):
            if within is None or within.validity(point[None]).all():
                found = function(point)
                return found if found is not None and np.isfinite(found).all() else None
        return None

    jacobian = np.zeros((len(centre), len(x)))
    for j in np.flatnonzero(along.any(axis=0)).tolist():
        with np.errstate(all="ignore"):
            jacobian[:, j] = _slopes_at(x[j], centre, functools.partial(moved, j))
    return jacobian


def _slopes_at(value: float, centre: Floats, residuals_at: ResidualsAt) -> Floats:
    """`centre` is the residuals at `value`. This takes two calls if the usual spacing will do."""
    size = abs(value) or 1e-3
    spacings = [share * size for share in (USUAL, *NARROWER)]
    spacings += [wide for share in WIDER if (wide := share * max(size, 1)) > 10 * USUAL * size]
    tried = []
    for spacing in spacings:
        if difference := _difference(value, spacing, centre, residuals_at):
            if difference.bend <= STRAIGHT:
                return difference.slopes
            tried.append(difference)
    if not tried:
        return np.zeros_like(centre)
    best = min(tried, key=lambda difference: difference.bend)
    return (best if best.bend <= MOST_BEND else tried[0]).slopes


def _difference(
    value: float, spacing: float, centre: Floats, residuals_at: ResidualsAt
) -> _Difference | None:
    """Over three evenly spaced values: around `value`, or else on the side that can be had."""
    known = {value: centre}

    def visit(place: float) -> None:
        if place not in known and (found := residuals_at(place)) is not None:
            known[place] = found

    visit(value - spacing)
    visit(value + spacing)
    if len(known) == 2:
        visit(sum(known) / 2)
    if len(known) < 3:
        return None
    low, middle, high = (known[place] for place in sorted(known))
    rise = np.linalg.norm(high - low)
    sag = np.linalg.norm(high - 2 * middle + low) + ROUNDING * np.linalg.norm(centre)
    slopes = (high - low) / (max(known) - min(known))
    return _Difference(slopes, float(sag / rise) if rise > 0 else math.inf)
