"""Levenberg-Marquardt steps with variable projection.

Marquardt, "An Algorithm for Least-Squares Estimation of Nonlinear Parameters". Linear parameters
are never damped, and are solved for at each point; that makes it Kaufman's form of Golub and
Pereyra, "The differentiation of pseudo-inverses and nonlinear least squares problems whose
variables separate".
"""
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset

from pso_core.engine.state cimport Stateful, padded
from pso_core.kernels.dispatch cimport kernels
from pso_core.kernels.simd cimport clip
from pso_core.linalg.dense cimport absorb_rows, solve_upper

# Of a column's length. It keeps columns that the data cannot tell apart from cancelling wildly.
cdef double LEAST_DAMPING = 1e-13


cdef class DampedSteps(Stateful):
    def __init__(self, Context context, is_linear, is_robust):
        Stateful.__init__(self, context.allowance)
        cdef Py_ssize_t dim = context.dim, order = dim + 1
        self.dim, self.stride, self.is_robust = dim, context.stride, is_robust
        box = context.knowledge.space.box
        self.lower, self.upper = self.copy_of(box.lower), self.copy_of(box.upper)
        self.is_linear, self.has_linear = self.integer_copy_of(is_linear), any(is_linear)
        self.program = QuadraticProgram(dim, 0, self.allowance)
        self.moving, self.norms = self.integers(None, dim), self.reals(None, order)
        self.columns = self.reals(None, order * padded(2 * order))
        self.triangle = self.reals(None, order * order)
        self.factor = self.reals(None, dim * self.stride)
        self.solution = self.reals(None, self.stride)

    cdef void factorize(self, const double* reduction, const double* damping,
                        bint linear_only) noexcept nogil:
        """QR of the moving columns and the residuals, each of length 1, over the damping."""
        cdef Py_ssize_t i, j, k, kind, order = self.dim + 1, height = padded(2 * order)
        cdef double* column
        self.count = 0
        for kind in range(3):   # linear, other, residuals
            for j in range(order):
                if kind != (2 if j == self.dim else 1 - self.is_linear[j]):
                    continue
                if kind == 1 and linear_only:
                    continue
                column = self.columns + self.count * height
                memset(column, 0, height * sizeof(double))
                for i in range(j + 1):
                    column[i] = reduction[i * order + j]
                self.norms[j] = sqrt(kernels.dot(column, column, height))
                if 0 < self.norms[j] < INFINITY:
                    for i in range(j + 1):
                        column[i] /= self.norms[j]
                elif j < self.dim:
                    continue
                if j < self.dim:
                    column[order + self.count] = LEAST_DAMPING
                    if damping and not self.is_linear[j]:
                        column[order + self.count] += min(damping[j] / self.norms[j], 1e100)
                    self.moving[self.count] = j
                    self.count += 1
        k = self.count + 1
        memset(self.triangle, 0, k * k * sizeof(double))
        absorb_rows(self.triangle, k, self.columns, height, height)

    cdef void measure(self, const double* reduction, double* sensitivities) noexcept nogil:
        """The length of what the linear parameters cannot make up for, in each other's column."""
        cdef Py_ssize_t i, k, j
        cdef double squares
        self.factorize(reduction, NULL, False)
        memset(sensitivities, 0, self.dim * sizeof(double))
        for k in range(self.count):
            j, squares = self.moving[k], 0
            for i in range(k + 1):
                if not self.is_linear[self.moving[i]]:
                    squares += self.triangle[i * (self.count + 1) + k] ** 2
            sensitivities[j] = self.norms[j] * sqrt(squares)

    cdef double step(self, const double* point, const double* reduction, const double* damping,
                     double* out) noexcept nogil:
        """Returns the loss that is expected at `out`. With no damping, only linear ones move."""
        cdef Py_ssize_t i, k, j, count, order = self.dim + 1, stride = self.stride
        cdef double loss = reduction[order * order], length, entry, expected = 0
        cdef bint is_inside = True
        memcpy(out, point, stride * sizeof(double))
        if not (0 < loss < INFINITY and (damping or self.has_linear)):
            return loss if loss < INFINITY else INFINITY
        self.factorize(reduction, damping, damping == NULL)
        count, length = self.count, self.norms[self.dim]
        memset(self.factor, 0, self.dim * stride * sizeof(double))
        memset(self.solution, 0, stride * sizeof(double))
        for k in range(self.dim):
            self.factor[k * stride + k] = 1
        for k in range(count):
            memcpy(
                self.factor + k * stride, self.triangle + k * (count + 1), count * sizeof(double)
            )
            self.solution[k] = -self.triangle[k * (count + 1) + count]
        solve_upper(self.factor, self.solution, self.dim, stride)
        for k in range(self.dim):
            self.program.low[k] = self.program.high[k] = 0
        for k in range(count):
            j = self.moving[k]
            self.program.low[k] = (self.lower[j] - point[j]) * (self.norms[j] / length)
            self.program.high[k] = (self.upper[j] - point[j]) * (self.norms[j] / length)
            is_inside &= self.program.low[k] <= self.solution[k] <= self.program.high[k]
        if not is_inside:
            memset(self.solution, 0, stride * sizeof(double))
            for k in range(count):
                entry = self.triangle[k * (count + 1) + count]
                kernels.mix_rows(self.solution, 1, self.factor + k * stride, 0, &entry, 1, stride)
            if not self.program.solve(self.factor, self.solution, NULL):
                return loss
            memcpy(self.solution, self.program.solution, stride * sizeof(double))
        for k in range(count):
            j = self.moving[k]
            entry = point[j] + self.solution[k] * (length / self.norms[j])
            if self.solution[k] <= self.program.low[k] or self.solution[k] >= self.program.high[k]:
                entry = self.lower[j] if self.solution[k] <= self.program.low[k] else self.upper[j]
            out[j] = clip(entry, self.lower[j], self.upper[j]) if entry == entry else point[j]
        for i in range(order):
            entry = reduction[i * order + self.dim]
            for j in range(i, self.dim):
                entry += reduction[i * order + j] * (out[j] - point[j])
            expected += entry * entry
        if self.is_robust:
            expected += loss - length * length
        return expected if expected < INFINITY else INFINITY
