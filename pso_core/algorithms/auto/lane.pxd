from libc.stdint cimport int64_t

from pso_core.engine.algorithm cimport Algorithm
from pso_core.engine.context cimport Context
from pso_core.engine.score cimport Score
from pso_core.engine.state cimport Stateful


# Hands out the batch of an algorithm row by row, and updates it once all the rows are back.
cdef class Lane(Stateful):
    cdef Algorithm algorithm
    cdef Context context        # the algorithm's own
    cdef Score* scores
    # What the engine shows of a row only while it is being updated.
    cdef double* points
    cdef double* told
    cdef double* details
    cdef public int64_t size
    cdef public int64_t handed
    cdef public int64_t returned

    cdef Py_ssize_t hand_out(self, double* point) noexcept nogil
    cdef bint take(self, double noted_row, Score score, Context source) noexcept nogil
    cdef const Score* close(self) noexcept nogil
