from libc.stdint cimport int64_t

from pso_core.engine.context cimport Context
from pso_core.engine.state cimport Stateful


# Hypervolume contributions in any number of objectives, from rays out of the reference point: along
# each, the member that reaches furthest owns the volume beyond the runner-up. Deng and Zhang,
# "Approximating Hypervolume and Hypervolume Contributions Using Polar Coordinate".
# Nothing here is saved.
cdef class Rays(Stateful):
    cdef Py_ssize_t objectives
    cdef Py_ssize_t count
    cdef double* slowness   # for each objective and ray, 1 / its component
    cdef double* volumes    # for each member and ray, its reach to the power of the objectives
    cdef double* first
    cdef double* second
    cdef int64_t* owner

    cdef void clear(self) noexcept nogil
    cdef double add(self, Py_ssize_t row, const double* margins) noexcept nogil
    cdef void remove(self, Py_ssize_t row, const int64_t* others, Py_ssize_t count) noexcept nogil
    cdef void credit(self, double* worth) noexcept nogil
