"""A constraint that is the user's code."""

import contextlib
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pso_core import checks
from pso_core.checks import Floats
from pso_core.errors import InputError
from pso_core.formula.tolerance import (
    LAST_BITS,
    USUAL_SCALE,
    USUAL_TOLERANCE,
    equality_tolerance,
    largest,
    probe_points,
)
from pso_core.space.space import Space

TRUTH_AS_NUMBER = (
    "{} gave true or false, which count as 1 and 0, so it does not hold where the comparison is "
    "true. Give a number instead: for a <= b, write {}"
)


class CalledConstraint(NamedTuple):
    """low <= function(x, *args) <= high, for one value or a vector of them."""

    name: str
    function: Callable[..., Any]
    low: Any = -math.inf
    high: Any = 0.0
    args: tuple[Any, ...] = ()
    # What each value may miss by: 0, but for equalities.
    tolerance: Any = 0.0
    # For each value, whether it must hold wherever the objective is called.
    is_kept: Any = False

    def __call__(self, argument: Any) -> Any:
        return self.function(argument, *self.args)

    def excess(self, returned: Any) -> Floats:
        """By how much the returned values miss their range: at most 0 where they hold."""
        values = checks.real_array("constraints", returned).ravel()
        try:
            with np.errstate(invalid="ignore"):
                above = np.where(self.high == math.inf, -math.inf, values - self.high)
                beneath = np.where(self.low == -math.inf, -math.inf, self.low - values)
            excess: Floats = np.maximum(above, beneath) - self.tolerance
        except ValueError:
            raise InputError(
                "constraints", f"values of shape {values.shape} do not match their lb and ub"
            ) from None
        return np.where(np.isnan(values), math.nan, excess)

    def misreading(self, returned: Any) -> str | None:
        """A warning, if the function gave truth values that its range does not take as such."""
        if not checks.holds_truths(returned):
            return None
        holds_if_true = (self.low <= 1) & (self.high >= 1)
        if np.all(holds_if_true & ((self.low > 0) | (self.high < 0))):
            return None
        return TRUTH_AS_NUMBER.format(self.name, "b - a" if np.all(holds_if_true) else "a - b")

    @property
    def is_tightened(self) -> bool:
        return bool(np.any((self.low == self.high) & (self.tolerance < USUAL_TOLERANCE)))

    def with_tolerance(self, space: Space) -> "CalledConstraint":
        """Measure the scale of any equalities, with as few calls as settle it: mostly one."""
        is_equality = np.equal(self.low, self.high)
        # Where there is no equality, the usual scale stands in and needs no measuring.
        constant = np.where(is_equality, np.abs(self.high), USUAL_SCALE)
        reach = np.zeros(1)
        for point in [] if (constant >= USUAL_SCALE).all() else probe_points(space):
            # The function may be undefined here; the run will show any real fault in it.
            with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
                values = checks.real_array("", self(space.argument(point))).ravel()
                reach = np.maximum(reach + 0 * constant, _without_rounding(largest(values[None])))
                if ((constant > 0) | (reach >= USUAL_SCALE)).all():
                    break
        tolerance = equality_tolerance(constant, reach, space)
        if not space.box.cell.any():
            tolerance = np.maximum(tolerance, LAST_BITS * constant)
        return self._replace(tolerance=tolerance * is_equality)


def _without_rounding(sizes: Floats) -> Floats:
    """What large terms leave when they cancel has only a few significant bits."""
    return np.where((sizes < 1e-9) & (np.frexp(sizes)[0] * 2**12 % 1 == 0), 0, sizes)
