from libc.stdint cimport int64_t

from pso_core.algorithms.agreement cimport Agreement
from pso_core.algorithms.cma.cmaes cimport CMAES
from pso_core.algorithms.episode cimport Incumbent
from pso_core.engine.algorithm cimport Algorithm
from pso_core.engine.context cimport Context


cdef enum:
    MOST_SEARCHES = 7


# A random sample, then one search after another. `searches[0]` is the strategy.
cdef class IPOPCMAES(Algorithm):
    cdef CMAES strategy
    cdef Agreement agreement
    cdef Incumbent incumbent
    cdef Incumbent start         # where the first run begins
    cdef void* searches[MOST_SEARCHES]
    cdef double* sample
    cdef Py_ssize_t base_size
    cdef double first_sigma
    cdef public int64_t active  # index into `searches`; -1 during the sample
    cdef public int64_t size    # of the open batch
    cdef public int64_t grown_size
    cdef public bint start_is_given

    cdef bint search_is_over(self) noexcept nogil
    cdef void start_next_search(self) noexcept nogil
    cdef void launch_larger(self, double sigma) noexcept nogil


cdef inline int64_t affordable_population(Context context) noexcept nogil:
    """The largest that can converge in what is left, which takes about 60 + 12 dim generations."""
    return (context.budget - context.used) // (60 + 12 * context.dim)
