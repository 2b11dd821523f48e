"""What the small fits that come before a run have found, and how that changes the run."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pso_core.problem.keywords import with_defaults
from pso_core.problem.problem import Problem
from pso_core.runs.settings import EVALUATIONS_PER_VARIABLE

# A time limit must be above 0.
MOMENT = 1e-9


def budget_of(problem: Problem, search: Mapping[str, Any]) -> int:
    budget = with_defaults(search)["max_evaluations"]
    return int(budget or EVALUATIONS_PER_VARIABLE * problem.space.dim)


class Prelude(NamedTuple):
    """Plain data, which a checkpoint keeps."""

    # Empty if no evaluation succeeded.
    start: list[float]
    loss_scale: float | None
    is_confirmed: bool
    # What they took of the run's limits: nothing, unless they called the user's code.
    evaluations: int
    seconds: float
    # How many starts the run had room for, which a larger budget must not change.
    most_starts: int | None = None
    # The budget, if the user gives none, of a fit to so many rows that the usual one is slow.
    usual_budget: int | None = None

    def applied_to(
        self, problem: Problem, search: Mapping[str, Any]
    ) -> tuple[Problem, dict[str, Any]]:
        fun, search = replace(problem.fun, loss_scale=self.loss_scale), dict(search)
        if self.usual_budget and not search.get("max_evaluations"):
            search["max_evaluations"] = min(budget_of(problem, search), self.usual_budget)
        if self.evaluations:
            search["max_evaluations"] = max(budget_of(problem, search) - self.evaluations, 1)
        if self.seconds and search.get("max_seconds"):
            search["max_seconds"] = max(search["max_seconds"] - self.seconds, MOMENT)
        if self.start:
            fun = replace(fun, only_refines=self.is_confirmed, guesses={})
            # On all the rows the user's guess may be the better one.
            x0 = search.get("x0")
            given = [] if x0 is None else list(problem.space.points("x0", x0))
            most = self.most_starts or search.get("max_evaluations")
            search["x0"] = [np.array(self.start), *given][:most]
        return replace(problem, fun=fun), search
