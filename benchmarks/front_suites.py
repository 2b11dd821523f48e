"""Test problems with several objectives, from pygmo, pymoo and COCO, in one form."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from suites import coco_problem


class FrontCase(NamedTuple):
    # From (n, dim) points to their values, and then their constraints, which hold at 0 and below.
    table: Callable[[Any], Any]
    lower: Any
    upper: Any
    objectives: int
    constraints: int = 0


def from_pygmo(name: str, *arguments: int) -> FrontCase:
    import pygmo

    problem = pygmo.problem(getattr(pygmo, name)(*arguments))
    lower, upper = problem.get_bounds()
    return FrontCase(
        lambda points: np.array([*map(problem.fitness, points)]), lower, upper, problem.get_nobj()
    )


def from_coco(function: int, dim: int, instance: int) -> FrontCase:
    problem, suite = coco_problem("bbob-biobj", function, dim, instance)

    def table(points: Any, _owner: Any = suite) -> Any:
        return np.array([problem(point).copy() for point in points])

    return FrontCase(table, np.full(dim, -5.0), np.full(dim, 5.0), 2)


def from_pymoo(name: str, **keywords: int) -> FrontCase:
    from pymoo.problems import get_problem

    problem = get_problem(name, **keywords)

    def table(points: Any) -> Any:
        return np.hstack(problem.evaluate(points, return_values_of=["F", "G"]))

    lower, upper = (np.array(end, np.float64) for end in (problem.xl, problem.xu))
    return FrontCase(table, lower, upper, problem.n_obj, problem.n_ieq_constr)


CONSTRAINED = ("bnh", "osy", "tnk", "welded_beam", "truss2d", "carside", "ctp2", "ctp6", "ctp8")
# Each case is the name of a function here, and its arguments.
SUITES: dict[str, list[tuple[Any, ...]]] = {
    "ZDT": [("from_pygmo", "zdt", k, 30 if k < 4 else 10) for k in (1, 2, 3, 4, 6)],
    "DTLZ": [("from_pygmo", "dtlz", k, {1: 7, 7: 22}.get(k, 12), 3) for k in range(1, 8)],
    "WFG, 2": [("from_pygmo", "wfg", k, 24, 2, 4) for k in range(1, 10)],
    "WFG, 3": [("from_pygmo", "wfg", k, 24, 3, 4) for k in range(1, 10)],
    "bbob-biobj": [("from_coco", k, 10, 1) for k in range(1, 56, 3)],
    "constrained": [("from_pymoo", name) for name in (*CONSTRAINED, "mw1", "mw3", "mw5", "mw7")],
    # These played no part in tuning.
    "bbob-biobj, held out": [("from_coco", k, 5 + 15 * (k % 2), 7) for k in range(2, 56, 3)],
    "constrained, held out": [
        ("from_pymoo", name)
        for name in ("ctp1", "ctp4", "ctp7", "mw2", "mw4", "mw9", "mw11", "mw14")
    ],
    "DTLZ, 5": [("from_pygmo", "dtlz", k, 9 if k == 1 else 14, 5) for k in (1, 2, 4, 7)],
}
