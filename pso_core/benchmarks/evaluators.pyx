"""Benchmark kernels behind a shift and rotation, and compositions of them."""
from libc.math cimport INFINITY
from libc.stdint cimport uint64_t

from pso_core.engine.evaluator cimport Evaluator
from pso_core.engine.state cimport padded
from pso_core.kernels.dispatch cimport kernels
from pso_core.kernels.simd cimport scramble, to_bits, unit, vexp
from pso_core.kernels.table cimport RowFunction

import numpy as np


# function(M ((x - origin) * scale) + offset)
cdef struct Placed:
    RowFunction function
    const double* origin    # NULL if the function takes x as it is
    const double* scale
    const double* offset
    const double* columns   # of M, as padded rows; NULL if it is not rotated


cdef class PlacingEvaluator(Evaluator):
    cdef Py_ssize_t stride
    cdef double bias
    cdef double* moved
    cdef double* turned

    def __init__(self, dim, bias, allowance):
        Evaluator.__init__(self, dim, allowance)
        self.stride, self.bias = padded(dim), bias
        self.moved, self.turned = self.reals(None, self.stride), self.reals(None, self.stride)

    cdef Placed place(self, placement) except *:
        cdef Placed placed = Placed(kernels.benchmark(placement.function), NULL, NULL, NULL, NULL)
        if placement.origin is not None:
            placed.origin = self.copy_of(placement.origin)
            placed.scale = self.copy_of(placement.scale)
            placed.offset = self.copy_of(placement.offset)
        if placement.matrix is not None:
            padding = ((0, 0), (0, self.stride - self.dim))
            placed.columns = self.copy_of(np.pad(placement.matrix.T, padding))
        return placed

    cdef inline double value(self, const Placed* placed, const double* x) noexcept nogil:
        cdef Py_ssize_t j, stride = self.stride
        cdef double* z = self.moved
        if placed.origin == NULL:
            return placed.function(x, self.dim)
        if placed.columns == NULL:
            kernels.rescale(z, x, placed.origin, placed.scale, placed.offset, stride)
            return placed.function(z, self.dim)
        for j in range(stride):
            z[j] = (x[j] - placed.origin[j]) * placed.scale[j]
            self.turned[j] = placed.offset[j]
        kernels.mix_rows(self.turned, 1, placed.columns, stride, z, self.dim, stride)
        return placed.function(self.turned, self.dim)


cdef class FunctionEvaluator(PlacingEvaluator):
    cdef Placed placed
    cdef bint noisy
    cdef uint64_t noise_seed

    def __init__(self, placement, dim, bias, noise_seed, allowance):
        PlacingEvaluator.__init__(self, dim, bias, allowance)
        self.placed = self.place(placement)
        self.noisy, self.noise_seed = noise_seed is not None, noise_seed or 0

    cdef double noise(self, const double* x) noexcept nogil:
        """A hash of seed and point, so that it cannot depend on who evaluates, or when."""
        cdef uint64_t mixed = scramble(self.noise_seed)
        cdef Py_ssize_t j
        for j in range(self.dim):
            mixed = scramble(mixed ^ to_bits(x[j]))
        return unit(mixed)

    cdef Py_ssize_t evaluate(self, const double* points, Py_ssize_t count,
                             double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            out[i] = self.value(&self.placed, points + i * self.stride) + self.bias
            if self.noisy:
                out[i] += self.noise(points + i * self.stride)
        return count


cdef enum:
    COMPONENTS = 10


cdef class CompositionEvaluator(PlacingEvaluator):
    """Sum of w_k (2000 f_k / f_k(corner) + 100 k), where w_k falls with the distance to o_k."""

    cdef Placed placed[COMPONENTS]
    cdef double height[COMPONENTS]

    def __init__(self, placements, dim, bias, allowance):
        PlacingEvaluator.__init__(self, dim, bias, allowance)
        cdef Py_ssize_t k
        for k in range(COMPONENTS):
            self.placed[k] = self.place(placements[k])
            self.height[k] = 2000 / abs(
                self.value(&self.placed[k], self.copy_of(placements[k].origin + 5))
            )

    cdef double composed(self, const double* x) noexcept nogil:
        cdef double exponent[COMPONENTS]
        cdef double largest = -INFINITY, weight, damping, total = 0, weights = 0
        cdef Py_ssize_t k, j, nearest = 0
        for k in range(COMPONENTS):
            for j in range(self.stride):
                self.moved[j] = x[j] - self.placed[k].origin[j]
            exponent[k] = -kernels.dot(self.moved, self.moved, self.stride) / (2 * self.dim)
            if exponent[k] > largest:
                largest, nearest = exponent[k], k
        damping = 1 - vexp(10 * largest)
        for k in range(COMPONENTS):
            # Relative to the largest weight, since far from every optimum they all underflow.
            weight = 1 if k == nearest else damping * vexp(exponent[k] - largest)
            total += weight * (self.height[k] * self.value(&self.placed[k], x) + 100 * k)
            weights += weight
        return total / weights

    cdef Py_ssize_t evaluate(self, const double* points, Py_ssize_t count,
                             double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            out[i] = self.composed(points + i * self.stride) + self.bias
        return count
