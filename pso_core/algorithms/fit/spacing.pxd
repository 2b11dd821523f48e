from pso_core.engine.context cimport Context
from pso_core.engine.state cimport Stateful


# What the trials of one coordinate's spacing have shown.
cdef struct Gauge:
    double trial        # the place in FACTORS of the next one; past them once it is settled
    double usual
    double best
    double bend         # at the best
    double slope        # the length of the Jacobian's column
    double noise        # the least sum of squared second differences


# The spacing of the forward differences that stand in for a callable's derivatives.
cdef class Spacing(Stateful):
    cdef Context context
    cdef const double* lower
    cdef const double* upper
    cdef Gauge* gauges
    cdef double* least
    cdef double* most
    cdef double* lengths            # over which the residuals bend; 0 if unknown
    cdef public double noise        # the sum of the squares of their rounding errors
    cdef public bint has_changed

    cdef double neighbour(self, Py_ssize_t j, double x, double reach) noexcept nogil
    cdef void begin(self, const double* point) noexcept nogil
    cdef double step_of(self, Py_ssize_t j, double x) noexcept nogil
    cdef Py_ssize_t propose(self, const double* point, double* batch,
                            Py_ssize_t capacity) noexcept nogil
    cdef void judge(self, Py_ssize_t j, double x, const double* centre, const double* near,
                    const double* far) noexcept nogil
    cdef bint is_open(self, Py_ssize_t j) noexcept nogil
    cdef bint conclude(self) noexcept nogil
