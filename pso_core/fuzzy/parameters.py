"""A controller's tunable numbers, as a box in which terms keep their order and open no gap.

Which rules fire where depends only on the order of the terms' feet. So the feet of a variable
keep their order, as do its cores, and whatever repairs a term only widens its support.
"""

import bisect
import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from pso_core import checks
from pso_core.control.definition import SHAPES, Definition, Term, Variable
from pso_core.fuzzy.conclusions import has_own_functions
from pso_core.fuzzy.knots import CORE, FEET, LEFT_FOOT, RIGHT_FOOT, Knot, knots_of
from pso_core.fuzzy.layout import Layout, Push, Warp

# Those that are tuned unless others are named.
PARTS = ("inputs", "outputs", "weights")
ALL_PARTS = (*PARTS, "gains", "rules")
# How far a position may move, as a share of its variable's range.
REACH = 0.25
# By what factor a width, slope or exponent may grow or shrink; its sign stays.
STRETCH = 3.0
# No edge or overlap shrinks below this share of the range.
MARGIN = 0.02
# At 0 a rule would stop firing.
LEAST_WEIGHT = 1e-3
# exp(-z^2 / 2) underflows at z^2 = 1490.
LARGEST_SQUARED_DISTANCE = 1300


def checked_parts(parts: Iterable[str]) -> list[str]:
    listed = parts if np.iterable(parts) and not isinstance(parts, str) else [parts]
    return [checks.one_of("parts", part, ALL_PARTS, "part") for part in listed]


def layout_of(definition: Definition, parts: Collection[str], has_gaps: bool) -> Layout:
    """Where there are gaps already, supports can only grow, so that the gaps cannot."""
    layout, count = Layout(definition), len(definition.inputs)
    negated = _negated_terms(definition)
    for index, variable in enumerate(definition.variables):
        if index >= count and "rules" in parts and has_own_functions(definition, variable):
            free_functions(layout, index)
            if "outputs" not in parts:
                _keep_within_range(layout, index)
        elif ("inputs" if index < count else "outputs") not in parts:
            continue
        elif index >= count and definition.kind == "sugeno":
            free_functions(layout, index)
            constants = zip(variable.terms, layout.firsts[index], strict=True)
            ranked = sorted((t.params, first) for t, first in constants if t.shape == "constant")
            layout.groups.append([first for _, first in ranked])
        else:
            own = {term for place, term in negated if place == index}
            _Partition(layout, index, own).free(only_grows=has_gaps and index < count)
    if "weights" in parts:
        for place, rule in enumerate(definition.rules, layout.first_weight):
            layout.allow(place, min(rule.weight, LEAST_WEIGHT), max(rule.weight, 1))
    return layout


def _negated_terms(definition: Definition) -> set[tuple[int, int]]:
    found: set[tuple[int, int]] = set()
    for rule in definition.rules:
        stack: list[set[tuple[int, int]]] = []
        for step in rule.condition if "not" in rule.condition else ():
            if not isinstance(step, str):
                stack.append({step})
            elif step == "not":
                found |= stack[-1]
            else:
                stack[-2:] = [stack[-2] | stack[-1]]
    return found


def free_functions(layout: Layout, index: int) -> None:
    """Let each coefficient of a Sugeno output move it by about its range."""
    variable = layout.definition.variables[index]
    for term, first in zip(variable.terms, layout.firsts[index], strict=True):
        reaches = _function_reaches(term, variable, layout.definition.inputs)
        for place, (value, reach) in enumerate(zip(term.params, reaches, strict=True), first):
            layout.allow(place, value - reach, value + reach)


def _keep_within_range(layout: Layout, index: int) -> None:
    variable = layout.definition.variables[index]
    if all(
        t.shape == "constant" and variable.low <= t.params[0] <= variable.high
        for t in variable.terms
    ):
        for first in layout.firsts[index]:
            layout.allow(first, variable.low, variable.high)


def _function_reaches(term: Term, variable: Variable, inputs: Sequence[Variable]) -> list[float]:
    # A Sugeno output's range is often unset, and its functions are not held to it anyway.
    constants = [other.params[-1] for other in variable.terms]
    span = max(variable.high - variable.low, max(constants) - min(constants))
    span = span or max(abs(term.params[-1]), 1.0)
    return [span / (v.high - v.low) for v in inputs if term.shape == "linear"] + [span]


def _support(knots: Collection[Knot]) -> tuple[float, float]:
    feet = {knot.role: knot.x for knot in knots}
    return feet.get(LEFT_FOOT, -math.inf), feet.get(RIGHT_FOOT, math.inf)


