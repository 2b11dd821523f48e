from libc.stdint cimport int64_t

from pso_core.engine.decoder cimport Decoder
from pso_core.engine.state cimport Stateful

cdef enum:  # what has become of an experiment
    UNDER_WAY
    FEASIBLE
    INFEASIBLE
    FAILED
    FATES

cdef enum:
    MOST_LEVELS = 8


# The experiments so far. A place is a point in shares of the box.
cdef class Records(Stateful):
    cdef Py_ssize_t dim
    cdef Py_ssize_t room
    cdef Py_ssize_t objectives
    cdef Py_ssize_t levels      # of the constraints that are code; the largest, if there are many
    cdef Py_ssize_t width       # of a row of outcomes
    cdef Decoder decoder
    cdef double* decoded
    cdef const double* lower
    cdef const double* upper
    cdef const double* cell
    cdef const double* is_unordered
    cdef const double* nearness     # within which two places are one
    cdef double* places
    cdef double* taken          # further places, which are only not to be repeated
    cdef Py_ssize_t taken_count
    cdef double* outcomes       # the objectives and then the levels; NaN where unknown
    cdef int64_t* fates
    cdef public int64_t count

    cdef void settle(self, double* point, double* place) noexcept nogil
    cdef void locate(self, const double* point, double* place) noexcept nogil
    cdef void lay(self, const double* place, double* point) noexcept nogil
    cdef bint has(self, const double* place, double share) noexcept nogil
    cdef Py_ssize_t enter(self, const double* point) noexcept nogil
    cdef void conclude(self, Py_ssize_t row, const double* values, double violation,
                       const double* levels, Py_ssize_t count) noexcept nogil
