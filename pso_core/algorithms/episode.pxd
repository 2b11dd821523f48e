from pso_core.engine.algorithm cimport Algorithm
from pso_core.engine.score cimport Score
from pso_core.engine.state cimport Stateful


# The best point that a search has seen.
cdef class Incumbent(Stateful):
    cdef Py_ssize_t stride
    cdef double* point
    cdef Score* score

    cdef bint offer(self, const double* point, Score score, double epsilon) noexcept nogil
    cdef bint offer_batch(self, const double* points, const Score* scores, Py_ssize_t count,
                          double epsilon) noexcept nogil


# A search that a restarting algorithm starts, and runs until it says that it is finished.
cdef class Episode(Algorithm):
    cdef double* batch
    cdef public bint finished


# The random sample that opens a run, and the point that its first search then starts from.
cdef class Opening(Episode):
    cdef Incumbent start
    cdef public bint start_is_given     # by the user, whose point goes before any of the sample


cdef bint within_tolfun(Score a, Score b, Score incumbent, double share) noexcept nogil
