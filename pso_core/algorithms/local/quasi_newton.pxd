from libc.stdint cimport int64_t

from pso_core.engine.state cimport Stateful


# A BFGS estimate B of the Hessian, kept as the latest pairs (step, change of the gradient).
cdef class QuasiNewton(Stateful):
    cdef Py_ssize_t dim
    cdef Py_ssize_t stride
    cdef Py_ssize_t most_pairs
    cdef public int64_t pairs
    cdef public double curvature    # the base, for directions that no pair speaks of, is
    cdef double* diagonal           # this times the diagonal
    cdef double* steps              # oldest first
    cdef double* changes
    cdef double* factor             # U with U^T U = B; NULL where that would be too large
    cdef bint is_factored           # whoever changes the base or uses the memory clears this
    cdef double* terms
    cdef double* product
    cdef double* shares

    cdef void reset(self, double curvature) noexcept nogil
    cdef void forget(self, Py_ssize_t count) noexcept nogil
    cdef void multiply(self, const double* step) noexcept nogil
    cdef void learn(self, const double* step, double* change, double least_share) noexcept nogil
    cdef void factorize(self) noexcept nogil
    cdef void unroll(self) noexcept nogil
    cdef void divide(self, double* vector) noexcept nogil
