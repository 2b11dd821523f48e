"""The covariance of a fit's parameters, from the Jacobian at its best point."""

import contextlib
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from pso_core.checks import Floats
from pso_core.problem.fits import CurveFit, ResidualFunction
from pso_core.problem.problem import Problem
from pso_core.runs.differences import slopes_at
from pso_core.runs.outcome import failed
from pso_core.runs.result import Result
from pso_core.space.space import Space
from pso_core.space.variables import Real

# A direction is not settled if its singular value is below this share of the largest: with exact
# derivatives, and with central differences.
SINGULAR = {True: 1e-12, False: 1e-8}
# Parameters this closely correlated can hardly be told apart, if their errors pass their values.
INSEPARABLE = 0.9999


class Statistics(NamedTuple):
    covariance: Floats
    residuals: Floats
    dof: int
    r_squared: float
    warnings: list[str]


def statistics(problem: Problem, result: Result, keep_feasible: bool) -> Statistics:
    """The user's code is called again, and no failure of it may cost the fit that was found."""
    dim, is_code = problem.space.dim, isinstance(problem.fun, ResidualFunction)
    unknown = Statistics(np.full((dim, dim), math.nan), np.empty(0), 0, math.nan, [])
    if math.isnan(result.fun) or (is_code and result.stop_reason == "interrupted"):
        return unknown
    try:
        return _measured(problem, result, keep_feasible)
    except (Exception, KeyboardInterrupt) as error:
        if not is_code:
            raise
        cause = failed(error).failure
        return unknown._replace(warnings=[f"no standard errors: measuring them ended in {cause}"])


def _measured(problem: Problem, result: Result, keep_feasible: bool) -> Statistics:
    fun, space, x = problem.fun, problem.space, result.x
    covariance = np.zeros((space.dim, space.dim))
    variables = space.by_column
    free = np.flatnonzero([isinstance(v, Real) and v.low < v.high for v in variables])
    residuals = fun.residuals_at(space, x)
    is_exact = problem.residuals is not None and problem.residuals.has_derivatives
    with np.errstate(all="ignore"):
        if is_exact:
            jacobian, squares = _reduced(problem, x, free, variables)
        else:
            jacobian, squares = _differenced(problem, x, residuals, free, variables, keep_feasible)
        inverse, unsettled = _inverse(jacobian, SINGULAR[is_exact])
        dof = len(residuals) - int(space.searched.sum()) + unsettled.deficit
        variance = 1.0 if fun.absolute_sigma else squares / dof if dof > 0 else math.nan
        covariance[np.ix_(free, free)] = variance * inverse
        errors = np.sqrt(np.diag(inverse))
        is_close = np.abs(inverse) > INSEPARABLE * np.outer(errors, errors)
        is_vague = math.sqrt(variance) * errors > np.abs(x[free])
    is_vague &= (is_close & is_vague).sum(axis=1) > 1
    lost = free[unsettled.flags]
    covariance[lost], covariance[:, lost] = math.nan, math.nan
    covariance[lost, lost] = math.inf
    on_bound = [j for j in free if _is_on_bound(variables[j], x[j], covariance[j, j] ** 0.5)]
    warnings = [
        text.format(_names(space, places))
        for places, text in (
            (lost, "the data do not settle {}: other values fit just as well"),
            (free[is_vague & ~unsettled.flags], "the data can hardly tell {} apart"),
            (on_bound, "{} ended on a bound, where a standard error means little"),
        )
        if len(places)
    ]
    if result.stop_reason == "max_evaluations" and problem.residuals:
        warnings.append(
            "the budget ended before the best fit was found again; a better one may exist"
        )
    return Statistics(covariance, residuals, dof, _r_squared(fun, space, x, residuals), warnings)


