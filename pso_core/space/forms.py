"""The forms that variables come in: as the `bounds` argument, and as data in a saved run."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pso_core import checks
from pso_core.errors import InputError, shown, warn
from pso_core.space.literals import from_literal, to_literal
from pso_core.space.variables import MOST_VARIABLES, Choice, Integer, Real, Variable, unusual_order

AS_PAIRS = "for the lows and the highs, write bounds=list(zip(lows, highs))"


def read_bounds(bounds: Any) -> tuple[list[Variable], list[str] | None]:
    """The variables, and their names if they have any."""
    if isinstance(bounds, Mapping):
        for name in bounds:
            if not isinstance(name, str) or not name:
                raise InputError("bounds", f"a variable's name must be text, got {shown(name)}")
        variables = [_variable(f"bounds[{shown(name)}]", bounds[name]) for name in bounds]
        return variables, list(bounds)
    if is_certain := hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    if not isinstance(bounds, Iterable) or isinstance(bounds, str):
        raise InputError(
            "bounds", f"must be (low, high) pairs or a dict of variables, got {shown(bounds)}"
        )
    items = bounds.tolist() if isinstance(bounds, np.ndarray) else list(bounds)
    if len(items) > MOST_VARIABLES:
        raise InputError("bounds", f"{len(items):,} variables pass {MOST_VARIABLES:,}")
    try:
        variables = _merged(_variable(f"bounds[{k}]", item) for k, item in enumerate(items))
    except InputError as error:
        if not _are_lows_and_highs(items):
            raise
        raise InputError(error.field, f"{error.reason}; {AS_PAIRS}") from None
    if may_be_lows_and_highs(bounds) and not is_certain:
        warn(f"bounds {shown(bounds)} are read as a (low, high) pair for each variable; {AS_PAIRS}")
    return variables, None


def _are_lows_and_highs(items: Any) -> bool:
    try:
        lows, highs = (checks.real_array("", ends) for ends in items)
        return bool(lows.ndim + highs.ndim and (lows < highs).all())
    except (TypeError, ValueError):
        return False


def may_be_lows_and_highs(bounds: Any) -> bool:
    """For two variables, the bounds of pyswarms and of `curve_fit` have the shape of ours."""
    are_pairs = isinstance(bounds, list) and any(isinstance(entry, tuple) for entry in bounds)
    if are_pairs or not isinstance(bounds, list | tuple | np.ndarray):
        return False
    try:
        lows, highs = (np.broadcast_to(checks.real_array("", ends), 2) for ends in bounds)
    except (TypeError, ValueError):
        return False
    is_their_style = isinstance(bounds, tuple) and not isinstance(bounds[0], tuple)
    would_fix_one = lows[0] == lows[1] or highs[0] == highs[1]
    return bool((lows < highs).all() and (is_their_style or would_fix_one))


def _variable(field: str, item: Any) -> Variable:
    if isinstance(item, Real | Integer | Choice):
        return item
    try:
        low, high = item
    except (TypeError, ValueError):
        raise InputError(
            field, f"must be a (low, high) pair, Real, Integer or Choice, got {shown(item)}"
        ) from None
    try:
        return Real(low, high)
    except InputError as error:
        subject = "" if error.field == "bounds" else f"{error.field} "
        raise InputError(field, subject + error.reason) from None


def _merged(variables: Iterator[Variable]) -> list[Variable]:
    """Equal unnamed neighbours as one vector, so that a box has one form however it is given."""
    runs: list[tuple[Variable, int]] = []
    for variable in variables:
        last, size = runs[-1] if runs else (None, 0)
        if type(last) is type(variable) is not Choice and last and last._scale == variable._scale:
            runs[-1] = (last, size + (variable.size or 1))
        else:
            runs.append((variable, variable.size or 1))
    return [replace(variable, size=size) for variable, size in runs]


def variable_to_data(variable: Variable) -> dict[str, Any]:
    """Without a step or an order that is not set, as in the files of releases that had none."""
    if isinstance(variable, Choice):
        values, ordered = [*map(to_literal, variable.values)], unusual_order(variable)
        data = {"kind": "choice", "size": variable.size, "values": values, "ordered": ordered}
    else:
        data = {"kind": type(variable).__name__.lower(), **vars(variable)}
    return {k: value for k, value in data.items() if value is not None or k == "size"}


def variable_from_data(kind: str, **fields: Any) -> Variable:
    if kind != "choice":
        return Integer(**fields) if kind == "integer" else Real(**fields)
    if None in fields["values"]:
        raise InputError("bounds", "a Choice holds objects that a file cannot; pass bounds= again")
    return Choice(map(from_literal, fields.pop("values")), **fields)
