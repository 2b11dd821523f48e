"""Moves points onto nonlinear equalities, by Newton steps of least length.

A child bred from points on a curved surface lies off it, so selection alone would keep only a
sliver of the front. A formula costs no evaluation, and can be followed back.
"""
from libc.math cimport INFINITY, fabs, sqrt

from pso_core.engine.scale cimport EPSILON
from pso_core.engine.state cimport Stateful, padded
from pso_core.kernels.dispatch cimport kernels
from pso_core.kernels.simd cimport clip
from pso_core.linalg.dense cimport largest_entry

cdef int MOST_STEPS = 20
# Shares of the box: of a difference, and of a step after which the point has arrived.
cdef double SPACING = 1e-7
cdef double ARRIVED = 1e-13


cdef class Equalities(Stateful):
    def __init__(self, Context context, Evaluator gaps):
        Stateful.__init__(self, context.allowance)
        self.context, self.gaps = context, gaps
        self.decoder = Decoder(context.knowledge.space, self.allowance)
        self.program = QuadraticProgram(context.dim, gaps.outputs, self.allowance)
        self.decoded = self.reals(None, padded(gaps.dim))
        self.levels, self.shifted = self.reals(None, gaps.outputs), self.reals(None, gaps.outputs)
        self.normals = self.reals(None, gaps.outputs * context.stride)

    cdef void measure(self, const double* point, double* levels) noexcept nogil:
        self.decoder.decode(point, self.decoded)
        self.gaps.evaluate(self.decoded, 1, levels)

    cdef bint linearize(self, double* point) noexcept nogil:
        """Set the program's rows and limits, in shares of the box. False where one is undefined."""
        cdef Py_ssize_t j, k, dim = self.context.dim, stride = self.context.stride
        cdef double x, step, width, change, length
        cdef double* normal
        self.measure(point, self.levels)
        for j in range(dim):
            x, width = point[j], self.context.width[j]
            step = max(SPACING * width, 1e3 * EPSILON * fabs(x)) * (not self.context.cell[j])
            point[j] = x + step if x + step <= self.context.upper[j] else x - step
            self.measure(point, self.shifted)
            step, point[j] = (point[j] - x) / width, x
            for k in range(self.gaps.outputs):
                change = self.shifted[k] - self.levels[k]
                self.normals[k * stride + j] = change / step if step else 0
            self.program.low[j] = (self.context.lower[j] - x) / width if step else 0
            self.program.high[j] = (self.context.upper[j] - x) / width if step else 0
        for k in range(self.gaps.outputs):
            normal = self.normals + k * stride
            length = sqrt(kernels.dot(normal, normal, stride))
            if not length + fabs(self.levels[k]) < INFINITY:
                return False
            for j in range(dim if length else 0):
                normal[j] /= length
            self.program.low[dim + k] = -self.levels[k] / length if length else -INFINITY
            self.program.high[dim + k] = -self.levels[k] / length if length else INFINITY
        return True

    cdef void project(self, double* point) noexcept nogil:
        cdef Py_ssize_t j, k, dim = self.context.dim
        cdef const double* step = self.program.solution
        cdef double* low = self.program.low
        cdef double* high = self.program.high
        for _ in range(MOST_STEPS):
            if not self.linearize(point):
                return
            # Far from the surface its tangent may miss the box. Then go a part of the way.
            for _ in range(4):
                if self.program.solve(NULL, NULL, self.normals):
                    break
                for k in range(dim, dim + self.gaps.outputs):
                    low[k], high[k] = 0.25 * low[k], 0.25 * high[k]
            else:
                return
            for j in range(dim):
                point[j] = clip(
                    point[j] + step[j] * self.context.width[j], self.context.lower[j],
                    self.context.upper[j],
                )
            if largest_entry(step, dim) < ARRIVED:
                return
