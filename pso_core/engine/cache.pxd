from libc.stdint cimport int64_t, uint64_t

from pso_core.engine.score cimport Score
from pso_core.engine.state cimport Stateful


# The points that were handed out, by a 64-bit hash, with their scores.
cdef class Cache(Stateful):
    cdef Py_ssize_t dim
    cdef Py_ssize_t room
    cdef public int64_t count
    cdef int64_t preloaded  # the first entries, which are the user's earlier results
    cdef uint64_t* keys
    cdef Score* scores      # a failure while the result is awaited
    cdef double* external       # the constraint values that came with each, unless they are many
    cdef readonly Py_ssize_t external_count
    cdef int64_t* slots     # open addressing: an entry plus 1, or 0
    cdef uint64_t mask

    cdef uint64_t key_of(self, const double* point) noexcept nogil
    cdef int64_t* slot_of(self, uint64_t key) noexcept nogil
    cdef bint has(self, const double* point) noexcept nogil
    cdef bint has_failed(self, const double* point) noexcept nogil
    cdef int64_t enter(self, const double* point) noexcept nogil
    cdef void make_room(self, Py_ssize_t count) noexcept nogil
