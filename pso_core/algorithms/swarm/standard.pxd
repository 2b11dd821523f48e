from libc.stdint cimport int64_t

from pso_core.algorithms.swarm.swarm cimport Swarm


cdef class StandardPSO(Swarm):
    cdef const int64_t* neighbours
    cdef Py_ssize_t degree
