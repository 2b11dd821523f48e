"""SciPy's and python-control's systems as polynomials, without importing either library."""

from typing import Any

import numpy as np

from pso_core import checks
from pso_core.checks import Floats
from pso_core.errors import InputError, shown
from pso_core.loops.linear import LinearModel

MOST_STATES = 20
SINGLE = "must have one input and one output"


def polynomials(system: Any) -> tuple[Any, Any]:
    """The numerator and the denominator."""
    if getattr(system, "dt", None):
        raise InputError(
            "system", "is in discrete time; give the continuous one, which is sampled exactly"
        )
    if all(hasattr(system, name) for name in "ABCD"):
        return _of_matrices(*(checks.finite_array("system", getattr(system, n)) for n in "ABCD"))
    if hasattr(system, "num") and hasattr(system, "den"):
        if hasattr(system, "ninputs"):
            if (system.ninputs, system.noutputs) != (1, 1):
                raise InputError("system", SINGLE)
            return system.num[0][0], system.den[0][0]
        if np.ndim(system.num) > 1:
            raise InputError("system", SINGLE)
        return system.num, system.den
    if all(hasattr(system, name) for name in ("zeros", "poles", "gain")):
        return system.gain * np.atleast_1d(np.poly(system.zeros)), np.atleast_1d(
            np.poly(system.poles)
        )
    raise InputError(
        "system", f"must be a linear system of scipy.signal or python-control, got {shown(system)}"
    )


def _of_matrices(a: Floats, b: Floats, c: Floats, d: Floats) -> tuple[Any, Any]:
    if d.size != 1:
        raise InputError("system", SINGLE)
    if d.any():
        raise InputError("system", "must be strictly proper, with D = 0; add the sensor's lag")
    checks.whole_number("system's number of states", len(a), 1, MOST_STATES)
    model = LinearModel(a, b.ravel(), c.ravel()).balanced()
    # The first of c b, c a b, ... that is more than rounding leads the numerator.
    column, size = model.b, np.abs(model.b)
    for degree in reversed(range(len(a))):
        if abs(leading := model.c @ column) > 1e-12 * (np.abs(model.c) @ size):
            zeros = sorted(model.zeros, key=abs)[:degree]
            return leading * np.atleast_1d(np.poly(zeros).real), np.poly(model.poles).real
        column, size = model.a @ column, np.abs(model.a) @ size
    raise InputError("system", "its input never reaches its output")
