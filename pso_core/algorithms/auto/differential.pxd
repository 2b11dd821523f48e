from libc.stdint cimport int64_t

from pso_core.algorithms.auto.polytope cimport Polytope
from pso_core.algorithms.episode cimport Incumbent, Episode
from pso_core.engine.score cimport Score
from pso_core.kernels.table cimport Cross


cdef class LSHADE(Episode):
    cdef Incumbent incumbent
    cdef Polytope polytope
    cdef public int64_t archived
    cdef double* archive    # members that were replaced
    cdef public int64_t size
    cdef public int64_t first_size
    cdef public int64_t generation
    cdef public int64_t began
    cdef public int64_t span
    cdef double* members
    cdef Score* scores
    cdef int64_t* order     # the living members first, best first
    cdef double* memory     # (F, CR) pairs that did well
    cdef double* trial_rates
    cdef double* draws

    cdef void launch(self, Py_ssize_t size, int64_t span) noexcept nogil
    cdef double progress(self) noexcept nogil
    cdef void retire(self, const double* member) noexcept nogil
    cdef double inherit_choice(self, Py_ssize_t j, const Cross* parents) noexcept nogil
    cdef void breed(self, Py_ssize_t place) noexcept nogil
