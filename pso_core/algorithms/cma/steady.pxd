from libc.stdint cimport int64_t

from pso_core.algorithms.cma.surrogate cimport SurrogateCMAES
from pso_core.engine.score cimport Score


cdef enum:
    NOTED_ROWS = 3  # a sample's note is its launch, and then its t, z and y


# A CMA-ES run that draws one sample at a time, and makes a generation of whichever come back.
cdef class SteadyCMAES(SurrogateCMAES):
    cdef double* stock          # orthogonal normal vectors that are yet to be used
    cdef double* collected      # the noted rows of the generation that is forming
    cdef Score* values
    cdef Score* predictions
    cdef double* checks         # a ring of (predicted, true) values
    cdef public int64_t launches
    cdef public int64_t least_size
    cdef public int64_t stocked
    cdef public int64_t count       # of `collected`
    cdef public int64_t checked
    cdef public int64_t unfitted    # results since the model was fitted
    cdef public double credit       # generations that may be made on the model
    cdef public bint trusts_model
    cdef public bint has_optimum    # of the model, which has not been tried

    cdef void fit_size(self) noexcept nogil
    cdef void lay_next(self) noexcept nogil
    cdef void draw(self, double* point, double* note) noexcept nogil
    cdef bint take(self, const double* point, const double* note, Score score) noexcept nogil
    cdef void update_on_results(self) noexcept nogil
    cdef void learn(self, const double* point, double value) noexcept nogil
    cdef double concordance(self) noexcept nogil
    cdef void update_on_model(self) noexcept nogil
