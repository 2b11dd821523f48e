"""Ridge least squares for the consequents of a Sugeno controller; see ridge.pxd."""
from libc.math cimport sqrt
from libc.string cimport memcpy

from pso_core.control.batch cimport Block, accumulate
from pso_core.control.defuzzify cimport WTSUM
from pso_core.control.inference cimport Inference
from pso_core.control.membership cimport Term
from pso_core.engine.state cimport Stateful, address, padded
from pso_core.kernels.dispatch cimport kernels
from pso_core.kernels.table cimport BLOCK_ROWS
from pso_core.linalg.dense cimport cholesky, solve_transposed, solve_upper

import numpy as np

# Smaller shares count as 0, which keeps slow subnormal products out.
cdef double LEAST_SHARE = 1e-100


cdef class Ridge(Stateful):
    def __init__(self, Inference controller, Py_ssize_t index, inputs, scale, allowance):
        Stateful.__init__(self, allowance)
        self.controller, self.output, self.scale = controller, controller.outputs + index, scale
        self.rows, self.stride = len(inputs), padded(len(inputs))
        cdef Py_ssize_t k
        for k in range(self.output.set_count):
            self.count += self.output.terms[self.output.sets[2 * k]].size
        self.order = padded(self.count)
        columns = np.ascontiguousarray(inputs.T)
        centres, spreads = columns.mean(axis=1), columns.std(axis=1)
        spreads[np.ptp(columns, axis=1) == 0] = np.inf
        standardized = (columns - centres[:, None]) / spreads[:, None]
        self.centres, self.spreads = self.copy_of(centres), self.copy_of(spreads)
        self.standardized = self.copy_of(
            np.pad(standardized, ((0, 0), (0, self.stride - self.rows)))
        )
        self.design = self.reals(None, self.count * self.stride)
        self.gram = self.reals(None, self.count * self.order)
        self.factor = self.reals(None, self.count * self.order)
        self.solution, self.scratch = self.reals(None, self.order), self.reals(None, self.order)

    cdef void take_shares(self, const Block* block, Py_ssize_t first) noexcept nogil:
        """Fill the design's rows from `first`, once `fire_block` has had them."""
        cdef const double* totals = accumulate(self.controller, block, self.output)
        cdef Py_ssize_t k, i, j, slopes, count = min(<Py_ssize_t>BLOCK_ROWS, self.rows - first)
        cdef double* column = self.design + first
        cdef double* shares
        cdef const double* x
        for k in range(self.output.set_count):
            slopes = self.output.terms[self.output.sets[2 * k]].size - 1
            shares = column + slopes * self.stride
            for i in range(count):
                shares[i] = block.cuts[k * BLOCK_ROWS + i]
                if self.output.canvas.method != WTSUM:
                    shares[i] /= totals[i]
                if not shares[i] > LEAST_SHARE:
                    shares[i] = 0
            for j in range(slopes):
                x = self.standardized + j * self.stride + first
                for i in range(count):
                    column[j * self.stride + i] = shares[i] * x[i]
            column = shares + self.stride

    cdef void square(self) noexcept nogil:
        """The upper triangle of A^T A, over pieces of the rows that stay in the cache."""
        cdef Py_ssize_t i, j, first, length
        cdef const double* piece
        for first from 0 <= first < self.stride by 512:
            piece, length = self.design + first, min(<Py_ssize_t>512, self.stride - first)
            for i in range(self.count):
                for j in range(i, self.count):
                    self.gram[i * self.order + j] = (
                        self.gram[i * self.order + j] if first else 0
                    ) + kernels.dot(piece + i * self.stride, piece + j * self.stride, length)

    cdef bint factorize(self) noexcept nogil:
        cdef Py_ssize_t i
        memcpy(self.factor, self.gram, self.count * self.order * sizeof(double))
        for i in range(self.count):
            self.factor[i * self.order + i] += self.ridge
        return cholesky(self.factor, self.factor, self.count, self.order, self.scratch)

    cdef void project(self, double* column) noexcept nogil:
        """Take out what a change of the coefficients, left in `solution`, can make up for."""
        cdef Py_ssize_t k
        cdef double root = sqrt(self.ridge)
        for k in range(self.count):
            self.solution[k] = -kernels.dot(self.design + k * self.stride, column, self.stride)
        solve_transposed(self.factor, self.solution, self.count, self.order)
        solve_upper(self.factor, self.solution, self.count, self.order)
        kernels.mix_rows(
            column, 1, self.design, self.stride, self.solution, self.count, self.stride
        )
        for k in range(self.order):
            column[self.stride + k] = root * self.solution[k]

    cdef void apply(self) noexcept nogil:
        """Add `solution` to the controller's functions, in their own units."""
        cdef Py_ssize_t k, j
        cdef const double* change = self.solution
        cdef const Term* term
        cdef double slope
        for k in range(self.output.set_count):
            term = self.output.terms + self.output.sets[2 * k]
            for j in range(term.size - 1):
                slope = self.scale * change[j] / self.spreads[j]
                term.params[j] += slope
                term.params[term.size - 1] -= slope * self.centres[j]
            term.params[term.size - 1] += self.scale * change[term.size - 1]
            change += term.size

    def shares(self):
        """For each concluded term, by its index: its share in the output at each row."""
        cdef Py_ssize_t k, end = 0
        found = {}
        for k in range(self.output.set_count):
            end += self.output.terms[self.output.sets[2 * k]].size
            found[self.output.sets[2 * k]] = row = np.empty(self.rows)
            memcpy(address(row), self.design + (end - 1) * self.stride, self.rows * sizeof(double))
        return found

    def leave_one_out(self, residuals):
        """For each prior's residuals: each row's error, had it been left out. None if singular.

        That is its residual over 1 - h, where h is its entry of A (A^T A + ridge)^-1 A^T.
        """
        if not self.factorize():
            return None
        whitened, leverage = np.empty((self.count, self.stride)), np.zeros(self.stride)
        columns = np.pad(residuals, ((0, 0), (0, self.stride + self.order - self.rows)))
        cdef double* rows = <double*>address(whitened)
        cdef double* h = <double*>address(leverage)
        cdef double* row
        cdef double pivot
        cdef Py_ssize_t k, j
        with nogil:
            memcpy(rows, self.design, self.count * self.stride * sizeof(double))
            for k in range(self.count):
                row, pivot = rows + k * self.stride, self.factor[k * self.order + k]
                for j in range(k):
                    self.scratch[j] = -self.factor[j * self.order + k] / pivot
                kernels.mix_rows(row, 1 / pivot, rows, self.stride, self.scratch, k, self.stride)
                for j in range(self.rows):
                    h[j] += row[j] * row[j]
        for column in columns:
            self.project(<double*>address(column))
        return columns[:, :self.rows] / np.maximum(1 - leverage[:self.rows], 1e-12)
