"""What a fit reports beyond its best point, where that is hard to measure."""

import itertools

import numpy as np
import pytest

from pso_core import FitWarning, Real, fit

T = np.linspace(-10, 10, 41)
RIPPLE = 0.05 * np.sin(7 * T)
SHORT_RUN = {"bounds": [(-9, 9)], "algorithm": "cmaes", "max_evaluations": 40, "seed": 1}

pytestmark = pytest.mark.filterwarnings("ignore:the budget ended before")


def errors_at(point, residuals, bounds=None):
    return fit(residuals, bounds=bounds, x0=point, max_evaluations=1).stderr["x"]


def exact_errors(residuals, *slopes):
    jacobian = np.column_stack(slopes)
    variance = residuals @ residuals / (len(T) - len(slopes))
    return np.sqrt(variance * np.diag(np.linalg.inv(jacobian.T @ jacobian)))


@pytest.mark.parametrize("level", [1, 1e6])
@pytest.mark.parametrize("intercept", [0, 1e-300, 1e-17, 6e-13, 1e-9])
def test_the_error_of_a_parameter_near_zero(intercept, level):
    def residuals(p):
        return level * (2 * T + RIPPLE) - (p[0] * T + p[1])

    point = [2 * level, intercept]
    wanted = exact_errors(residuals(point), T, np.ones_like(T))
    assert errors_at(point, residuals) == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize("below", [np.inf, 5, 1e-3])
@pytest.mark.parametrize("centre", [1e5, 1e6, 1.7e9])
def test_the_error_of_a_position_far_from_zero(centre, below):
    peak = np.exp(-(T**2) / 8)

    def residuals(p):
        assert centre - below <= p[1] <= centre + 5
        return 3 * peak + RIPPLE - p[0] * np.exp(-((centre + T - p[1]) ** 2) / 8)

    found = errors_at([3, centre], residuals, [(0, 9), (centre - below, centre + 5)])
    assert found == pytest.approx(exact_errors(RIPPLE, peak, 3 * peak * T / 4), rel=1e-3)


@pytest.mark.parametrize("unused", [lambda p: 0, lambda p: 1.0 * (p < T)], ids=["absent", "step"])
def test_a_parameter_with_no_slope_is_not_settled(unused):
    with pytest.warns(FitWarning, match=r"do not settle x\[1\]"):
        errors_at([2, 5.01], lambda p: 2 * T + RIPPLE - p[0] * T - unused(p[1]))


@pytest.mark.parametrize("bounds", [(0, 1), Real(1e-16, 1, log=True)])
def test_a_small_value_that_is_well_settled_is_on_no_bound(bounds):
    result = fit("y = a*t", {"t": T, "y": 1e-13 * (T + RIPPLE)}, bounds={"a": bounds}, seed=1)
    assert result.params["a"] == pytest.approx(1e-13, rel=0.01, abs=0)
    assert not result.warnings


@pytest.mark.parametrize(
    ("error", "call"),
    [(OSError("no licence"), 41), (KeyboardInterrupt(), 41), (KeyboardInterrupt(), 42)],
)
def test_the_fit_outlives_a_failure_while_its_errors_are_measured(error, call):
    calls = itertools.count(1)

    def residuals(p):
        if next(calls) == call:
            raise error
        return 2 * T + RIPPLE - p[0] * T

    with pytest.warns(FitWarning, match=f"no standard errors.*{type(error).__name__}"):
        result = fit(residuals, **SHORT_RUN)
    assert result.x == pytest.approx([2], abs=0.5)
    assert np.isnan(result.stderr["x"]).all()


def test_a_fit_without_residuals_prints_its_own_value():
    def interrupt(_):
        raise KeyboardInterrupt

    result = fit(lambda p: 2 * T + RIPPLE - p[0] * T, callback=interrupt, **SHORT_RUN)
    figures = [" ".join(line.split()) for line in str(result).splitlines()]
    assert f"best value {result.fun:.10g}" in figures
    assert not any(line.startswith(("sum of squares", "robust", "degrees")) for line in figures)
