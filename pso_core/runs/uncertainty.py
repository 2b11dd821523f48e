"""How well the data settle a fit's parameters, from the Jacobian at its best point.

Equalities, and bounds and constraints that are reached, hold the fit. Only the directions that they
leave free count.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pso_core import checks
from pso_core.checks import Floats
from pso_core.engine.state import Allowance
from pso_core.formula.losses import ROBUST
from pso_core.formula.structure import ConstraintStructure
from pso_core.problem.fits import Fit
from pso_core.problem.problem import Problem
from pso_core.runs.differences import jacobian_at
from pso_core.space.space import Space
from pso_core.space.variables import Real

# A direction is not settled if its singular value is below this share of the largest: with exact
# derivatives, and with central differences.
SINGULAR = {True: 1e-12, False: 1e-8}
# A limit is reached within this share of a standard error, or that share of its terms.
REACHED = (1e-4, 1e-13)
MOST_ELEMENTS = 10**7


class Uncertainty(NamedTuple):
    """Rows are laid out as `x`."""

    # The covariance is factor @ factor.T, whose entries may be too small for a float.
    factor: Floats
    # Its columns are the directions that the data do not settle.
    loose: Floats
    # Of one residual.
    variance: float
    dof: int
    on_bound: Any
    # What one more Gauss-Newton step promises.
    promise: float

    def errors_of(self, slopes: Floats) -> Floats:
        """The standard error of each quantity that has a row of slopes by the parameters."""
        with np.errstate(all="ignore"):
            drifts = np.abs(slopes @ self.loose) > 1e-4 * (np.abs(slopes) @ np.abs(self.loose))
            errors = np.hypot.reduce(slopes @ self.factor, axis=1, initial=0)
        return np.where(drifts.any(axis=1), math.inf, errors)

    @property
    def errors(self) -> Floats:
        is_loose = self.loose.any(axis=1)
        return np.where(is_loose, math.inf, np.hypot.reduce(self.factor, axis=1, initial=0))

    @property
    def covariance(self) -> Floats:
        lost = np.flatnonzero(self.loose.any(axis=1))
        with np.errstate(all="ignore"):
            covariance = self.factor @ self.factor.T
        covariance[lost], covariance[:, lost] = math.nan, math.nan
        covariance[lost, lost] = math.inf
        return covariance


class _Limit(NamedTuple):
    slopes: Floats
    # How far its level is from the nearer end.
    room: float
    is_equality: bool


@np.errstate(all="ignore")
def uncertainty_at(
    problem: Problem, x: Floats, residuals: Floats, keep_feasible: bool = False
) -> Uncertainty:
    fun = problem.fun
    variables: list[Any] = problem.space.by_column
    is_free = problem.space.is_continuous & problem.space.searched
    axes, limits = np.diag(1.0 * is_free), list(_constraints(problem, x, is_free))
    is_exact = problem.residuals is not None and problem.residuals.has_derivatives
    if is_exact:
        jacobian, weighted = _reduced(problem, x)
    else:
        equalities = [limit.slopes for limit in limits if limit.is_equality]
        along = _free_directions(axes, equalities, np.where(x, np.abs(x), 1))
        jacobian, weighted = _differenced(problem, x, residuals, along, keep_feasible)
    jacobian = np.nan_to_num(jacobian, posinf=0, neginf=0) * is_free
    lengths, squares = np.hypot.reduce(jacobian, axis=0, initial=0), float(weighted @ weighted)
    reach = np.where(lengths > 0, math.sqrt(squares / len(residuals)) / lengths, 0)
    bounds = {
        j: _Limit(axes[j], min(x[j] - variables[j].low, variables[j].high - x[j]), False)
        for j in np.flatnonzero(is_free).tolist()
    }
    on_bound = [j for j, bound in bounds.items() if _is_reached(bound, x, reach)]
    held = [*axes[on_bound], *(limit.slopes for limit in limits if _is_reached(limit, x, reach))]
    along = _free_directions(axes, held, 1 / np.maximum(lengths, 1e-300))
    along = along[:, along.any(axis=0)]
    factor, loose, basis = _inverse_root(jacobian @ along, SINGULAR[is_exact])
    dof = len(residuals) - factor.shape[1] - int((problem.space.searched & ~is_free).sum())
    is_known = fun.absolute_sigma or fun.loss == "poisson"
    variance = 1.0 if is_known else squares / dof if dof > 0 else math.nan
    factor = along @ factor
    if fun.loss in ROBUST and dof > 0 and not is_known:
        variance, weight = _robust_variance(fun, residuals, dof, is_exact) or (variance, 1)
        factor *= math.sqrt(weight)
    factor, loose = np.where(factor, math.sqrt(variance) * factor, 0), along @ loose
    for j in np.flatnonzero(loose.any(axis=1) & (lengths == 0)).tolist() if is_exact else ():
        if (error := _error_of_jump(problem, x, j, variance)) < math.inf:
            is_own = loose[j] != 0
            factor, loose = np.column_stack([factor, error * axes[j]]), loose[:, ~is_own]
            dof -= 1
    return Uncertainty(
        factor, loose, variance, dof, on_bound, float(np.sum((weighted @ basis) ** 2))
    )


def _robust_variance(
    fun: Fit, residuals: Floats, dof: int, is_exact: bool
) -> tuple[float, float] | None:
    """Huber, "Robust Statistics", from the influence psi, which is half the slope of the loss.

    And the mean weight that the Jacobian's rows have had, which the variance already allows for.
    """
    step = 1e-3 * (fun.loss_scale or 1)
    below, at, above = (fun.robust(residuals + k * step) ** 2 for k in (-1, 0, 1))
    psi, bends = (above - below) / (4 * step), (above - 2 * at + below) / (2 * step * step)
    if not (bend := float(np.mean(bends))) > 0:
        return None
    correction = 1 + (1 - dof / len(psi)) * float(np.var(bends)) / bend**2
    weights = psi / residuals if is_exact else psi * psi / at
    weight = np.mean(np.where(np.abs(residuals) > step, weights, 1))
    return correction**2 * float(psi @ psi) / dof / bend**2, float(weight)


def _constraints(problem: Problem, x: Floats, is_free: Any) -> Iterator[_Limit]:
    space, constraints = problem.space, problem.constraints
    structure = ConstraintStructure(constraints.compiled(space), Allowance())
    compiled = structure.elements(MOST_ELEMENTS)
    ranges: list[tuple[Callable[[Floats], Any], Any, Any]] = [
        (lambda point, called=called: called(space.argument(point)), called.low, called.high)  # type: ignore[misc]
        for called in constraints.called
    ]
    if compiled and (program := compiled.levels):
        ranges.append((lambda point: program(point[None]), compiled.low, compiled.high))
    for function, low, high in ranges:

        def levels_at(point: Floats, function: Callable[[Floats], Any] = function) -> Floats:
            return checks.real_array("constraints", function(point)).ravel()

        levels = levels_at(x)
        slopes = jacobian_at(levels_at, x, levels, np.diag(1.0 * is_free), space)
        low, high = (np.broadcast_to(end, levels.shape) for end in (low, high))
        rooms = np.minimum(levels - low, high - levels)
        yield from map(_Limit, slopes, rooms.tolist(), (low == high).tolist())


def _is_reached(limit: _Limit, x: Floats, reach: Floats) -> bool:
    near = max(REACHED[0] * np.abs(limit.slopes) @ reach, REACHED[1] * np.abs(limit.slopes @ x))
    return limit.is_equality or bool(limit.room <= near)


def _free_directions(axes: Floats, held: list[Floats], scales: Floats) -> Floats:
    """Each limit makes one parameter follow the others, and that one's column becomes 0."""
    along = axes.copy()
    for slopes in held:
        left = slopes @ along
        j = np.argmax(np.abs(left) * scales)
        if abs(left[j]) > 1e-8 * (np.abs(slopes) @ np.abs(along[:, j])):
            along -= np.outer(along[:, j], left / left[j])
    return along


