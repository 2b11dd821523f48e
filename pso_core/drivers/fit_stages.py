"""The small fits that come before a large one, or before one with a robust loss."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pso_core.algorithms.registry import implementation
from pso_core.checks import Floats
from pso_core.drivers.calls import PointCalls
from pso_core.drivers.driver import Driver
from pso_core.engine.abilities import Ability
from pso_core.engine.context import Random
from pso_core.formula.clues import Axis
from pso_core.formula.losses import DEVIATIONS
from pso_core.formula.residual_model import Sample
from pso_core.problem.fits import CurveFit, Fit
from pso_core.problem.keywords import with_defaults
from pso_core.problem.problem import Problem
from pso_core.runs.prelude import MOMENT, Prelude, budget_of
from pso_core.runs.result import Result
from pso_core.runs.run import Run

if TYPE_CHECKING:
    from concurrent.futures import Executor

# With more rows than the second figure, the starts are made on a sample of the first.
SAMPLE_ROWS = 2048
# It also has this many that stand out most from their neighbours, as those of a narrow line do.
EXTREME_ROWS = 256
LARGE = 8192
# On all the rows, the default budget is cut to this many rows times evaluations, or the least one.
MOST_ROW_EVALUATIONS = 200_000_000
LEAST_BUDGET = 1000
STAGE_EVALUATIONS = 30_000
# The median of |noise| over its deviation, if it is normal.
MEDIAN_DEVIATE = 0.6745
SCALE_ROUNDS = 3


def prepared(problem: Problem, search: Mapping[str, Any]) -> tuple[Problem, dict[str, Any]]:
    """A fit with the scale of its loss estimated, and with a start from a sample of its rows."""
    prelude = prelude_of(problem, search)
    return prelude.applied_to(problem, search) if prelude else (problem, dict(search))


def prelude_of(
    problem: Problem, search: Mapping[str, Any], on_error: str = "raise",
    workers: "int | Executor" = 1,
) -> Prelude | None:  # fmt: skip
    fun = problem.fun
    if not isinstance(fun, Fit) or fun.only_refines or problem.residuals is None:
        return None
    abilities = implementation(with_defaults(search)["algorithm"]).ABILITIES
    sample = _sampled(problem) if Ability.RESIDUALS in abilities else None
    needs_scale = fun.loss in DEVIATIONS and fun.loss_scale is None
    if (sample is None and not needs_scale) or budget_of(problem, search) == 1:
        return None
    # What the run would refuse, it must refuse before these call the user's code.
    if not isinstance(fun, CurveFit):
        Run(problem, {**search, "evaluated": None})
    stages, scale = _Stages(sample or problem, search, on_error, workers), fun.loss_scale
    best = stages.solve(search.get("x0"), loss="linear" if needs_scale else fun.loss)
    for round_number in range(SCALE_ROUNDS if needs_scale and best.params else 0):
        if not stages.can_go_on:
            break
        sizes = np.abs(stages.residuals_at(best.x))[: SAMPLE_ROWS if sample else None]
        deviation = max(float(np.median(sizes)) / MEDIAN_DEVIATE, 1e-9 * sizes.max()) or 1.0
        scale, is_last = DEVIATIONS[fun.loss] * deviation, round_number == SCALE_ROUNDS - 1
        best = stages.solve(best.x, loss_scale=scale, only_refines=not is_last)
    is_confirmed = best.stop_reason == "converged" and stages.can_go_on
    start, (spent, seconds) = best.x.tolist() * bool(best.params), stages.cost()
    left = max(budget_of(problem, search) - spent, 1)
    rows = fun.nodes(problem.space)[0].rows if sample and isinstance(fun, CurveFit) else 0
    usual_budget = max(MOST_ROW_EVALUATIONS // rows, LEAST_BUDGET) if rows else None
    return Prelude(start, scale, is_confirmed, spent, seconds, left, usual_budget)


class _Stages:
    """Each fit of the user's code may take half of what is left of the run's limits."""

    def __init__(
        self, problem: Problem, search: Mapping[str, Any], on_error: str, workers: "int | Executor"
    ) -> None:
        self._problem, self._on_error = problem, on_error
        self._is_code = not isinstance(problem.fun, CurveFit)
        self._workers = workers if self._is_code else 1
        self._guards = {
            k: search[k] for k in ("keep_feasible", "evaluation_seconds") if k in search
        }
        self._budget = budget_of(problem, search)
        self._seconds = with_defaults(search)["max_seconds"] if self._is_code else None
        self._spent, self._began = 0, time.monotonic()

    def cost(self) -> tuple[int, float]:
        return (self._spent, time.monotonic() - self._began) if self._is_code else (0, 0.0)

    @property
    def can_go_on(self) -> bool:
        """Whether there is room for the residuals, another fit, and the run itself."""
        return not self._is_code or self._budget - self._spent >= 3

    def residuals_at(self, point: Floats) -> Floats:
        self._spent += 1
        residuals: Floats = self._problem.fun.residuals_at(self._problem.space, point).ravel()
        return residuals

    def solve(self, start: Any, **changes: Any) -> Result:
        problem = replace(self._problem, fun=replace(self._problem.fun, **changes))
        evaluations, seconds = self.cost()
        budget = (self._budget - evaluations) // 2 if self._is_code else self._budget
        search = {"max_evaluations": min(budget, STAGE_EVALUATIONS), "seed": 0, **self._guards}
        if start is not None:
            search["x0"] = problem.space.points("x0", start)[: search["max_evaluations"]]
        if self._seconds:
            search["max_seconds"] = max((self._seconds - seconds) / 2, MOMENT)
        run, vectorized = Run(problem, search), getattr(problem.fun, "vectorized", False)
        calls = PointCalls.of(problem, (), vectorized, self._on_error, run.settings.keep_feasible)
        result = Driver(run).drive(calls, problem.evaluator(), self._workers)
        if result.stop_reason == "interrupted":
            raise KeyboardInterrupt
        self._spent += result.nfev
        return result


def _sampled(problem: Problem) -> Problem | None:
    """The fit on some of its rows, if it has many and they stand alone."""
    fun = problem.fun
    if not isinstance(fun, CurveFit):
        return None
    model = fun.nodes(problem.space)[0]
    if model.rows <= LARGE or not model.is_rowwise:
        return None
    columns = [k for k in model.data_under(model.residual) if model.graph.nodes[k].length]
    axis = next((k for k in columns if k != model.observed), columns[0])
    rows = np.arange(model.rows)[Axis(model.constant(axis)).order]
    extremes = np.empty(0, int)
    if model.observed is not None:
        heights, width = model.constant(model.observed)[rows], model.rows // SAMPLE_ROWS
        stretches = heights[: len(rows) - len(rows) % width].reshape(-1, width)
        levels = np.median(stretches[:, :: math.ceil(width / 8)], axis=1, keepdims=True)
        gaps = np.abs(stretches - levels).ravel()
        extremes = np.flatnonzero(gaps > np.partition(gaps, -EXTREME_ROWS)[-EXTREME_ROWS])
    others = np.delete(rows, extremes)
    # One at random from each stretch, so that the sample neither clusters nor has a period.
    places = np.arange(SAMPLE_ROWS) + Random(0).uniform_rows(1, SAMPLE_ROWS)[0]
    stretch = len(others) / SAMPLE_ROWS
    usual = others[np.minimum(places * stretch, len(others) - 1).astype(int)]
    repeats = np.repeat([stretch, 1], [SAMPLE_ROWS, len(extremes)])
    return replace(
        problem, fun=replace(fun, sample=Sample(np.append(usual, rows[extremes]), repeats))
    )
