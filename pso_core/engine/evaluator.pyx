"""The base class of compiled objectives and constraints."""
from libc.stdlib cimport abort
from libc.string cimport memcpy

from pso_core.engine.state cimport Stateful, address, padded

import numpy as np


cdef enum:
    STAGED_ROWS = 8


cdef class Evaluator(Stateful):
    def __init__(self, dim, allowance=None, outputs=1, grain=1):
        Stateful.__init__(self, allowance)
        self.dim, self.outputs, self.grain = dim, outputs, grain

    cdef Py_ssize_t evaluate(self, const double* points, Py_ssize_t count,
                             double* out) noexcept nogil:
        abort()

    def error(self):
        return RuntimeError("the objective failed")

    cdef Py_ssize_t evaluate_unpadded(self, const double* points, Py_ssize_t count,
                                      double* out) noexcept nogil:
        cdef Py_ssize_t first, i, rows, done, dim = self.dim
        for first from 0 <= first < count by STAGED_ROWS:
            rows = min(<Py_ssize_t>STAGED_ROWS, count - first)
            for i in range(rows):
                memcpy(
                    self.staging + i * padded(dim), points + (first + i) * dim, dim * sizeof(double)
                )
            done = self.evaluate(self.staging, rows, out + first * self.outputs)
            if done < rows:
                return first + done
        return count

    def with_aux(self, points):
        """A row for each point: its value, and then its aux outputs."""
        rows = np.empty((len(points), 1 + self.aux_count))
        for point, row in zip(points, rows):
            self.aux = <double*>address(row) + 1
            try:
                row[0] = self(point.reshape(1, -1))[0]
            finally:
                self.aux = NULL
        return rows

    def table(self, points):
        """A row of outputs for each point."""
        return self(points).reshape(len(points), self.outputs)

    def __call__(self, points):
        """The outputs at the rows of a C-ordered float64 array, one point after another."""
        cdef Py_ssize_t count = len(points), done
        if points.nbytes != count * self.dim * sizeof(double):
            raise ValueError(f"expected {self.dim} doubles a row, got shape {points.shape}")
        if self.staging == NULL:
            self.staging = self.reals(None, STAGED_ROWS * padded(self.dim))
        values = np.empty(count * self.outputs)
        cdef const double* source = <double*>address(points)
        cdef double* out = <double*>address(values)
        with nogil:
            done = self.evaluate_unpadded(source, count, out)
        if done < count:
            raise self.error()
        return values


cdef class Detailed(Evaluator):
    """A function whose first output is its value, and whose other outputs are its aux outputs."""

    cdef Evaluator inner
    cdef double* rows

    def __init__(self, Evaluator inner):
        Evaluator.__init__(self, inner.dim, inner.allowance, 1, inner.grain)
        self.inner, self.aux_count = inner, inner.outputs - 1
        self.rows = self.reals(None, STAGED_ROWS * inner.outputs)

    cdef Py_ssize_t evaluate(self, const double* points, Py_ssize_t count,
                             double* out) noexcept nogil:
        cdef Py_ssize_t first, i, rows, width = self.aux_count
        for first from 0 <= first < count by STAGED_ROWS:
            rows = min(<Py_ssize_t>STAGED_ROWS, count - first)
            self.inner.evaluate(points + first * padded(self.dim), rows, self.rows)
            for i in range(rows):
                out[first + i] = self.rows[i * (width + 1)]
                if self.aux:
                    memcpy(
                        self.aux + (first + i) * width, self.rows + i * (width + 1) + 1,
                        width * sizeof(double),
                    )
        return count


cdef class Several(Evaluator):
    """A function with an output for each objective. Those are aux outputs, and its value is 0."""

    cdef Evaluator inner

    def __init__(self, Evaluator inner):
        Evaluator.__init__(self, inner.dim, inner.allowance, 1, inner.grain)
        self.inner, self.aux_count = inner, inner.outputs

    cdef Py_ssize_t evaluate(self, const double* points, Py_ssize_t count,
                             double* out) noexcept nogil:
        cdef Py_ssize_t i, k
        self.inner.evaluate(points, count, self.aux)
        for i in range(count):
            out[i] = 0
            for k in range(self.aux_count):
                out[i] += 0 * self.aux[i * self.aux_count + k]   # NaN unless it is finite
        return count