def _reduced(problem: Problem, x: Floats) -> tuple[Floats, Floats]:
    """The Jacobian and the weighted residuals, both turned so that they have few rows."""
    evaluator, space = problem.evaluator(), problem.space
    assert evaluator is not None
    triangle = evaluator.with_aux(x[None])[0, 1:-1].reshape(space.searched.sum() + 1, -1)
    jacobian = np.zeros((len(triangle), space.dim))
    jacobian[:, space.searched] = triangle[:, :-1]
    return by_values(problem.space, x, jacobian), triangle[:, -1]


def by_values(space: Space, x: Floats, slopes: Floats) -> Floats:
    """On a log scale, the search's slopes are by the logarithm."""
    is_log = [getattr(variable, "log", False) for variable in space.by_column]
    divided: Floats = slopes / np.where(is_log, x, 1)
    return divided


def _differenced(
    problem: Problem, x: Floats, residuals: Floats, along: Floats, keep_feasible: bool
) -> tuple[Floats, Floats]:
    """By central differences that stay within the bounds and kept constraints."""
    fun, space, evaluator = problem.fun, problem.space, problem.evaluator()
    kept = problem.constraints.kept(keep_feasible and not evaluator)

    def at(point: Floats) -> Floats | None:
        if evaluator:
            return evaluator.with_aux(point[None])[0, 1:-1]
        is_kept = kept.are_kept_at(space, point)
        return fun.robust(fun.residuals_at(space, point).ravel()) if is_kept else None

    centre: Any = at(x) if evaluator else fun.robust(residuals)
    return jacobian_at(at, x, centre, along, space), centre


def _inverse_root(jacobian: Floats, singular: float) -> tuple[Floats, Floats, Floats]:
    """F with F F^T the pseudo-inverse of J^T J; its null space; and a basis of J's range."""
    rows, count = jacobian.shape
    lengths = np.hypot.reduce(jacobian, axis=0, initial=0)
    lengths[~((lengths > 0) & (lengths < math.inf))] = 1
    padded = np.vstack([np.nan_to_num(jacobian / lengths), np.zeros((count, count))])
    basis, values, directions = np.linalg.svd(padded, full_matrices=False)
    is_null = values <= singular * values.max(initial=0)
    null = np.where(np.abs(directions[is_null]) > 1e-4, directions[is_null], 0)
    factor = directions[~is_null] / values[~is_null, None] / lengths
    return factor.T, (null / lengths).T, basis[:rows, ~is_null]


def _error_of_jump(problem: Problem, x: Floats, j: int, variance: float) -> float:
    """The place of a step has no slope. Its error is the distance that costs one variance."""
    evaluator, variable = problem.evaluator(), problem.space.by_column[j]
    assert evaluator is not None and isinstance(variable, Real)
    allowed, error = evaluator(x[None])[0] * (1 + 1e-9) + max(variance, 0), 0.0
    for sign in (-1, 1):
        inside, outside = -300.0, 300.0  # powers of ten
        for _ in range(16):
            point, middle = x.copy(), (inside + outside) / 2
            point[j] = np.clip(x[j] + sign * 10**middle, variable.low, variable.high)
            costs = evaluator(point[None])[0] > allowed
            inside, outside = (inside, middle) if costs else (middle, outside)
        error = max(error, 10**outside if outside < 300 else math.inf)
    return error
