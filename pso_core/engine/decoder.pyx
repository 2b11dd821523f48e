"""From the algorithm's continuous coordinates to the user's values."""
from libc.math cimport floor

from pso_core.engine.state cimport Stateful, address
from pso_core.kernels.simd cimport clip, vexp

import numpy as np


cdef class Decoder(Stateful):
    def __init__(self, space, allowance=None):
        Stateful.__init__(self, allowance)
        cdef Column column
        cdef Py_ssize_t k = 0, source = 0
        self.dim = space.dim
        self.columns = <Column*>self.reals(None, self.dim * sizeof(Column) // 8)
        for variable in space.variables:
            scale = variable._scale
            column.low, column.high = scale.low, scale.high
            column.log, column.whole = scale.log, scale.whole
            column.table = NULL if scale.table is None else self.copy_of(scale.table)
            column.steps = NULL if scale.steps is None else <Steps*>self.copy_of(scale.steps)
            for _ in range(variable.size or 1):
                column.source = source if column.low < column.high else -1
                source += column.source >= 0
                self.columns[k] = column
                k += 1

    cdef void decode(self, const double* coordinates, double* point) noexcept nogil:
        cdef Py_ssize_t k
        cdef const Column* column
        cdef double value
        for k in range(self.dim):
            column = self.columns + k
            value = column.low if column.source < 0 else coordinates[column.source]
            if column.log:
                value = vexp(value)
            if column.whole:
                value = floor(value + 0.5)
            point[k] = value_of(column, clip(value, column.low, column.high))

    def __call__(self, coordinates):
        """The points for rows of coordinates."""
        points = np.empty((len(coordinates), self.dim))
        for row, point in zip(np.ascontiguousarray(coordinates, np.float64), points):
            self.decode(<double*>address(row), <double*>address(point))
        return points
