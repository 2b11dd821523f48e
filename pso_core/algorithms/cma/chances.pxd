from libc.stdint cimport int64_t

from pso_core.engine.context cimport Context
from pso_core.engine.state cimport Stateful


cdef class Chances(Stateful):
    cdef Context context
    cdef double* chances    # of each value, one variable after the other
    cdef double count       # of all the values
    cdef double least_change

    cdef void launch(self, const double* start, double sigma) noexcept nogil
    cdef void draw(self, double* point) noexcept nogil
    cdef void learn(self, const double* points, const int64_t* order, const double* weights,
                    double mu_eff) noexcept nogil
    cdef void lay_likeliest(self, double* point) noexcept nogil
