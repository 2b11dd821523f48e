from libc.stdint cimport int64_t

from pso_core.engine.cache cimport Cache
from pso_core.engine.context cimport Context
from pso_core.engine.decoder cimport Decoder
from pso_core.engine.state cimport Stateful


# The points of a space whose variables are all discrete.
cdef class Grid(Stateful):
    cdef Context context
    cdef Decoder decoder
    cdef Cache cache
    cdef readonly double size
    cdef public int64_t cursor  # the points before this one, in counting order, are all known
    cdef public int64_t retried  # and those before this one have had their second try

    cdef void set_index(self, double* point, Py_ssize_t k, double index) noexcept nogil
    cdef void lay(self, int64_t number, double* point) noexcept nogil
    cdef bint find_failed(self, double* point) noexcept nogil
    cdef void step(self, double* point) noexcept nogil
    cdef void find_unseen(self, const double* near, double* point) noexcept nogil
