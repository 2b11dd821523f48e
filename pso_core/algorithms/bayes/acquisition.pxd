from libc.stdint cimport int64_t

from pso_core.algorithms.bayes.records cimport Records
from pso_core.engine.context cimport Context
from pso_core.engine.state cimport Stateful


# What an experiment at a place promises, by models of the records.
cdef class Acquisition(Stateful):
    cdef Context context
    cdef Records records
    cdef void* models[32]       # one for each objective and level, and last one for failures
    cdef Py_ssize_t model_count
    cdef double* limits         # of the others than the objectives; NaN for one that is not used
    cdef double* beliefs        # the objectives' means at each record; NaN if it does not count
    cdef double* targets
    cdef double* scratch
    cdef bint has_best
    cdef double best
    # For several objectives: the corner that volumes count from, and for each ray from there its
    # inverse direction, a normal number for each objective, and the length that is dominated.
    cdef double* corner
    cdef double* rays
    cdef double* normals
    cdef double* covered
    cdef double* lengths

    cdef void fit_model(self, Py_ssize_t k) noexcept nogil
    cdef void update(self) noexcept nogil
    cdef bint is_dominated(self, Py_ssize_t row) noexcept nogil
    cdef void cast_rays(self) noexcept nogil
    cdef double log_gain_in_volume(self, const double* place) noexcept nogil
    cdef double at(self, const double* place) noexcept nogil
