"""Notices workers that draw the same noise, each from its own copy of a random generator."""

from pso_core.checks import Floats
from pso_core.drivers.recheck import fits_single, is_coarse

# Racing repeats a few points at a time.
MOST_POINTS = 64
MOST_VALUES = 1024
# With a fresh copy for each evaluation, all repeats are equal. This many say so.
EQUAL_REPEATS = 4
WARNING = (
    "workers gave exactly the same value for repeats of a point. If fun draws noise, each has a "
    "copy of its random generator, and fun_stderr is too small. Make the generator inside fun, "
    "without a seed: numpy.random.default_rng(). Dask also needs get_executor(pure=False)"
)


class CopiedNoise:
    def __init__(self, copies_for_each_call: bool) -> None:
        self._copies_for_each_call = copies_for_each_call
        self._values: dict[bytes, list[float]] = {}

    def is_shown_by(self, point: Floats, value: float) -> bool:
        values = self._values.pop(point.tobytes(), [])[-MOST_VALUES:]
        self._values[point.tobytes()] = values
        if len(self._values) > MOST_POINTS:
            del self._values[next(iter(self._values))]
        values.append(value)
        if len(distinct := set(values)) == 1:
            return self._copies_for_each_call and len(values) >= EQUAL_REPEATS
        return len(distinct) < len(values) and not any(map(_may_repeat, distinct))


def _may_repeat(value: float) -> bool:
    """Counts, shares and rounded values do so by chance."""
    return fits_single(value) or float(f"{value:.10g}") == value or is_coarse(value)
