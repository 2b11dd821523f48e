from libc.stdint cimport int64_t

from pso_core.algorithms.auto.polytope cimport Polytope
from pso_core.algorithms.episode cimport Episode, Incumbent
from pso_core.engine.score cimport Score


# Shares out the resource of one linear constraint anew. Amounts are counted in steps, from what
# the starting point uses.
cdef class Allocation(Episode):
    cdef Incumbent incumbent
    cdef Polytope polytope
    cdef Py_ssize_t grid            # the most steps across a coordinate
    cdef Py_ssize_t states          # the running totals that are tracked
    cdef public int64_t turns
    cdef public int64_t coordinate  # being scanned; dim once all are
    cdef public int64_t scanned     # of its places
    cdef public int64_t size
    cdef public double step
    cdef double* origin
    cdef Score* base
    cdef double* rises              # of the value, for each coordinate and place
    cdef double* totals
    cdef int64_t* choices

    cdef void launch(self) noexcept nogil
    cdef const double* weights(self) noexcept nogil
    cdef Py_ssize_t places(self, Py_ssize_t j, double* first, double* spacing) noexcept nogil
    cdef double place(self, Py_ssize_t j, Py_ssize_t k) noexcept nogil
    cdef Py_ssize_t amount(self, Py_ssize_t j, Py_ssize_t k) noexcept nogil
    cdef void skip_finished(self) noexcept nogil
    cdef const double* least_totals(self) noexcept nogil
    cdef Py_ssize_t propose_best(self) noexcept nogil
