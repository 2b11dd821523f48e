"""The results that a run starts from, read from any form of `evaluated`."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pso_core import checks, labels
from pso_core.checks import Floats
from pso_core.errors import InputError, shown, warn
from pso_core.problem.problem import Problem
from pso_core.runs.evaluations import Evaluations
from pso_core.runs.result import plain
from pso_core.space.space import Space
from pso_core.space.spellings import snap_to_ends, snap_to_values
from pso_core.space.variables import Choice, Real

FIELD = "evaluated"
# What single precision, or a file with six digits, may change.
SINGLE_ROUNDING = 1e-5
STUCK_REPEATS = 3


class Earlier(NamedTuple):
    """Valid points. One that failed has NaN for its value and its constraint values."""

    x: Floats
    fun: Floats
    constraints: Floats

    def check_columns(self, count: int) -> None:
        """These results would pass for feasible under constraints that they have no values of."""
        if count != self.constraints.shape[1] and np.isfinite(self.fun).any():
            raise InputError(
                "constraints",
                f"{count} for each point, but the results that the run began with ({FIELD}) have "
                f"{self.constraints.shape[1]}; give those with the same constraints' values",
            )

    @property
    def shows_noise(self) -> bool:
        """Whether some point has two different values."""
        order = np.lexsort(self.x.T)
        points, values = self.x[order], self.fun[order].reshape(len(order), -1)
        differs = np.abs(np.diff(values, axis=0)) > SINGLE_ROUNDING * np.abs(values[1:])
        return bool(((points[1:] == points[:-1]).all(axis=1) & differs.any(axis=1)).any())

    @property
    def is_stuck(self) -> bool:
        """Whether it ends on one point over and over, as when a search's tiny steps are rounded."""
        return len(self.x) >= STUCK_REPEATS and (self.x[-STUCK_REPEATS:] == self.x[-1]).all().item()

    def to_data(self) -> dict[str, Any]:
        return {name: plain(table) for name, table in self._asdict().items()}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "Earlier":
        return cls(*(np.array(data[name], np.float64) for name in cls._fields))


def earlier_results(given: Any, problem: Problem) -> Earlier | None:
    """With the constraint values that hold for this problem, which may take calls of them."""
    if given is None or isinstance(given, Earlier):
        return given
    objectives = len(problem.goals.names) if problem.goals else 1
    points, values, external = _read(given, problem)
    if values.size != objectives * len(points):
        got = values.size // len(points)
        raise InputError(FIELD, f"needs {objectives} value(s) for each point, got {got}")
    values = values.reshape(len(points), objectives)
    inside = problem.space.validity(points).all(axis=1)
    if not inside.all():
        has_steps = any(variable._scale.steps for variable in problem.space.variables)
        fault = "outside the bounds" + " or off the steps" * has_steps
        warn(f"{FIELD}: {(~inside).sum():,} of {len(points):,} points are {fault}")
    points, values, external = points[inside], values[inside], external[inside]
    values[~np.isfinite(values).all(axis=1)] = math.nan
    if problem.constraints.called:
        external = _called(problem, points, values[:, 0], external)
    elif problem.fun is not None:
        external = external[:, :0]
    failures = ~(np.isfinite(values[:, 0]) & (external < math.inf).all(axis=1))
    values[failures], external[failures] = math.nan, math.nan
    return (
        Earlier(points, values if problem.goals else values[:, 0], external)
        if len(points)
        else None
    )


def earlier_points(given: Any, problem: Problem) -> Floats:
    """Without a call of any constraint."""
    if given is None or isinstance(given, Earlier):
        return np.empty((0, problem.space.dim)) if given is None else given.x
    return _read(given, problem)[0]


def _read(given: Any, problem: Problem) -> tuple[Floats, Floats, Floats]:
    space, names = problem.space, problem.goals.names if problem.goals else ()
    if isinstance(given, Evaluations):
        parts = _carried_over(given, space), given.fun, given.constraints
    elif isinstance(given, tuple | list):
        parts = _from_parts(given, space, names)
    else:
        # The file readers would add to the time of every import.
        from pso_core.runs.earlier_tables import read_table

        parts = read_table(given, space, names)
    snap_typed(space, parts[0])
    return parts


