from libc.stdint cimport int64_t

from pso_core.engine.context cimport Context
from pso_core.engine.score cimport Score
from pso_core.engine.state cimport Stateful


# A bounded set of non-dominated points, thinned where they are most crowded. Until a point is
# feasible it has the least infeasible one.
cdef class Leaders(Stateful):
    cdef Context context
    cdef Py_ssize_t objectives
    cdef Py_ssize_t limit
    cdef double* points
    cdef double* values
    cdef double* distances
    cdef int64_t* rows      # the members by their first value, and then the free rows
    cdef Score* keys
    cdef int64_t* order
    cdef public int64_t count
    cdef public double violation

    cdef void offer(self, const double* point, const double* values,
                    double violation) noexcept nogil
    cdef const double* pick(self) noexcept nogil
    cdef Py_ssize_t make_way(self, const double* values) noexcept nogil
    cdef void remove(self, Py_ssize_t place) noexcept nogil
    cdef double room_of(self, Py_ssize_t place) noexcept nogil
    cdef Py_ssize_t most_crowded(self) noexcept nogil
