"""The minimum along a line, by safeguarded parabolas."""
from libc.math cimport INFINITY

from pso_core.kernels.simd cimport clip

# How far one guess may go, against the nearest sample.
cdef double MOST_SHRINKING = 0.01
cdef double MOST_GROWTH = 30


cdef void begin_line(Line* line, double value, double slope) noexcept nogil:
    line.start, line.slope = value, slope
    line.before = line.best = Sample(0, value)
    line.after = Sample(INFINITY, INFINITY)


cdef bint add_sample(Line* line, double at, double value) noexcept nogil:
    """Whether it is the best so far. A failed evaluation has an infinite value."""
    if value < line.best.value:
        if at > line.best.at:
            line.before = line.after if at > line.after.at else line.best
        else:
            line.after = line.before if at < line.before.at else line.best
        if at >= line.after.at:
            line.after = Sample(INFINITY, INFINITY)
        if at <= line.before.at:
            line.before = Sample(0, line.start)
        line.best = Sample(at, value)
        return True
    if line.best.at < at < line.after.at:
        line.after = Sample(at, value)
    elif line.before.at < at < line.best.at:
        line.before = Sample(at, value)
    return False


cdef double vertex_by_slope(const Line* line, Sample sample) noexcept nogil:
    cdef double curvature = sample.value - line.start - line.slope * sample.at
    return -0.5 * line.slope * sample.at * sample.at / curvature if curvature > 0 else INFINITY


cdef double vertex(Sample a, Sample b, Sample c) noexcept nogil:
    cdef double first = (b.value - a.value) / (b.at - a.at)
    cdef double curvature = ((c.value - b.value) / (c.at - b.at) - first) / (c.at - a.at)
    return 0.5 * (a.at + b.at - first / curvature) if curvature > 0 else INFINITY


cdef double likely_minimum(const Line* line) noexcept nogil:
    cdef Sample before = line.before, best = line.best, after = line.after
    cdef double guess
    if best.at == 0:
        if after.value == INFINITY:
            return 0.2 * after.at
        return clip(vertex_by_slope(line, after), MOST_SHRINKING * after.at, 0.5 * after.at)
    if after.value < INFINITY and (before.at > 0 or after.at < 5 * best.at):
        guess = vertex(before, best, after)
    elif before.at > 0:
        guess = vertex(Sample(0, line.start), before, best)
    else:
        guess = vertex_by_slope(line, best)
    if guess == INFINITY:
        guess = 4 * best.at
    guess = min(guess, MOST_GROWTH * best.at)
    return clip(guess, 0.9 * before.at + 0.1 * best.at, 0.5 * (best.at + after.at))
