"""Finds the equalities that real variables meet only on a surface, which chance never hits."""

import contextlib
import enum
import warnings

import numpy as np

from pso_core import checks
from pso_core.checks import Floats
from pso_core.formula.tolerance import probe_points
from pso_core.problem.constraints import Constraints
from pso_core.space.space import Space


class Surface(enum.Flag):
    LINEAR = enum.auto()
    CURVED = enum.auto()
    CALLED_LINEAR = enum.auto()
    CALLED_CURVED = enum.auto()


def surfaces(constraints: Constraints, space: Space, only_kept: bool = False) -> Surface:
    """The kinds that there are. Callable equalities are called only if they are kept."""
    found, compiler = Surface(0), constraints.compiled(space)
    equalities = compiler.equalities()
    called = [c for c in constraints.called if only_kept and np.any((c.low == c.high) & c.is_kept)]
    if not equalities and not called:
        return found
    probes = probe_points(space)
    probes = np.where(space.is_continuous, probes, probes[0])
    for gap, is_linear in equalities:
        if _varies(compiler.program([gap], None).table(probes)):
            found |= Surface.LINEAR if is_linear else Surface.CURVED
    for each in called:
        rows = []
        for point in [*probes, 0.5 * probes[0] + 0.5 * probes[1]]:
            # The function may be undefined here; the run will show any real fault in it.
            with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
                values = checks.real_array("", each(space.argument(point))).ravel()
                rows.append(np.where((each.low == each.high) & each.is_kept, values, 0))
        if len({len(row) for row in rows}) == 1 and _varies(table := np.array(rows)):
            bend = np.abs(table[0] + table[1] - 2 * table[-1])
            is_linear = (bend <= 1e-6 * np.ptp(table, axis=0) + 1e-14 * np.abs(table[0])).all()
            found |= Surface.CALLED_LINEAR if is_linear else Surface.CALLED_CURVED
    return found


def _varies(table: Floats) -> bool:
    """Whether some column takes a new value at each probe, as no step function does."""
    columns = (column[np.isfinite(column)] for column in table.T)
    return any(1 < len(column) == len(set(column)) for column in columns)
