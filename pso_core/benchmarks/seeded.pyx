"""Shifts and rotations from a seed.

They come from the project's own generator and kernels, so that a seed names the same problem on
every machine and under every version of NumPy.
"""
from libc.math cimport sqrt
from libc.string cimport memset

from pso_core.engine.context cimport Random, uniform
from pso_core.engine.state cimport address, padded
from pso_core.kernels.dispatch cimport kernels
from pso_core.kernels.simd cimport scramble

import numpy as np


cdef class Draws(Random):
    def __init__(self, seed, purpose):
        # Each purpose has a stream of its own, unrelated to that of a run with the same seed.
        Random.__init__(self, scramble(seed) ^ scramble(scramble(purpose)))

    def uniforms(self, count):
        return np.array([uniform(self) for _ in range(count)])

    def rotation(self, Py_ssize_t dim):
        """A uniformly drawn orthogonal matrix: Gram-Schmidt, twice, on normal rows."""
        cdef Py_ssize_t i, k, _pass, stride = padded(dim)
        matrix = np.zeros((dim, stride))
        cdef double* rows = <double*>address(matrix)
        cdef double* overlaps = self.reals(None, dim)
        cdef double* row
        cdef double length
        with nogil:
            for i in range(dim):
                row = rows + i * stride
                kernels.fill_normal(self.lanes, row, stride)
                memset(row + dim, 0, (stride - dim) * sizeof(double))
                for _pass in range(2):
                    for k in range(i):
                        overlaps[k] = -kernels.dot(row, rows + k * stride, stride)
                    kernels.mix_rows(row, 1, rows, stride, overlaps, i, stride)
                length = sqrt(kernels.dot(row, row, stride))
                for k in range(dim):
                    row[k] /= length
        return matrix[:, :dim].copy()

    def conditioned(self, Py_ssize_t dim, double condition):
        """P diag(s) Q for two rotations, with s rising evenly from 1 to `condition`."""
        cdef Py_ssize_t i, stride = padded(dim)
        left = self.rotation(dim) * (1 + (condition - 1) * np.arange(dim) / max(dim - 1, 1))
        right = np.pad(self.rotation(dim), ((0, 0), (0, stride - dim)))
        product = np.zeros((dim, stride))
        cdef const double* weights = <double*>address(left)
        cdef const double* rows = <double*>address(right)
        cdef double* out = <double*>address(product)
        with nogil:
            for i in range(dim):
                kernels.mix_rows(out + i * stride, 0, rows, stride, weights + i * dim, dim, stride)
        return product[:, :dim].copy()
