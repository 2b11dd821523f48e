"""Rounds points to numbers that a person can type and set, within their constraints."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pso_core.checks import Floats
from pso_core.problem.constraints import judged_at
from pso_core.problem.problem import Problem

# Of a variable's range: the most that its last digit is worth, or that one rounding moves it.
COARSEST = 1 / 300
MOST_FURTHER_DIGITS = 12
NEWTON_STEPS = 8


class Shortener:
    def __init__(self, problem: Problem) -> None:
        self._space = space = problem.space
        compiler = problem.constraints.compiled(space)
        self._excesses = compiler.evaluator(None) if compiler.outputs else None
        gaps = [gap for gap, _ in compiler.equalities()]
        self._gaps = compiler.program(gaps, None) if gaps else None
        columns = np.flatnonzero(space.is_continuous & space.searched).tolist()
        self._reals: dict[int, Any] = {j: space.by_column[j] for j in columns}

    def admits(self, point: Floats) -> bool:
        if not self._space.validity(point[None]).all():
            return False
        return not self._excesses or bool(
            (judged_at(point, self._excesses(point[None])) <= 0).all()
        )

    def shortened(self, point: Floats, others: Floats) -> Floats:
        """Of a point that it admits. Rounding does not make it one of the `others`."""
        for digits in range(0, MOST_FURTHER_DIGITS, 2):
            short = self._rounded(point, self._spans(point) / 10**digits)
            if not (others == short).all(axis=1).any():
                return short
        return point

    def _spans(self, point: Floats) -> Floats:
        """Each real variable's range, as far as it matters around the point."""
        spans = np.ones(len(point))
        for j, variable in self._reals.items():
            spans[j] = min(variable.high - variable.low, 3 * point[j] if variable.log else math.inf)
        return spans

    def _rounded(self, point: Floats, spans: Floats) -> Floats:
        """One variable at a time. Those still to come keep the equalities, so they need room."""
        room = {j: min(point[j] - v.low, v.high - point[j]) for j, v in self._reals.items()}
        waiting = sorted(room, key=lambda j: room[j] / spans[j])
        while waiting:
            j = waiting.pop(0)
            for number in _roundings(point.item(j), spans.item(j)) if room[j] else ():
                trial = point.copy()
                trial[j] = number
                trial = self._on_equalities(trial, waiting, spans)
                if (np.abs(trial - point) <= COARSEST * spans).all() and self.admits(trial):
                    point = trial
                    break
        return point

    @np.errstate(all="ignore")
    def _on_equalities(self, point: Floats, movable: list[int], spans: Floats) -> Floats:
        if self._gaps is None or not movable:
            return point
        nudges = 1e-6 * np.diag(spans)[movable]
        for _ in range(NEWTON_STEPS):
            table = self._gaps.table(np.vstack([point, point + nudges]))
            if not (np.isfinite(table).all() and table[0].any()):
                break
            point = point - np.linalg.lstsq((table[1:] - table[0]).T, table[0], 1e-8)[0] @ nudges
        return point


def _roundings(value: float, span: float) -> Iterator[float]:
    """From the shortest on: the nearest, and then the one on the other side."""
    first = -math.floor(math.log10(max(span * COARSEST, 1e-300)))
    for decimals in range(first, first + MOST_FURTHER_DIGITS):
        # Adding 0 makes a negative zero plain.
        yield (nearest := round(value, decimals) + 0.0)
        yield round(nearest + math.copysign(10.0**-decimals, value - nearest), decimals) + 0.0
