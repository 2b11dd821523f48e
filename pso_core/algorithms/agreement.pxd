from libc.stdint cimport int64_t

from pso_core.algorithms.episode cimport Incumbent
from pso_core.engine.context cimport Context
from pso_core.engine.score cimport Score
from pso_core.engine.state cimport Stateful


# Counts the independent searches that end at the best point, and those that end elsewhere.
cdef class Agreement(Stateful):
    cdef Context context
    cdef Incumbent end      # the best of the search that is running
    cdef Incumbent best     # of those that have ended
    cdef public double first_value  # of the running search
    cdef public int64_t hits
    cdef public int64_t misses

    cdef void observe(self, const double* points, const Score* scores,
                      Py_ssize_t count) noexcept nogil
    cdef void conclude(self, bint is_independent) noexcept nogil
    cdef void count(self, Agreement search, bint is_independent) noexcept nogil
    cdef bint is_at_best(self, Incumbent other, double drop) noexcept nogil
    cdef bint is_reached(self, Incumbent best) noexcept nogil


cdef bint are_close(Context context, const double* a, const double* b,
                    double share) noexcept nogil
