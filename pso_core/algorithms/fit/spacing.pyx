"""Finds a spacing that the residuals bear out, where a parameter's size is no guide to it.

Two steps in a row give the *bend*: their second difference over their first. Curvature raises it if
the spacing is too wide, as for a time stamp. Rounding does if it is too narrow, as in single
precision or on a large baseline.
"""
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from pso_core.engine.state cimport Stateful
from pso_core.kernels.simd cimport clip

# The usual spacing, as a share of the parameter's size.
cdef double SHARE = 2e-8
# Its multiples that are tried: wider ones, narrower ones, and last the spacing of a size of 1.
cdef double[8] FACTORS = [1, 1e2, 1e4, 1e5, 1e-2, 1e-4, 1e-6, 0]
cdef enum:
    FIRST_NARROW = 4
    SETTLED = 8
# The first bend ends the trials. One above the second says nothing.
cdef double STRAIGHT = 6e-7
cdef double MOST_BEND = 0.1
# A parameter is nonlinear if it bends the residuals within this many times its size.
cdef double BENT = 5


cdef class Spacing(Stateful):
    SAVED = ("noise", "has_changed")

    def __init__(self, Context context):
        Stateful.__init__(self, context.allowance)
        box, self.context = context.knowledge.space.box, context
        self.lower, self.upper = self.copy_of(box.lower), self.copy_of(box.upper)
        self.gauges = <Gauge*>self.reals("gauges", context.dim * sizeof(Gauge) // 8)
        self.least, self.most = self.reals("least", context.dim), self.reals("most", context.dim)
        self.lengths = self.reals("lengths", context.dim)

    cdef double neighbour(self, Py_ssize_t j, double x, double reach) noexcept nogil:
        """Where j is sampled. A step of `reach` changes the residuals by their length."""
        # Near 0 its own size says nothing; then move the residuals by a measurable amount.
        cdef double step = SHARE * clip(reach, fabs(x), 1e4 * fabs(x))
        step = step or SHARE * min(self.context.width[j], 1.0)
        step = clip(step, self.least[j], self.most[j] or INFINITY)
        return x + step if x + step <= self.upper[j] else max(x - step, self.lower[j])

    cdef void begin(self, const double* point) noexcept nogil:
        cdef Py_ssize_t j
        cdef double usual
        for j in range(self.context.dim):
            usual = SHARE * (fabs(point[j]) or min(self.context.width[j], 1.0))
            self.gauges[j] = Gauge(0, usual, usual, 1, 0, INFINITY)
            self.gauges[j].trial = SETTLED if self.context.cell[j] else 0
            self.lengths[j] = 0

    cdef bint is_open(self, Py_ssize_t j) noexcept nogil:
        return 0 <= self.gauges[j].trial < SETTLED

    cdef double step_of(self, Py_ssize_t j, double x) noexcept nogil:
        """One that doubles hold exactly, towards the side that has more room."""
        cdef double step = self.gauges[j].usual * FACTORS[<int>self.gauges[j].trial] or SHARE
        cdef double above = self.upper[j] - x, beneath = x - self.lower[j]
        step = min(step, max(above, beneath) / 2)
        return (x + (step if above >= 2 * step else -step)) - x

    cdef Py_ssize_t propose(self, const double* point, double* batch,
                            Py_ssize_t capacity) noexcept nogil:
        """Two rows for each of the first coordinates that are open."""
        cdef Py_ssize_t j, k, rows = 0, stride = self.context.stride
        for j in range(self.context.dim):
            for k in range(1, 3 if self.is_open(j) and rows + 2 <= capacity else 0):
                memcpy(batch + rows * stride, point, stride * sizeof(double))
                batch[rows * stride + j] = clip(
                    point[j] + k * self.step_of(j, point[j]), self.lower[j], self.upper[j]
                )
                rows += 1
        return rows

    cdef void judge(self, Py_ssize_t j, double x, const double* centre, const double* near,
                    const double* far) noexcept nogil:
        """From the residuals at 0, 1 and 2 steps; the last two are NULL where they failed."""
        cdef Gauge* gauge = self.gauges + j
        cdef Py_ssize_t i, trial = <Py_ssize_t>gauge.trial
        cdef double first = 0, second = 0, bend = 1, step = fabs(self.step_of(j, x))
        for i in range(self.context.results.aux_count - 1 if near and far else 0):
            first += (far[i] - centre[i]) ** 2
            second += ((far[i] - near[i]) - (near[i] - centre[i])) ** 2
        if first > 0:
            bend, gauge.noise = sqrt(second / first), min(gauge.noise, second)
        if bend < MOST_BEND:
            self.lengths[j] = max(self.lengths[j], step / max(2 * bend, 1e-16))
        cdef bint is_better = bend < min(gauge.bend, MOST_BEND)
        if is_better:
            gauge.best, gauge.bend, gauge.slope = step, bend, sqrt(first) / (2 * step)
        gauge.trial = trial + 1
        if gauge.bend < MOST_BEND and trial and (not is_better or trial == FIRST_NARROW - 1):
            gauge.trial = FIRST_NARROW if trial == 1 and gauge.best <= 2 * gauge.usual else SETTLED
        if gauge.bend < STRAIGHT or gauge.trial == SETTLED - 1 and gauge.noise < INFINITY:
            gauge.trial = SETTLED

    cdef bint conclude(self) noexcept nogil:
        """False while some coordinate is open."""
        cdef Py_ssize_t j
        cdef Gauge* gauge
        cdef double least, most, signal = 0
        for j in range(self.context.dim):
            if self.is_open(j):
                return False
        self.noise, self.has_changed = 0, False
        for j in range(self.context.dim):
            gauge = self.gauges + j
            least = gauge.best if gauge.best > 2 * gauge.usual else 0
            most = gauge.best if 2 * gauge.best < gauge.usual else 0
            self.has_changed |= not 0.1 * least <= self.least[j] <= 10 * least
            self.has_changed |= not 0.1 * most <= self.most[j] <= 10 * most
            self.least[j], self.most[j] = least, most
            self.noise = max(self.noise, gauge.noise / 6 if least else 0)
            if self.lengths[j] < BENT * gauge.usual / SHARE:
                signal = max(signal, self.lengths[j] * gauge.slope)
        # A baseline bends nothing. Its scale is the step that does as much as the others can.
        for j in range(self.context.dim):
            if signal and self.gauges[j].slope:
                self.lengths[j] = min(self.lengths[j], signal / self.gauges[j].slope)
        return True
