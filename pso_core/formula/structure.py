"""What a search may know of the compiled constraints beyond their violation."""

from typing import NamedTuple

import numpy as np

from pso_core.checks import Floats
from pso_core.engine.decoder import Decoder
from pso_core.engine.evaluator import Evaluator
from pso_core.engine.state import Allowance
from pso_core.formula.compiler import Compiler

# Far enough out that a constraint's constant term cannot round its coefficients.
FAR = 2.0**200


class Elements(NamedTuple):
    """low <= level <= high, for each element of each comparison."""

    levels: Evaluator | None
    low: Floats
    high: Floats


class LinearRows(NamedTuple):
    """low <= rows @ coordinates <= high, in the coordinates that algorithms search."""

    rows: Floats
    low: Floats
    high: Floats


class ConstraintStructure:
    """It works only when it is asked, since most algorithms never ask."""

    def __init__(self, compiler: Compiler, allowance: Allowance) -> None:
        self._compiler = compiler
        self._allowance = allowance

    def elements(self, most: int) -> Elements | None:
        """None if there are more than `most`."""
        return self._elements(self._compiler.ranges, most, self._allowance)

    def _elements(
        self, ranges: list[tuple[int, float, float]], most: int, allowance: Allowance | None
    ) -> Elements | None:
        lengths = [self._compiler.graph.nodes[node].length or 1 for node, _, _ in ranges]
        if sum(lengths) > most:
            return None
        if not ranges:
            return Elements(None, np.empty(0), np.empty(0))
        nodes, low, high = zip(*ranges, strict=True)
        levels = self._compiler.program(nodes, allowance)
        return Elements(levels, np.repeat(low, lengths), np.repeat(high, lengths))

    def excesses(self) -> Evaluator | None:
        """Each is at most 0 where its constraint holds. None needs a simulation."""
        return self._compiler.cheap_evaluator(self._allowance)

    def curved_equalities(self) -> Evaluator | None:
        """The gaps of all equalities in real variables, if some are not linear."""
        equalities = self._compiler.equalities()
        if all(is_linear for _, is_linear in equalities):
            return None
        return self._compiler.program([gap for gap, _ in equalities], self._allowance)

    def linear(self, most: int) -> LinearRows | None:
        """Those that are linear in the search's coordinates; None if there are none or too many."""
        space, degrees = self._compiler.space, self._compiler.graph.degrees(lambda _: True)
        ranges = [entry for entry in self._compiler.ranges if degrees[entry[0]] == 1]
        elements = self._elements(ranges, most, None)
        if elements is None or elements.levels is None or not space.searched.any():
            return None
        # A variable with a step has the coordinate 0 at its low end, and 1 a step further.
        steps = np.array([getattr(variable, "step", None) or 0 for variable in space.by_column])
        fixed = np.where(space.searched & (steps == 0), 0, Decoder(space)(space.box.lower[None])[0])
        units = np.zeros((len(space.box.lower), space.dim))
        units[:, space.searched] = FAR * np.eye(len(units))
        offsets, *far = elements.levels.table(np.vstack([fixed, fixed + units]))
        with np.errstate(all="ignore"):
            rows = ((far - offsets) / FAR).T * np.where(steps, steps, 1)[space.searched]
        usable = np.isfinite(rows).all(axis=1) & rows.any(axis=1)
        usable &= ~rows[:, space.is_bent[space.searched]].any(axis=1)
        if not usable.any():
            return None
        low, high = (ends[usable] - offsets[usable] for ends in (elements.low, elements.high))
        return LinearRows(rows[usable], low, high)
