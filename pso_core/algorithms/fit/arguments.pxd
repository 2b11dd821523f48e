from libc.stdint cimport int64_t

from pso_core.engine.decoder cimport Decoder
from pso_core.engine.evaluator cimport Evaluator
from pso_core.engine.state cimport Stateful


cdef struct Offset:
    int64_t coordinate
    int64_t sign
    int64_t partner
    int64_t is_phase
    int64_t is_pole
    int64_t is_pivot


# The arguments of a model's offsets, which formula/offsets.py explains.
cdef class Arguments(Stateful):
    cdef Py_ssize_t dim
    cdef Py_ssize_t count
    cdef const Offset* offsets
    cdef bint has_pivots
    cdef bint are_coupled
    cdef Decoder decoder
    cdef Evaluator program
    cdef double* decoded
    cdef double* outputs
    cdef double* before
    cdef double* held   # the arguments and the pivots' slopes, at the point given to `hold`

    cdef const double* at(self, const double* point, double share) noexcept nogil
    cdef void set(self, double* point, Py_ssize_t k, double share, double value) noexcept nogil
    cdef void set_alone(self, double* point, Py_ssize_t k, double share) noexcept nogil
    cdef void hold(self, const double* point) noexcept nogil
    cdef void pivot(self, double* slopes) noexcept nogil
    cdef void follow(self, double* point, const double* steps) noexcept nogil
