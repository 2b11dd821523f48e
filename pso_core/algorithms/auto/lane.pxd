from libc.stdint cimport int64_t

from pso_core.algorithms.agreement cimport Agreement
from pso_core.algorithms.episode cimport Episode
from pso_core.algorithms.window cimport Window
from pso_core.engine.algorithm cimport Algorithm
from pso_core.engine.context cimport Context, HostContext
from pso_core.engine.score cimport Score
from pso_core.engine.state cimport Stateful


# An algorithm that can run in a lane beside other searches, and learn from them.
cdef class Cooperative(Algorithm):
    cdef Window window      # whose measured scales the others may follow

    # Whether its points should go out at once, whatever share of the budget it has had.
    cdef bint is_urgent(self) noexcept nogil
    # The run's best point, which one of the others has just found.
    cdef void offer(self, const double* point, Score score) noexcept nogil
    # One of the others has ended, as `search` has observed.
    cdef void count_end(self, Agreement search, bint is_independent) noexcept nogil


# Hands out the batch of an algorithm row by row, and updates it once all the rows are back.
cdef class Lane(Stateful):
    cdef Algorithm algorithm
    cdef Episode episode        # the same, if it can finish
    cdef HostContext context    # the algorithm's own
    cdef Score* scores
    # What the engine shows of a row only while it is being updated.
    cdef double* points
    cdef double* external
    cdef double* aux
    cdef int64_t* order
    cdef public int64_t search  # that made the batch
    cdef public int64_t size
    cdef public int64_t handed
    cdef public int64_t returned

    cdef void allow(self, int64_t evaluations, Context run) noexcept nogil
    cdef Py_ssize_t hand_out(self, double* point) noexcept nogil
    cdef bint take(self, double noted_row, Score score, Context source,
                   Py_ssize_t source_row) noexcept nogil
    cdef void close(self) noexcept nogil
