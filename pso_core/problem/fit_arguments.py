"""From the arguments of `fit` to those of `minimize`."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from pso_core import checks, labels
from pso_core.checks import Floats
from pso_core.errors import InputError, shown, unknown_name
from pso_core.files.columns import read_columns
from pso_core.files.frames import by_name
from pso_core.formula.compiler import CONSTANTS
from pso_core.formula.parser import Source, compared_with_text, names_in
from pso_core.problem.fits import CurveFit, ResidualFunction, sides
from pso_core.problem.formula import MOST_DATA_VALUES
from pso_core.problem.starts import completed
from pso_core.space.forms import may_be_lows_and_highs
from pso_core.space.space import Space
from pso_core.space.variables import Real

FIT_KEYS = ("loss", "loss_scale", "absolute_sigma")
DATA_KEYS = ("data_columns", "data_sheet", "data_encoding", "data_decimal", "data_date_order")
SIGMA_COLUMN = "sigma of each row"
# e is Euler's number only as the base of a power. Elsewhere it follows a, b, c and d.
E_AS_PARAMETER = re.compile(r"(?<![\w.])e(?!\w|\s*(\^|\*\*))")
QUOTED = re.compile(r"""'[^']*'|"[^"]*\"""")


def curve_arguments(
    text: Any,
    data: Any,
    bounds: Any,
    x0: Any,
    sigma: Any,
    constraints: Any,
    dialect: Mapping[str, Any],
    settings: Mapping[str, Any],
) -> dict[str, Any]:
    """`dialect` holds keywords of `read_columns`, and `settings` those of `Fit`."""
    left, right = sides(text)
    if data is None:
        raise InputError("data", "is required: a file, a frame, or a dict of columns")
    x0 = dict(x0) if labels.is_series(x0) and all(isinstance(k, str) for k in x0.index) else x0
    declared = _declared(bounds, x0)
    if np.ndim(sigma) and not isinstance(data, str | os.PathLike):
        # As one more column, it loses the rows that the others lose.
        data = {**by_name(data, dialect["columns"]), SIGMA_COLUMN: sigma}
        sigma, dialect = f"`{SIGMA_COLUMN}`", {**dialect, "columns": None}
    sigma, deviations = _formula_or_values(sigma)
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    further = [Source("constraints", item) for item in listed if isinstance(item, str)]
    weights = [Source("sigma", sigma)] if sigma else []
    constants = _constants(text)
    sources = [left, right, *weights, *further]
    texts = [name for name in compared_with_text(*sources) if name not in declared]
    may_be_parameters = (*declared, *constants, *names_in(right))
    required = [name for name in names_in(left, *weights) if name not in may_be_parameters]
    try:
        columns = read_columns(
            data, [name for name in names_in(*sources) if name not in declared],
            required=[*dict.fromkeys(required + texts)], others=declared,
            constants=constants - set(names_in(left)), texts=texts, **dialect,
        )  # fmt: skip
    except InputError as error:
        if len(names_in(left)) < 2 or "unknown name" not in error.reason:
            raise
        moved = f"0 = {left.text.strip()} - ({right.text[right.start :].strip()})"
        raise InputError(
            error.field, f"{error.reason}. If it is a parameter, write {moved}"
        ) from None
    if deviations is not None:
        columns[SIGMA_COLUMN], sigma = deviations, f"`{SIGMA_COLUMN}`"
    if sum(column.size for column in columns.values()) > MOST_DATA_VALUES:
        raise InputError("data", f"holds more than the limit of {MOST_DATA_VALUES:,} values")
    return model_arguments(text, columns, bounds, x0, sigma, settings)


def _declared(bounds: Any, x0: Any) -> list[str]:
    """The names that are parameters, whatever columns there are."""
    return [name for given in (bounds, x0) if isinstance(given, Mapping) for name in given]


def _constants(text: str) -> set[str]:
    return set(CONSTANTS) - ({"e"} if E_AS_PARAMETER.search(QUOTED.sub("", text)) else set())


