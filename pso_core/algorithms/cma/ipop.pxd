from libc.stdint cimport int64_t

from pso_core.algorithms.cma.cmaes cimport CMAES
from pso_core.engine.context cimport Context, unspent
from pso_core.engine.state cimport Stateful


# A CMA-ES, and the size that its population has grown to over its restarts.
cdef class Restarts(Stateful):
    cdef CMAES cmaes
    cdef Py_ssize_t base_size
    cdef public int64_t grown_size
    cdef double* start

    cdef void launch_larger(self, double sigma, Py_ssize_t least_multiple) noexcept nogil


cdef inline int64_t affordable_population(Context context) noexcept nogil:
    """The largest that can converge in what is left, which takes about 60 + 12 dim generations."""
    return unspent(context) // (60 + 12 * context.dim)
