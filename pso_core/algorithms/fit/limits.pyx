"""Constraints as rows of a quadratic program, so that a least-squares step can keep them."""
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from pso_core.engine.scale cimport EPSILON
from pso_core.engine.state cimport Stateful, padded
from pso_core.kernels.dispatch cimport kernels

# In units: the spacing of the differences; how far inside an inequality a step aims; and how
# closely an equality is met.
cdef double SPACING = 1e-3
cdef double INSIDE = 1e-13
cdef double MET = 1e-10


cdef class Limits(Stateful):
    def __init__(self, elements, box, Arguments arguments):
        Stateful.__init__(self, arguments.allowance)
        self.arguments, self.program, self.count = arguments, elements.levels, len(elements.low)
        self.dim, self.stride = arguments.dim, padded(arguments.dim)
        self.low, self.high = self.copy_of(elements.low), self.copy_of(elements.high)
        self.has_equality = (elements.low == elements.high).any()
        self.lower, self.upper = self.copy_of(box.lower), self.copy_of(box.upper)
        self.levels, self.moved = self.reals(None, self.count), self.reals(None, self.stride)
        self.ahead, self.behind = self.reals(None, self.count), self.reals(None, self.count)
        self.rows = self.reals(None, self.count * self.stride)

    cdef void read(self, const double* point, double* levels) noexcept nogil:
        self.arguments.decoder.decode(point, self.arguments.decoded)
        self.program.evaluate(self.arguments.decoded, 1, levels)

    cdef bint hold_at(self, const double* point) noexcept nogil:
        cdef Py_ssize_t k
        self.read(point, self.levels)
        for k in range(self.count):
            if not self.low[k] <= self.levels[k] <= self.high[k]:
                return False
        return True

    cdef bint linearize(self, const double* point, const double* units, double caution,
                        double* low, double* high) noexcept nogil:
        """Set low <= rows . step <= high, for a step in `units`, which are 0 for what stays.

        Whether all hold already, as far as a step can change them.
        """
        cdef Py_ssize_t j, k
        cdef double spacing, first, last, slope, rounding, length, level, room
        cdef double* row
        cdef bint all_hold = True
        memcpy(self.moved, point, self.stride * sizeof(double))
        for j in range(self.dim):
            spacing = max(SPACING * units[j], 1e-10 * fabs(point[j])) if units[j] else 0
            first = self.moved[j] = max(point[j] - spacing, self.lower[j])
            self.read(self.moved, self.behind)
            last = self.moved[j] = min(point[j] + spacing, self.upper[j])
            self.read(self.moved, self.ahead)
            self.moved[j] = point[j]
            for k in range(self.count):
                slope = (self.ahead[k] - self.behind[k]) / (last - first)
                self.rows[k * self.stride + j] = slope if fabs(slope) < INFINITY else 0
        self.read(point, self.levels)
        self.is_beyond_reach = False
        for k in range(self.count):
            row, level, rounding = self.rows + k * self.stride, self.levels[k], 0
            for j in range(self.dim):
                rounding += 2 * EPSILON * fabs(row[j] * point[j])
            self.arguments.pivot(row)
            for j in range(self.dim):
                row[j] *= units[j]
            length, low[k], high[k] = sqrt(kernels.dot(row, row, self.stride)), -INFINITY, INFINITY
            if not (0 < length < INFINITY and fabs(level) < INFINITY):
                self.is_beyond_reach |= self.low[k] < self.high[k] and not (
                    self.low[k] <= level <= self.high[k]
                )
                length = INFINITY
            elif self.low[k] == self.high[k]:
                all_hold &= fabs(level - self.low[k]) <= caution * rounding + MET * length
                low[k] = high[k] = (self.low[k] - level) / length
            else:
                all_hold &= self.low[k] <= level <= self.high[k]
                room = caution * (rounding + INSIDE * length)
                low[k] = (self.low[k] + room - level) / length
                high[k] = (self.high[k] - room - level) / length
            for j in range(self.dim):
                row[j] = row[j] / length if length < INFINITY else 0
        return all_hold
