from libc.stdint cimport int64_t

from pso_core.algorithms.cma.surrogate cimport SurrogateCMAES
from pso_core.engine.score cimport Score


# A CMA-ES run that evaluates only as much of each generation as it takes to trust the model.
cdef class AssistedCMAES(SurrogateCMAES):
    cdef double* chosen         # the open batch
    cdef int64_t* rows          # its places in the generation
    cdef int64_t* is_known
    cdef Score* values          # of the generation: true where known, and else predicted
    cdef public bint is_plain   # the open batch is a whole generation, as under constraints
    cdef public int64_t known
    cdef public int64_t count   # of the open batch
    cdef public int64_t first_count

    cdef void remember(self, const double* points, const Score* scores,
                       Py_ssize_t count) noexcept nogil
    cdef void end_generation(self) noexcept nogil
