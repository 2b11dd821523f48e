from libc.stdint cimport int64_t

from pso_core.engine.context cimport Context
from pso_core.engine.state cimport Stateful
from pso_core.linalg.quadratic_program cimport QuadraticProgram


# A point's "reduction" is R of [Jacobian, residuals] = Q R, of order dim + 1, and then its loss.
# Steps come from it alone, so their cost does not grow with the rows.
cdef class DampedSteps(Stateful):
    cdef Py_ssize_t dim
    cdef Py_ssize_t stride
    cdef const double* lower        # the real box
    cdef const double* upper
    cdef const int64_t* is_linear
    cdef bint has_linear
    cdef bint is_robust
    cdef QuadraticProgram program
    cdef Py_ssize_t count           # of the coordinates that move,
    cdef int64_t* moving            # the linear ones first
    cdef double* norms
    cdef double* columns
    cdef double* triangle
    cdef double* factor
    cdef double* solution

    cdef void factorize(self, const double* reduction, const double* damping,
                        bint linear_only) noexcept nogil
    cdef void measure(self, const double* reduction, double* sensitivities) noexcept nogil
    cdef double step(self, const double* point, const double* reduction, const double* damping,
                     double* out) noexcept nogil
