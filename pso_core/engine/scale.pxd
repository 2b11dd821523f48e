# The scale of the objective's values. It is measured from their differences, so that an added
# constant changes nothing; a magnitude only sets the floor of rounding. The scale of each
# coordinate is the context's `unit`.
from libc.math cimport INFINITY, fabs

cdef extern from *:
    const double EPSILON "2.3e-16"  # the spacing of doubles, as a share of their size


cdef inline double value_rounding(double value) noexcept nogil:
    """A difference up to this may come from the rounding of some dozens of operations."""
    return 1e-14 * fabs(value)


cdef struct ValueRange:
    double lowest
    double runner_up    # the highest below the highest
    double highest
    double repeats      # of the highest


cdef inline void begin_range(ValueRange* seen) noexcept nogil:
    seen[0] = ValueRange(INFINITY, -INFINITY, -INFINITY, 0)


cdef inline void observe_value(ValueRange* seen, double value) noexcept nogil:
    seen.lowest = min(seen.lowest, value)
    if value <= seen.runner_up:
        return
    if value > seen.highest:
        seen.runner_up, seen.highest, seen.repeats = seen.highest, value, 0
    elif value == seen.highest:
        seen.repeats += 1
    else:
        seen.runner_up = value


cdef inline double spread_of(const ValueRange* seen) noexcept nogil:
    """Without the highest value, which may be a penalty. 0 until three values differ."""
    return min(max(seen.runner_up - seen.lowest, 0), 1e300)


cdef inline double penalty_of(const ValueRange* seen) noexcept nogil:
    """A value that stands for a failure: it recurs, and is 100 spreads above all the others."""
    cdef double spread = spread_of(seen)
    if seen.repeats and 0 < 100 * spread < seen.highest - seen.runner_up:
        return seen.highest
    return INFINITY