def _reduced(problem: Problem, x: Floats, free: Any, variables: list[Any]) -> tuple[Floats, float]:
    """A matrix with the Jacobian's J^T J, by the free parameters; and the sum of squares."""
    evaluator, searched = problem.evaluator(), np.flatnonzero(problem.space.searched)
    assert evaluator is not None
    triangle = evaluator.with_aux(x[None])[0, 1:-1].reshape(len(searched) + 1, -1)
    # On a log scale the derivative was by the logarithm.
    units = [x[j] if variables[j].log else 1 for j in free]
    return triangle[:, np.searchsorted(searched, free)] / units, float(np.sum(triangle[:, -1] ** 2))


def _differenced(
    problem: Problem,
    x: Floats,
    residuals: Floats,
    free: Any,
    variables: list[Any],
    keep_feasible: bool,
) -> tuple[Floats, float]:
    """As `_reduced`, by central differences that stay within the bounds and kept constraints."""
    fun, space, evaluator = problem.fun, problem.space, problem.evaluator()

    def at(point: Floats) -> Floats:
        if evaluator:
            return evaluator.with_aux(point[None])[0, 1:-1]
        robust: Floats = fun.robust(fun.residuals_at(space, point))
        return robust

    centre = at(x) if evaluator else fun.robust(residuals)
    kept = problem.constraints.kept(keep_feasible and not evaluator)

    def moved(j: int, place: float) -> Floats | None:
        point = np.where(np.arange(len(x)) == j, place, x)
        # Past the best point the user's function may fail; then one side has to do.
        with contextlib.suppress(Exception):
            if variables[j].low <= place <= variables[j].high and kept.are_kept_at(space, point):
                return found if np.isfinite(found := at(point)).all() else None
        return None

    jacobian = np.zeros((len(centre), len(free)))
    for k, j in enumerate(free):
        jacobian[:, k] = slopes_at(x[j], centre, functools.partial(moved, j))
    return jacobian, float(np.sum(centre**2))


class _Unsettled(NamedTuple):
    flags: Any
    deficit: int


def _inverse(jacobian: Floats, singular: float) -> tuple[Floats, _Unsettled]:
    """The pseudo-inverse of J^T J, and the parameters that share in its null space."""
    count = jacobian.shape[1]
    jacobian = np.nan_to_num(jacobian, posinf=0, neginf=0)
    lengths = np.sqrt(np.sum(jacobian**2, axis=0))
    lengths[~((lengths > 0) & (lengths < math.inf))] = 1
    padded = np.vstack([jacobian / lengths, np.zeros((count, count))])
    _, values, directions = np.linalg.svd(padded, full_matrices=False)
    is_null = values <= singular * values.max(initial=0)
    scaled = directions[~is_null] / values[~is_null, None] / lengths
    flags = np.sqrt(np.sum(directions[is_null] ** 2, axis=0)) > 1e-4
    return scaled.T @ scaled, _Unsettled(flags, int(is_null.sum()))


def _is_on_bound(variable: Any, value: float, error: float) -> bool:
    """To within rounding; but a value that lies more than its error inside is not."""
    width = variable.high - variable.low
    near = 1e-12 * width if width < 1e3 else 0
    return any(
        math.isclose(value, end, rel_tol=1e-9, abs_tol=near) and not abs(value - end) > error
        for end in (variable.low, variable.high)
    )


def _names(space: Space, places: Any) -> str:
    # The tables would add to the time of every import.
    from pso_core.runs.evaluation_tables import entry_names

    every = list(entry_names(space))
    *first, last = (every[place] for place in places)
    return f"{', '.join(first)} and {last}" if first else last


def _r_squared(fun: object, space: Space, x: Floats, residuals: Floats) -> float:
    """One less the sum of squares over that around the weighted mean."""
    if not isinstance(fun, CurveFit):
        return math.nan
    model, observed, _, sigma = fun.nodes(space)
    values = model.values(observed, x)
    weights = model.values(sigma, x) ** -2.0 if fun.sigma else None
    total = np.sum(
        (values - np.average(values, weights=weights)) ** 2 * (1 if weights is None else weights)
    )
    return float(1 - np.sum(residuals**2) / total) if total > 0 else math.nan