def model_arguments(
    text: str,
    columns: Mapping[str, Floats],
    bounds: Any,
    x0: Any,
    sigma: str,
    settings: Mapping[str, Any],
) -> dict[str, Any]:
    """As `curve_arguments`, once the columns are read."""
    left, right = sides(text)
    declared = _declared(bounds, x0)
    constants = _constants(text)
    names = [
        name
        for name in names_in(left, right)
        if name not in columns and (name in declared or name not in constants)
    ]
    if not names:
        raise InputError("fit", "has no parameter: every name in it is a column of the data")
    if len(names) > 1 and not set(names_in(right)) & set(columns):
        raise InputError("fit", f"none of {', '.join(names)} is a column of the data")
    _refuse_lows_and_highs(bounds)
    if isinstance(bounds, Mapping) and set(bounds) == set(names):
        names = list(bounds)  # as in minimize, they give the order of x
    bounds, x0, guesses = _parameters(names, bounds, x0)
    fun = CurveFit(text, columns, sigma, guesses=guesses, **settings)
    return {"fun": fun, "bounds": bounds, "x0": x0}


def function_arguments(
    function: Any, bounds: Any, x0: Any, sigma: Any, args: Any, vectorized: bool,
    settings: Mapping[str, Any],
) -> dict[str, Any]:  # fmt: skip
    _refuse_lows_and_highs(bounds)
    guesses: Mapping[str, Any] = {}
    if isinstance(x0, Mapping) and isinstance(bounds, Mapping | None):
        sized = Space.around({k: v for k, v in x0.items() if k not in (bounds or {})} or {"_": 0})
        opened = dict(zip(sized.layout, sized.variables, strict=True))
        bounds = {**{name: opened.get(name) for name in x0}, **(bounds or {})}
        bounds, x0, guesses = _parameters(list(bounds), bounds, x0)
    deviations = 1.0 if sigma is None else _positive(sigma).ravel()
    args = checks.further_arguments(args)
    fun = ResidualFunction(function, args, deviations, vectorized, guesses=guesses, **settings)
    return {"fun": fun, "bounds": bounds, "x0": x0}


def _parameters(names: list[str], bounds: Any, x0: Any) -> tuple[Any, Any, Mapping[str, Any]]:
    """Bounds for all; and a whole x0, or else guesses for some."""
    if bounds is not None and not isinstance(bounds, Mapping):
        if hasattr(bounds, "lb"):
            pairs = np.column_stack([bounds.lb, bounds.ub]).tolist()
            bounds = pairs * len(names) if len(pairs) == 1 else pairs
        if not np.iterable(bounds) or len(bounds := list(bounds)) != len(names):
            raise InputError("bounds", f"need a (low, high) pair for each of {', '.join(names)}")
        bounds = dict(zip(names, bounds, strict=True))
    for field, given in (("bounds", bounds), ("x0", x0)):
        for name in given if isinstance(given, Mapping) else ():
            if name not in names:
                raise InputError(field, unknown_name("parameter", name, names))
    # A single number fixes a parameter.
    ends = {name: (bounds or {}).get(name, Real()) for name in names}
    ends = {name: (end, end) if checks.is_number(end) else end for name, end in ends.items()}
    if isinstance(x0, Mapping):
        # One number may stand for a whole vector, and a fixed parameter needs none.
        space = Space.of(ends)
        point = completed(space, x0)
        is_free = {name: space.searched[first] for name, (first, _) in space.layout.items()}
        if any(is_free[name] for name in names if name not in x0):
            return ends, None, dict(x0)
        x0 = point
    return ends, x0, {}


def _refuse_lows_and_highs(bounds: Any) -> None:
    if may_be_lows_and_highs(bounds):
        raise InputError(
            "bounds",
            f"{shown(bounds)} could be the lows and the highs, as in SciPy; give a dict, or a "
            "list with a (low, high) tuple for each parameter",
        )


def _formula_or_values(sigma: Any) -> tuple[str, Floats | None]:
    if sigma is None or isinstance(sigma, str):
        return sigma or "", None
    deviations = _positive(sigma)
    return ("", deviations) if deviations.ndim else (repr(float(deviations)), None)


def _positive(sigma: Any) -> Floats:
    deviations = checks.finite_array("sigma", sigma)
    if not (deviations > 0).all():
        raise InputError("sigma", f"must be above 0, got {shown(sigma)}")
    return deviations
