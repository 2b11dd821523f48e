from libc.stdint cimport int64_t

from pso_core.algorithms.episode cimport Incumbent, Episode
from pso_core.engine.score cimport Score


cdef class LineScan(Episode):
    cdef Incumbent incumbent
    cdef public int64_t passes
    cdef public int64_t coordinate
    cdef public int64_t scanned     # coordinates since the last jump
    cdef public int64_t patience
    cdef public int64_t round
    cdef public double spacing
    cdef public double origin
    cdef double* places             # along the line: those kept, then those of the open batch
    cdef Score* scores
    cdef int64_t* order

    cdef void launch(self) noexcept nogil
    cdef void scan_one(self, Incumbent start, Py_ssize_t j, int64_t passes) noexcept nogil
    cdef bint has_left(self, Py_ssize_t j) noexcept nogil
    cdef Py_ssize_t few_values(self) noexcept nogil
    cdef void lay_grid(self) noexcept nogil
    cdef void keep_best_dips(self, const Score* scores) noexcept nogil
    cdef void end_line(self) noexcept nogil
