"""Turns constraint values into the violations that rank points."""
from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from pso_core.engine.state cimport Stateful
from pso_core.kernels.simd cimport vexp, vlog


cdef class Feasibility(Stateful):
    def __init__(self, HostContext context, Evaluator compiled, Py_ssize_t external,
                 Py_ssize_t capacity):
        Stateful.__init__(self, context.allowance)
        self.context, self.compiled, self.external = context, compiled, external
        self.columns = external + (compiled.outputs if compiled is not None else 0)
        self.values = self.reals("values", capacity * self.columns)
        self.elastic.add("values")
        self.at_best = self.reals("at_best", external)
        self.weights = self.reals("weights", self.columns)
        self.has_interior = self.integers("has_interior", self.columns)
        self.computed = self.reals(None, capacity * (self.columns - external))
        context.own_status.constrained = self.columns > 0

    cdef void record(self, Py_ssize_t first, Py_ssize_t count, const double* points,
                     const double* external) noexcept nogil:
        cdef Py_ssize_t i, own = self.columns - self.external
        cdef double* row
        if own:
            self.compiled.evaluate(points, count, self.computed)
        for i in range(count):
            row = self.values + (first + i) * self.columns
            if self.external:
                memcpy(row, external + i * self.external, self.external * sizeof(double))
            memcpy(row + self.external, self.computed + i * own, own * sizeof(double))

    cdef double violation(self, Py_ssize_t row) noexcept nogil:
        """The plain sum of what the constraints miss by; NaN if one of them is."""
        cdef double total = 0, g
        cdef Py_ssize_t k
        for k in range(self.columns):
            g = self.values[row * self.columns + k]
            if not g <= 0:
                total += g
        return total

    cdef void measure_scales(self, const Score* scores, Py_ssize_t count) noexcept nogil:
        """Weigh by the geometric mean of |g|, so that no constraint dominates by its units."""
        cdef Py_ssize_t i, k, seen
        cdef double logs, size
        for k in range(self.columns):
            logs, seen = 0, 0
            for i in range(count):
                size = fabs(self.values[i * self.columns + k])
                if scores[i].value < INFINITY and 1e-300 < size < 1e300:
                    logs, seen = logs + vlog(size), seen + 1
            self.weights[k] = vexp(-logs / seen) if seen else 1

    cdef void detect_interiors(self, const Score* scores, Py_ssize_t count) noexcept nogil:
        """An equality never holds with room to spare. A vector constraint that holds gives 0."""
        cdef Py_ssize_t i, k
        cdef double g
        self.context.own_status.has_interior = True
        for k in range(self.columns):
            for i in range(0 if self.has_interior[k] else count):
                g = self.values[i * self.columns + k]
                g *= max(self.weights[k], 1)
                if scores[i].value < INFINITY and (g == 0 or g < -1e-3):
                    self.has_interior[k] = True
            self.context.own_status.has_interior &= self.has_interior[k] != 0

    cdef void weigh(self, Score* scores, Py_ssize_t count) noexcept nogil:
        """Replace a batch's plain violations by weighted ones."""
        cdef Py_ssize_t i, k
        cdef double total
        if self.weights[0] == 0:
            self.measure_scales(scores, count)
        self.detect_interiors(scores, count)
        for i in range(count):
            if scores[i].violation > 0 and scores[i].value < INFINITY:
                total = DBL_MIN
                for k in range(self.columns):
                    total += max(self.values[i * self.columns + k], 0) * self.weights[k]
                scores[i].violation = min(total, DBL_MAX)
