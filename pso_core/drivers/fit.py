"""Least-squares fitting in one call."""

import inspect
from collections.abc import Sequence
from typing import Any, TypedDict, Unpack

from pso_core import checks
from pso_core.drivers.minimize import minimize
from pso_core.drivers.signatures import LocalKeywords, spelt_out
from pso_core.errors import InputError
from pso_core.problem.fits import CurveFit, Fit
from pso_core.problem.keywords import SearchKeywords
from pso_core.runs.fit_result import FitResult


class ModelKeywords(TypedDict, total=False):
    """Those of `fit` itself, for the clients."""

    bounds: Any
    sigma: Any
    absolute_sigma: bool
    loss: str
    loss_scale: float | None
    data_columns: Sequence[str] | None
    data_sheet: str | int | None
    data_encoding: str | None
    data_decimal: str | None
    data_date_order: str | None


class MinimizeKeywords(SearchKeywords, LocalKeywords, total=False):
    vectorized: bool


@spelt_out(minimize)
def fit(
    fun: Any,
    data: Any = None,
    *,
    bounds: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    loss: str = "linear",
    loss_scale: float | None = None,
    data_columns: Sequence[str] | None = None,
    data_sheet: str | int | None = None,
    data_encoding: str | None = None,
    data_decimal: str | None = None,
    data_date_order: str | None = None,
    **keywords: Unpack[MinimizeKeywords],
) -> FitResult:
    """Fit a model to data by least squares. A formula needs neither a guess nor bounds.

    Args:
        fun: Text such as "y = a*exp(-b*t) + c", whose names that are no columns are the
            parameters; or a callable that returns the residuals, and needs `x0` or `bounds`.
        data: A text or .xlsx file, a frame, or a dict of columns.
        bounds: As in `minimize`. A dict may name only some parameters, as may one for `x0`, and
            a single number fixes one.
        sigma: Each row's deviation: numbers, or a column's name or formula.
        absolute_sigma: Take sigma as it is for the standard errors, not only as weights.
        loss: "linear", or against outliers "soft_l1", "huber", "cauchy" or "arctan"; or for
            counts "poisson".
        loss_scale: The residual at which that loss bends; by default estimated.
        data_columns: Names for a file without a header.
        data_sheet: The sheet of a workbook.
        data_encoding: The encoding of a file, where it is not detected.
        data_decimal: Its decimal mark, where that is ambiguous.
        data_date_order: "ymd", "dmy" or "mdy", where its dates are ambiguous.

    Returns:
        A `FitResult`, with standard errors. The run ends once the best fit is found again from
        independent starts.

    Raises:
        InputError: The model, the data or another argument cannot be used.

    Example:
        >>> result = fit("y = a*t^b", {"t": [1, 2, 3, 4], "y": [3.1, 11.9, 27.2, 47.9]}, seed=1)
        >>> print(f"{result.params['b']:.2f} +- {result.stderr['b']:.2f}")
        1.99 +- 0.02
    """
    result = minimize(**fit_arguments(
        fun, data, bounds=bounds, sigma=sigma, absolute_sigma=absolute_sigma, loss=loss,
        loss_scale=loss_scale, data_columns=data_columns, data_sheet=data_sheet,
        data_encoding=data_encoding, data_decimal=data_decimal, data_date_order=data_date_order,
        **keywords,
    ))  # fmt: skip
    assert isinstance(result, FitResult)
    return result


def fit_arguments(fun: Any, data: Any, **keywords: Any) -> dict[str, Any]:
    """From the arguments of `fit` to those of `minimize`."""
    # The file readers would add to the time of every import.
    from pso_core.problem import fit_arguments as reading

    bounds, x0, sigma = (keywords.pop(name, None) for name in ("bounds", "x0", "sigma"))
    settings = {name: keywords.pop(name) for name in reading.FIT_KEYS if name in keywords}
    dialect = {name.removeprefix("data_"): keywords.pop(name, None) for name in reading.DATA_KEYS}
    if isinstance(fun, CurveFit):  # from a problem file
        given = {"data": data, "sigma": sigma, **{f"data_{k}": v for k, v in dialect.items()}}
        changed = [name for name, value in given.items() if value is not None]
        changed += [k for k, v in settings.items() if v not in (getattr(Fit, k), getattr(fun, k))]
        if changed:
            raise InputError(changed[0], "belongs in the problem file that this fit comes from")
        return {"fun": fun, "bounds": bounds, "x0": x0, **keywords}
    if not callable(fun):
        constraints = keywords.get("constraints")
        problem = reading.curve_arguments(
            fun, data, bounds, x0, sigma, constraints, dialect, settings
        )
        return problem | keywords
    _refuse_model_function(fun, keywords.get("args", ()))
    if data is not None and bounds is not None:
        raise InputError("data", "goes with a formula; give a callable its data through args")
    args, vectorized = keywords.pop("args", ()), keywords.get("vectorized", False)
    bounds = data if bounds is None else bounds
    return reading.function_arguments(fun, bounds, x0, sigma, args, vectorized, settings) | keywords


def _refuse_model_function(fun: Any, args: Any) -> None:
    """That of SciPy's curve_fit takes the predictor, and then each parameter on its own."""
    try:
        signature = inspect.signature(fun)
    except (TypeError, ValueError):
        return
    try:
        signature.bind(None, *checks.further_arguments(args))
    except TypeError:
        raise InputError(
            "fun",
            f"takes {signature}, but gets the parameters as one argument and must return "
            "residuals; for a model of curve_fit write fit(lambda p: y - model(x, *p), x0=[...])",
        ) from None
