"""Hands a tuning's constraints the controller at each point."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pso_core.checks import Floats
from pso_core.control.controller import Controller
from pso_core.problem.constraints import LinearRow


class Candidate(np.ndarray, Controller):  # type: ignore[misc]
    """A controller that is also the point's array, which is what constraints used to get."""

    _source: Callable[[], Controller]

    def __getattr__(self, name: str) -> Any:
        """The controller is made at its first use, so that the array alone costs nothing."""
        if source := vars(self).pop("_source", None):
            vars(self).update(vars(source()))
        return object.__getattribute__(self, name)

    def __array_wrap__(self, array: Any, *_: Any) -> Any:
        return np.asarray(array)[()]


@dataclass
class _OfController:
    function: Callable[..., Any]
    controller_at: Callable[[Floats], Controller]

    def __call__(self, point: Floats, *args: Any) -> Any:
        candidate = point.copy().view(Candidate)
        candidate._source = lambda: self.controller_at(point)
        return self.function(candidate, *args)


def listed(constraints: Any) -> list[Any]:
    is_one = isinstance(constraints, str | Mapping | LinearRow) or not np.iterable(constraints)
    return [] if constraints is None else [constraints] if is_one else list(constraints)


def of_controller(constraint: Any, controller_at: Callable[[Floats], Controller]) -> Any:
    """A constraint in any form that `minimize` takes, with its function wrapped."""
    if isinstance(constraint, Mapping) and callable(constraint.get("fun")):
        return {**constraint, "fun": _OfController(constraint["fun"], controller_at)}
    if hasattr(constraint, "fun") and hasattr(constraint, "lb"):
        constraint = copy.copy(constraint)
        constraint.fun = _OfController(constraint.fun, controller_at)
        return constraint
    return _OfController(constraint, controller_at) if callable(constraint) else constraint
