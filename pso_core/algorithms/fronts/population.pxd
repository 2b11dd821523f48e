from libc.stdint cimport int64_t

from pso_core.algorithms.fronts.rays cimport Rays
from pso_core.engine.context cimport Context
from pso_core.engine.state cimport Stateful


# A population in which one member makes way for each newcomer, as in Beume, Naujoks and Emmerich's
# SMS-EMOA: the most infeasible; or else the most dominated; or else the one that adds the least
# hypervolume. A violation up to `epsilon` counts as none.
cdef class Population(Stateful):
    cdef Context context
    cdef Py_ssize_t objectives
    cdef Py_ssize_t capacity
    cdef double* points
    cdef double* values
    cdef double* violations
    cdef double* sigmas         # each member's own step size
    cdef double* worth
    cdef int64_t* dominators    # INFEASIBLE for a member that is
    cdef int64_t* rows          # the members by their first value, and then the free rows
    cdef double* ideal
    cdef double* span           # from the ideal to the worst of the non-dominated members
    cdef double* margins
    cdef Rays rays              # None for two objectives, whose contributions are exact
    cdef public int64_t count
    cdef public int64_t limit
    cdef public double epsilon
    # Of the last newcomer: the share of the front's box that it added, and its row if it stayed.
    cdef double gain
    cdef Py_ssize_t newest

    cdef bint offer(self, const double* point, const double* values, double violation,
                    double sigma) noexcept nogil
    cdef Py_ssize_t count_dominators(self, const double* values) noexcept nogil
    cdef double area_gained(self, const double* values) noexcept nogil
    cdef double cast_rays(self, Py_ssize_t row) noexcept nogil
    cdef Py_ssize_t worst(self) noexcept nogil
    cdef void weigh(self) noexcept nogil
    cdef void remove(self, Py_ssize_t place) noexcept nogil
    cdef void set_epsilon(self, double epsilon) noexcept nogil
    cdef void rescale(self) noexcept nogil
    cdef void recast(self) noexcept nogil
    cdef Py_ssize_t tournament(self) noexcept nogil
    cdef Py_ssize_t extreme(self, Py_ssize_t objective) noexcept nogil
    cdef Py_ssize_t neighbour(self, Py_ssize_t place, Py_ssize_t among) noexcept nogil
