from libc.stdint cimport int64_t

from pso_core.algorithms.fit.arguments cimport Arguments
from pso_core.algorithms.fit.limits cimport Limits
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
    cdef const double* jumps
    cdef bint has_linear
    cdef bint is_robust
    cdef Arguments arguments
    cdef Limits limits              # None if the steps keep no constraints
    cdef QuadraticProgram program
    cdef Py_ssize_t count           # of the coordinates that move,
    cdef int64_t* moving            # the linear ones first
    cdef double* matrix             # the reduction, by the pivots' arguments
    cdef double* norms              # of its columns
    cdef double* units              # the step that changes the residuals by their length, or 0
    cdef double* columns
    cdef double* triangle
    cdef double* factor
    cdef double* gradient
    cdef double* rows
    cdef double* solution           # in units, in the order of `moving`
    cdef double* tangent
    cdef double* changes            # the same step, by coordinates
    cdef bint is_outside            # the last step ends beyond a constraint

    cdef void factorize(self, const double* point, const double* reduction, const double* damping,
                        bint linear_only) noexcept nogil
    cdef double measure(self, const double* point, const double* reduction,
                        double* sensitivities) noexcept nogil
    cdef double step(self, const double* point, const double* reduction, const double* damping,
                     double* out) noexcept nogil
    cdef bint set_box(self, const double* point) noexcept nogil
    cdef bint set_limits(self, const double* point, double caution) noexcept nogil
    cdef double move(self, const double* point, double* out) noexcept nogil
    cdef double step_within_limits(self, const double* point, double* out) noexcept nogil
