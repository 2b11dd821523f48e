from libc.stdint cimport int64_t

from pso_core.engine.state cimport Stateful


# Minimizes g.d + |U d|^2 / 2 subject to low[k] <= a_k.d <= high[k]. The first `dim` constraints
# bound d's own entries; the others have rows, of length 1 or 0. Nothing here is saved.
cdef class QuadraticProgram(Stateful):
    cdef Py_ssize_t dim
    cdef Py_ssize_t stride
    cdef Py_ssize_t count       # of the rows
    cdef double* low
    cdef double* high
    cdef double* solution
    cdef double* multipliers    # B d + g = sum of multipliers[k] a_k

    cdef const double* factor
    cdef const double* rows
    cdef Py_ssize_t held        # the size of the active set
    cdef int64_t* active
    cdef int64_t* side          # of each constraint: 1 at its low end, -1 at its high end, else 0
    cdef double* duals
    # U^-T [active normals] = basis^T triangle. The triangle is stored by columns.
    cdef double* basis
    cdef double* triangle
    cdef double* normal
    cdef double* direction
    cdef double* overlaps
    cdef double* shifts

    # `factor` is U, or NULL for the identity; `gradient` may be NULL for 0. False if infeasible.
    cdef bint solve(self, const double* factor, const double* gradient,
                    const double* rows) noexcept nogil
    cdef double value_of(self, Py_ssize_t k) noexcept nogil
    cdef Py_ssize_t most_violated(self) noexcept nogil
    cdef bint activate(self, Py_ssize_t k) noexcept nogil
    cdef double split_normal(self) noexcept nogil
    cdef void release(self, Py_ssize_t place) noexcept nogil
    cdef void move(self, double length) noexcept nogil
    cdef void refine(self) noexcept nogil