class _Partition:
    """Frees the membership functions of one variable."""

    def __init__(self, layout: Layout, index: int, negated: set[int]) -> None:
        self.layout, self.variable = layout, layout.definition.variables[index]
        self.is_input = index < len(layout.definition.inputs)
        variable, self.firsts = self.variable, layout.firsts[index]
        self.span = variable.high - variable.low
        # A sampled term must keep a sample under each of its edges.
        self.margin = max(MARGIN * self.span, float(np.diff(variable.universe).max(initial=0)))
        # For each term, its knots by their index among the values.
        self.terms = [
            dict(self.placed(term, first, k in negated))
            for k, (term, first) in enumerate(zip(variable.terms, self.firsts, strict=True))
        ]
        self.knots = {place: knot for knots in self.terms for place, knot in knots.items()}

    def placed(self, term: Term, first: int, is_negated: bool) -> Iterator[tuple[int, Knot]]:
        values, knots = self.layout.values, knots_of(self.variable, term, is_negated)
        if knots and knots[0].parameter is None:
            warp = Warp(first, len(term.params), len(values), len(knots), self.variable.universe)
            self.layout.warps.append(warp)
        for knot in knots:
            if knot.parameter is None:
                values.append(knot.x)
            yield len(values) - 1 if knot.parameter is None else first + knot.parameter, knot

    def free(self, only_grows: bool) -> None:
        ends = [self.variable.low, self.variable.high]
        fixed = [knot for knot in self.knots.values() if knot.is_fixed]
        core_walls = sorted(knot.x for knot in fixed if knot.role == CORE)
        foot_walls = sorted([*ends, *(knot.x for knot in fixed)]) if self.is_input else []
        for knots in self.terms:
            cores = [knot.x for knot in knots.values() if knot.role == CORE]
            # Such an output reaches into its range with one edge only.
            is_outside = not self.is_input and not any(ends[0] <= x <= ends[1] for x in cores)
            for place, knot in knots.items():
                low, high = self.between(knot, core_walls if knot.role == CORE else foot_walls)
                if knot.role == CORE and not self.is_input:
                    low, high = max(low, min(knot.x, ends[0])), min(high, max(knot.x, ends[1]))
                elif knot.role in FEET and (only_grows or is_outside):
                    low, high = (low, knot.x) if knot.role == LEFT_FOOT else (knot.x, high)
                if not knot.is_fixed:
                    self.layout.allow(place, low, high)
        self.layout.groups.append(self.ranked([CORE]))
        if self.is_input and not only_grows:
            self.keep_overlaps(self.ranked(FEET))
        for knots in self.terms:
            self.keep_edges(knots)
        self.free_widths()

    def between(self, knot: Knot, walls: list[float]) -> tuple[float, float]:
        """Within reach, and short of the walls on either side. A foot leaves a wall outwards."""
        low, high = knot.x - REACH * self.span, knot.x + REACH * self.span
        if knot.role != CORE and knot.role not in FEET:
            return low, high
        below = (bisect.bisect_left if knot.role == LEFT_FOOT else bisect.bisect_right)(
            walls, knot.x
        )
        above = (bisect.bisect_right if knot.role == RIGHT_FOOT else bisect.bisect_left)(
            walls, knot.x
        )
        if below:
            low = max(low, min(knot.x, walls[below - 1] + self.margin))
        if above < len(walls):
            high = min(high, max(knot.x, walls[above] - self.margin))
        return low, high

    def ranked(self, roles: Sequence[int]) -> list[int]:
        free = (
            p for p, knot in self.knots.items() if knot.role in roles and p in self.layout.ranges
        )
        return sorted(free, key=lambda place: self.knots[place][:2])

    def push(self, moved: int, anchor: int) -> None:
        apart = self.knots[moved].x - self.knots[anchor].x
        # Half, so that rounding cannot move the start itself.
        self.layout.pushes.append(
            Push(moved, anchor, math.copysign(min(abs(apart) / 2, self.margin), apart))
        )

    def keep_overlaps(self, feet: list[int]) -> None:
        """An overlap may close only where a third term lies across it."""
        self.layout.groups.append(feet)
        supports = [_support(knots.values()) for knots in self.terms if knots]
        for left, right in itertools.pairwise(feet):
            first, second = self.knots[left], self.knots[right]
            is_overlap = (first.role, second.role) == FEET and first.x < second.x
            if is_overlap and not any(a < first.x and second.x < b for a, b in supports):
                self.push(right, left)

    def keep_edges(self, knots: dict[int, Knot]) -> None:
        cores = [place for place, knot in knots.items() if knot.role == CORE]
        for place, knot in knots.items():
            if knot.role != CORE and not knot.is_fixed:
                self.push(place, cores[0] if knot.role < CORE else cores[-1])

    def free_widths(self) -> None:
        definition = self.layout.definition
        factors = len(definition.inputs) if definition.and_method == "prod" else 1
        # Narrower Gaussians would vanish at the far end of the range, or between grid points.
        narrowest = (1 + REACH) * self.span * math.sqrt(factors / LARGEST_SQUARED_DISTANCE)
        narrowest = narrowest if self.is_input else MARGIN * self.span / 4
        for term, first in zip(self.variable.terms, self.firsts, strict=True):
            for k, role in enumerate(SHAPES.get(term.shape, "")):
                if role in "wse":
                    size = abs(value := term.params[k])
                    least = max(size / STRETCH, min(size, narrowest * ("gauss" in term.shape)))
                    ends = math.copysign(least, value), value * STRETCH
                    self.layout.allow(first + k, min(ends), max(ends))
