from libc.stdint cimport int64_t

from pso_core.algorithms.episode cimport Episode, Incumbent


# Line scans of all the coordinates at once, whose gains are then put together.
cdef class Sweep(Episode):
    cdef Incumbent base
    cdef void** scans           # a LineScan for each coordinate
    cdef int64_t* counts        # each one's rows in the batch
    cdef public int64_t phase
    cdef public int64_t passes

    cdef void launch(self, Incumbent start) noexcept nogil
    cdef void lay_test(self, double* rows) noexcept nogil
    cdef void begin_pass(self) noexcept nogil