def snap_typed(space: Space, points: Floats) -> None:
    """Undo the rounding that keeps a number from being one of its variable's."""
    for variable, column in zip(space.by_column, points.T, strict=True):
        snap_to_values(variable, column)
        if isinstance(variable, Real):
            snap_to_ends(variable, column)


def _from_parts(given: Any, space: Space, names: tuple[str, ...]) -> tuple[Floats, Floats, Floats]:
    if len(given) not in (2, 3):
        raise InputError(FIELD, f"must be (points, values), or a table; got {shown(given)}")
    labels.check_aligned(FIELD, dict(zip(("points", "values", "constraints"), given, strict=False)))
    values = checks.real_array(
        FIELD, labels.in_order(given[1], names, FIELD) if names else given[1]
    )
    values = np.atleast_2d(values)[: values.size] if names else values.ravel()
    if not len(values) and not len(given[0]):
        return np.empty((0, space.dim)), values, np.empty((0, 0))
    is_flat = (
        space.dim == 1 and not hasattr(given[0], "columns") and all(map(checks.is_number, given[0]))
    )
    points = space.rows(FIELD, np.reshape(given[0], (-1, 1)) if is_flat else given[0])
    external = checks.real_array(FIELD, given[2]) if len(given) > 2 else np.empty((len(values), 0))
    if not len(points) == len(values) == len(np.atleast_1d(external)):
        raise InputError(FIELD, f"has {len(points):,} points and {len(values):,} results")
    return points, values, external.reshape(len(values), -1 if external.size else 0)


def _carried_over(evaluations: Evaluations, space: Space) -> Floats:
    """The points in another space, where variables and choices may be in another order."""
    old, points = evaluations._space, evaluations.x
    if space.names and old.names:
        if {k: v[1] for k, v in old.layout.items()} != {k: v[1] for k, v in space.layout.items()}:
            raise InputError(FIELD, f"has other variables: {shown(old.names)}")
        spans = (old.layout[name] for name in space.names)
        sources = [k for first, size in spans for k in range(first, first + (size or 1))]
    elif old.dim == space.dim:
        sources = list(range(space.dim))
    else:
        raise InputError(FIELD, f"has {old.dim} values per point, not {space.dim}")
    points = np.ascontiguousarray(points[:, sources])
    for column, source, now in zip(points.T, sources, space.by_column, strict=True):
        before = old.by_column[source]
        if before != now and (isinstance(before, Choice) or isinstance(now, Choice)):
            column[:] = [_number_in(now, _meaning(before, number)) for number in column.tolist()]
    return points


def _meaning(variable: Any, number: float) -> Any:
    return variable.values[variable._index_of[number]] if isinstance(variable, Choice) else number


def _number_in(variable: Any, value: Any) -> float:
    if isinstance(variable, Choice) and not variable._scale.table:
        return math.nan if (place := variable._place_of(value)) is None else place
    return float(value) if checks.is_number(value) else math.nan


def _called(problem: Problem, points: Floats, values: Floats, external: Floats) -> Floats:
    """Stored values may be those of other constraints, which only a call can show."""
    usable = np.flatnonzero(np.isfinite(values))
    if not len(usable):
        return external
    fresh = [problem.constraints.excess(problem.space, points[row]) for row in usable]
    if len(widths := {len(row) for row in fresh}) > 1:
        raise InputError("constraints", f"returned {sorted(widths)} values at different points")
    # An Optimizer's caller tells further values, which come first.
    own = max(external.shape[1] - len(fresh[0]), 0) if problem.fun is None else 0
    table = np.hstack([external[:, :own], np.full((len(points), len(fresh[0])), math.nan)])
    table[usable, own:] = fresh
    return table
