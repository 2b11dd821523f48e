"""The base class of compiled objectives and constraints."""
from libc.stdlib cimport abort

from pso_core.engine.state cimport Stateful, address, padded

import numpy as np


cdef class Evaluator(Stateful):
    def __init__(self, dim, allowance=None, outputs=1, grain=1):
        Stateful.__init__(self, allowance)
        self.dim, self.outputs, self.grain = dim, outputs, grain

    cdef Py_ssize_t evaluate(self, const double* points, Py_ssize_t count,
                             double* out) noexcept nogil:
        abort()

    def error(self):
        return RuntimeError("the objective failed")

    def __call__(self, points):
        """Evaluate an (n, dim) array into an (n, outputs) one."""
        cdef Py_ssize_t count = len(points), done
        # The spare row is what kernels may read past the last one.
        rows = np.zeros((count + 1, padded(self.dim)))
        rows[:count, :self.dim] = points
        values = np.empty((count, self.outputs))
        cdef const double* source = <double*>address(rows)
        cdef double* out = <double*>address(values)
        with nogil:
            done = self.evaluate(source, count, out)
        if done < count:
            raise self.error()
        return values
