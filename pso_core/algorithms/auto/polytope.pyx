"""Keeps points within the linear constraints, by moving each to the nearest one that is."""
from libc.math cimport fabs, floor, sqrt

from pso_core.engine.state cimport Stateful
from pso_core.kernels.dispatch cimport kernels
from pso_core.kernels.simd cimport clip
from pso_core.linalg.dense cimport largest_entry

import numpy as np

MOST_VARIABLES = 400
MOST_ENTRIES = 2**18
# A share of the box, which keeps rounding from putting a point just outside.
cdef double MARGIN = 2e-14


def polytope_of(Context context):
    """None if there are no linear constraints, or too many."""
    fits = context.dim <= MOST_VARIABLES
    linear = fits and context.knowledge.constraints.linear(MOST_ENTRIES // context.stride)
    return Polytope(context, *linear) if linear else None


cdef class Polytope(Stateful):
    def __init__(self, Context context, rows, low, high):
        Stateful.__init__(self, context.allowance)
        cell = context.knowledge.space.box.cell
        self.context, self.count = context, len(rows)
        self.has_integers, self.has_reals = (rows * cell).any(), (rows * (cell == 0)).any()
        self.rows = self.copy_of(np.pad(rows, ((0, 0), (0, context.stride - context.dim))))
        self.limits = self.copy_of(np.column_stack([low, high]))
        self.low, self.high = self.reals(None, self.count), self.reals(None, self.count)
        self.normals = self.reals(None, self.count * context.stride)
        self.shares = self.reals(None, context.stride)
        self.program = QuadraticProgram(context.dim, self.count, self.allowance)
        self.fit_to_box()

    cdef void fit_to_box(self) noexcept nogil:
        """Call it whenever the context's box has changed."""
        cdef Py_ssize_t j, k, dim = self.context.dim, stride = self.context.stride
        cdef const double* row
        cdef double* normal
        cdef double offset, length, largest, inset
        for k in range(self.count):
            row, normal, inset = self.rows + k * stride, self.normals + k * stride, 0
            offset = kernels.dot(row, self.context.lower, stride)
            for j in range(dim):
                normal[j] = row[j] * self.context.width[j]
            largest = largest_entry(normal, dim)
            for j in range(dim):
                normal[j] /= largest
            length = sqrt(kernels.dot(normal, normal, stride))
            for j in range(dim):
                normal[j] /= length
                # Whole numbers alone may have to lie right on a limit.
                if row[j] and not self.context.cell[j]:
                    inset = MARGIN * (1 + fabs(offset) / largest)
            self.low[k] = (self.limits[2 * k] - offset) / largest / length
            self.high[k] = (self.limits[2 * k + 1] - offset) / largest / length
            inset = min(inset, 0.5 * (self.high[k] - self.low[k]))
            self.low[k], self.high[k] = self.low[k] + inset, self.high[k] - inset

    cdef void repair(self, double* point, const double* parent) noexcept nogil:
        """If it can, this moves only the coordinates in which the point differs from `parent`."""
        cdef Py_ssize_t j
        if self.has_integers:
            self.project(point, NULL, False)
            for j in range(self.context.dim):
                if self.context.cell[j]:
                    point[j] = clip(
                        floor(point[j] + 0.5), self.context.lower[j] + 0.5,
                        self.context.upper[j] - 0.5,
                    )
        if not self.has_reals:
            return
        if not (parent and self.project(point, parent, True)):
            self.project(point, NULL, True)

    cdef bint measure(self, const double* point) noexcept nogil:
        """Set the program's rows to the steps that they allow. Whether no step is needed."""
        cdef Py_ssize_t j, k, dim = self.context.dim, stride = self.context.stride
        cdef double level
        cdef bint is_inside = True
        for j in range(dim):
            self.shares[j] = (point[j] - self.context.lower[j]) / self.context.width[j]
        for k in range(self.count):
            level = kernels.dot(self.normals + k * stride, self.shares, stride)
            self.program.low[dim + k] = self.low[k] - level
            self.program.high[dim + k] = self.high[k] - level
            is_inside &= self.low[k] <= level <= self.high[k]
        return is_inside

    cdef bint project(self, double* point, const double* parent,
                      bint keeps_integers) noexcept nogil:
        """False, with the point as it was, if there is no such point."""
        cdef Py_ssize_t j
        cdef double* step = self.program.solution
        cdef double inset
        if self.measure(point):
            return True
        for j in range(self.context.dim):
            inset = 0.5 * self.context.cell[j] / self.context.width[j]
            self.program.low[j] = inset - self.shares[j]
            self.program.high[j] = 1 - inset - self.shares[j]
            if (keeps_integers and inset) or (parent and parent[j] == point[j]):
                self.program.low[j] = self.program.high[j] = 0
        if not self.program.solve(NULL, NULL, self.normals):
            return False
        for j in range(self.context.dim):
            point[j] = clip(
                point[j] + step[j] * self.context.width[j], self.context.lower[j],
                self.context.upper[j],
            )
        return True
