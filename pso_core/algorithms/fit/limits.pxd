from pso_core.algorithms.fit.arguments cimport Arguments
from pso_core.engine.evaluator cimport Evaluator
from pso_core.engine.state cimport Stateful


# The compiled constraints of a fit: low <= level <= high. They cost no evaluations.
cdef class Limits(Stateful):
    cdef Arguments arguments
    cdef Evaluator program
    cdef Py_ssize_t dim
    cdef Py_ssize_t stride
    cdef Py_ssize_t count
    cdef bint has_equality
    cdef const double* low
    cdef const double* high
    cdef const double* lower    # the box
    cdef const double* upper
    cdef double* levels
    cdef double* ahead
    cdef double* behind
    cdef double* moved
    cdef double* rows           # of the last linearization
    cdef bint is_beyond_reach   # an inequality is broken there that no moving coordinate changes

    cdef void read(self, const double* point, double* levels) noexcept nogil
    cdef bint hold_at(self, const double* point) noexcept nogil
    cdef bint linearize(self, const double* point, const double* units, double caution,
                        double* low, double* high) noexcept nogil
