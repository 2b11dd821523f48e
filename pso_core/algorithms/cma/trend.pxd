from libc.stdint cimport int64_t

from pso_core.engine.context cimport Context
from pso_core.engine.score cimport Score
from pso_core.engine.state cimport Stateful


# Tests whether the noisy values of a search still fall, one window of generations against the last.
cdef class Trend(Stateful):
    cdef Py_ssize_t window
    cdef double* quartiles  # of the last window, and then of this one
    cdef int64_t* order
    cdef double* slopes
    cdef public int64_t generations
    cdef public double signal   # the share of the ranks' variance that the samples' places explain

    cdef void measure_signal(self, const double* normals, const int64_t* order, Py_ssize_t count,
                             Context context) noexcept nogil
    cdef bint has_stalled(self, const Score* scores, Py_ssize_t count) noexcept nogil
