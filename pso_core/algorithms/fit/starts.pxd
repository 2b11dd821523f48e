from pso_core.engine.context cimport Context
from pso_core.engine.state cimport Stateful


# Draws values for a fit's parameters. Sizes are powers of ten; NaN means unknown.
cdef class FitStarts(Stateful):
    cdef Context context
    cdef const double* lower        # the real box
    cdef const double* upper
    cdef const double* is_plain     # a real number on a plain scale
    cdef const double* guesses
    cdef const double* usual
    cdef const double* least
    cdef const double* greatest
    cdef const double* positions
    cdef const double* is_periodic

    cdef double value(self, Py_ssize_t j, bint is_positive) noexcept nogil
    cdef double draw(self, Py_ssize_t j, bint is_positive) noexcept nogil
