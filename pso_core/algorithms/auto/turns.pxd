from libc.stdint cimport int64_t

from pso_core.engine.context cimport Context
from pso_core.engine.state cimport Stateful


cdef enum Turn:     # in the order in which they first come up
    ALLOCATING
    SCANNING
    DESCENDING
    HOPPING
    LARGE
    SMALL
    NEARBY
    SWARMING
    EVOLVING
    KINDS


# Whose turn is next: a bandit over the kinds of search.
cdef class Turns(Stateful):
    cdef Context context
    cdef bint has_integers
    cdef int64_t free_allocations   # after these turns, allocating goes on only while it gains
    cdef bint can_descend
    cdef public bint is_smooth      # some descent has converged
    cdef public bint has_ridges     # CMA-ES has crept, as it does along a penalty's edge
    cdef public int64_t current     # -1 during the opening
    cdef public int64_t began
    cdef double* spent
    cdef double* credit
    cdef int64_t* taken

    cdef bint favours(self, int kind) noexcept nogil
    cdef double length(self, int kind) noexcept nogil
    cdef void interrupt(self) noexcept nogil
    cdef void advance(self, bint has_gained) noexcept nogil
