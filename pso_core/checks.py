"""Argument checks shared by the whole core. Each returns the value as a plain Python type."""

import math
import numbers
from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt

from pso_core.errors import InputError, shown, unknown_name

Floats: TypeAlias = npt.NDArray[np.float64]
FLOAT = np.dtype(np.float64)
LARGEST_SEED = 2**64 - 1


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def finite_number(field: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    try:
        number = float(value) if is_number(value) else math.nan
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(field, f"must be a finite number, got {shown(value)}")
    if not low <= number <= high:
        span = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(field, f"must be {span}, got {shown(value)}")
    return number


def positive_number(field: str, value: Any) -> float:
    if finite_number(field, value) <= 0:
        raise InputError(field, f"must be above 0, got {shown(value)}")
    return float(value)


def whole_number(field: str, value: Any, low: int, high: int) -> int:
    if not (is_number(value) and low <= value <= high and value == int(value)):
        raise InputError(
            field, f"must be a whole number from {low} to {high:,}, got {shown(value)}"
        )
    return int(value)


def switch(field: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(field, f"must be true or false, got {shown(value)}")
    return bool(value)


def one_of(field: str, value: Any, known: Collection[str], kind: str = "value") -> str:
    if not isinstance(value, str) or value not in known:
        raise InputError(field, unknown_name(kind, value, known))
    return value


def real_array(field: str, value: Any) -> Floats:
    """As C-ordered doubles, copied only if need be. Neither text nor None passes for a number."""
    if type(value) is np.ndarray and value.dtype is FLOAT and value.flags.c_contiguous:
        return value
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O":
            array = np.array([item + 0 for item in array.flat], float).reshape(array.shape)
    except (TypeError, ValueError, OverflowError):
        array = None
    if array is None or array.dtype.kind not in "biuf":
        raise InputError(field, f"must hold real numbers only, got {shown(value)}")
    return np.array(array, dtype=np.float64, order="C")


def finite_array(field: str, value: Any) -> Floats:
    """A private copy."""
    array = real_array(field, value).copy()
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]
        bad = np.atleast_1d(array)[tuple(index)]
        raise InputError(field, f"must be finite, got {bad} at index {index.tolist()}")
    return array
