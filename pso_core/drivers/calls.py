"""Calls the user's Python objective and constraints, and checks what they return."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pso_core import checks
from pso_core.checks import Floats
from pso_core.errors import InputError, shown, warn
from pso_core.problem.called_constraint import CalledConstraint
from pso_core.problem.constraints import judged_at
from pso_core.problem.fits import ResidualFunction
from pso_core.problem.goals import Goals
from pso_core.problem.low_level import LowLevelObjective, is_low_level
from pso_core.problem.objective import BoundObjective, CompiledObjective
from pso_core.problem.problem import Problem
from pso_core.runs.outcome import Outcome, failed, outcome_of
from pso_core.space.space import Space

# Malformed answers in a row that are the fault of the code, and not of the points.
MOST_MALFORMED = 10
# The excess and the notice of constraints that have been called, by their places.
Called = dict[int, tuple[Floats, str | None]]


def one_value(value: Any, field: str = "fun") -> float:
    if isinstance(value, float):
        return value
    try:
        return float(checks.real_array(field, value).item())
    except ValueError:
        got = f"shape {value.shape}" if getattr(value, "ndim", 0) else shown(value)
        raise InputError(field, f"must return one real number, got {got}") from None


class Notices:
    """Gives each warning once."""

    def __init__(self) -> None:
        self._given: set[str] = set()

    def give(self, *notices: str) -> None:
        for notice in notices:
            if notice not in self._given:
                self._given.add(notice)
                warn(notice)


def as_objective(fun: Any, on_error: str) -> Any:
    checks.one_of("on_error", on_error, ("raise", "skip"))
    if is_low_level(fun):
        return LowLevelObjective(fun, on_error == "skip")
    if not callable(fun) and not isinstance(fun, CompiledObjective):
        hint = "; wrap text in Formula(...)" if isinstance(fun, str) else ""
        hint = "; for several objectives use pareto" if isinstance(fun, list | tuple) else hint
        raise InputError("fun", f"must be callable, got {shown(fun)}{hint}")
    return fun


@dataclass
class PointCalls:
    """Picklable if the user's functions are, so that other processes can run it."""

    fun: Any
    args: tuple[Any, ...]
    constraints: Sequence[CalledConstraint]
    space: Space
    vectorized: bool = False
    skips_failures: bool = False
    # `fun` gives a row for each point: its value, and then its aux outputs.
    has_aux: bool = False
    goals: Goals | None = None

    def __post_init__(self) -> None:
        self.kept = [k for k, called in enumerate(self.constraints) if np.any(called.is_kept)]
        self._malformed_left: float = MOST_MALFORMED

    @classmethod
    def of(
        cls,
        problem: Problem,
        args: Any = (),
        vectorized: bool = False,
        on_error: str = "raise",
        keep_feasible: bool = False,
    ) -> "PointCalls":
        fun, args = problem.fun, checks.further_arguments(args)
        vectorized = checks.switch("vectorized", vectorized)
        has_aux = isinstance(fun, ResidualFunction) or problem.residuals is not None
        has_aux |= isinstance(fun, CompiledObjective) and problem.goals is not None
        if isinstance(fun, CompiledObjective):
            if args:
                raise InputError("args", "apply to a Python callable only")
            fun, vectorized = BoundObjective(fun, problem.space, has_aux), True
        constraints = problem.constraints.kept(True) if keep_feasible else problem.constraints
        skips = on_error == "skip"
        return cls(
            fun,
            args,
            constraints.called,
            problem.space,
            vectorized,
            skips,
            has_aux,
            problem.goals,
        )

    def __call__(self, points: Floats) -> list[Outcome]:
        return list(self.outcomes(points))

    def outcomes(self, points: Floats) -> Iterator[Outcome]:
        """As they come, so that an interrupt loses none."""
        for piece in [points] if self.vectorized else points[:, None]:
            screened = [self.screen(point) for point in piece] if self.kept else [{}] * len(piece)
            passing = piece[[isinstance(s, dict) for s in screened]] if self.kept else piece
            began = time.perf_counter()
            evaluated = iter(self._evaluate(passing) if len(passing) else ())
            seconds = (time.perf_counter() - began) / max(len(passing), 1)
            for point, called in zip(piece, screened, strict=True):
                if isinstance(called, Outcome):
                    yield called
                else:
                    outcome = self.constrained(point, next(evaluated), called)
                    yield Outcome(*outcome[:4], seconds, "", *outcome[6:])

    def _evaluate(self, points: Floats) -> list[Outcome]:
        argument = points.copy() if self.vectorized else self.space.argument(points[0])
        try:
            returned = self.fun(argument, *self.args)
        except Exception as error:
            if not self.skips_failures or (self.has_aux and isinstance(error, InputError)):
                raise
            return [failed(error)] * len(points)
        if not self.vectorized and not self.has_aux:
            return [self.read(returned)]
        if self.goals:
            rows = returned[:, 1:] if self.has_aux else self.goals.values(returned, len(points))
            return [*map(outcome_of, rows)]
        if not self.has_aux:
            return [*map(outcome_of, self.batch_values(returned, points).tolist())]
        return [
            Outcome(float(row[0]), aux=row[1:]) if math.isfinite(row[0]) else outcome_of(row[0])
            for row in np.atleast_2d(returned)
        ]

    def read(self, returned: Any) -> Outcome:
        """With failures skipped a malformed answer is one, unless there is never another kind."""
        try:
            value = self.goals.values(returned) if self.goals else one_value(returned)
        except InputError as error:
            self._malformed_left -= 1
            if not self.skips_failures or self._malformed_left <= 0:
                raise
            return failed(error)
        self._malformed_left = math.inf
        return outcome_of(value)

    def batch_values(self, returned: Any, points: Floats) -> Floats:
        values, count = checks.real_array("fun", returned), len(points)
        if values.shape not in ((count,), (count, 1)):
            raise InputError(
                "fun",
                f"with vectorized=True it must return shape ({count},) for points of shape "
                f"{points.shape}, got shape {values.shape}",
            )
        return values.ravel()

    def _call(self, place: int, point: Floats) -> tuple[Floats, str | None]:
        constraint = self.constraints[place]
        returned = constraint(self.space.argument(point))
        return constraint.excess(returned), constraint.misreading(returned)

    def screen(self, point: Floats) -> Called | Outcome:
        """Call the kept constraints. An outcome is a refusal: the objective must not be called."""
        try:
            called = {place: self._call(place, point) for place in self.kept}
        except Exception:
            if not self.skips_failures:
                raise
            return Outcome(math.nan, refusal=math.inf)
        kept = [np.where(self.constraints[k].is_kept, row, 0) for k, (row, _) in called.items()]
        missed = sum(float(np.maximum(judged_at(point, row), 0).sum()) for row in kept)
        if missed == 0:
            return called
        notices = tuple(notice for _, notice in called.values() if notice)
        return Outcome(math.nan, refusal=missed if missed > 0 else math.inf, notices=notices)

    def constrained(self, point: Floats, outcome: Outcome, called: Called) -> Outcome:
        """With the constraints' values added, unless it is a failure: then they are not called."""
        if not self.constraints or outcome.failure:
            return outcome
        try:
            results = [called.get(k) or self._call(k, point) for k in range(len(self.constraints))]
        except Exception as error:
            if not self.skips_failures:
                raise
            return failed(error)
        given = [] if outcome.excess is None else [outcome.excess]
        value = outcome.value if outcome.objectives is None else outcome.objectives
        whole = outcome_of(value, np.concatenate(given + [row for row, _ in results]))
        notices = tuple(notice for _, notice in results if notice)
        return whole._replace(aux=None if whole.failure else outcome.aux, notices=notices)
