from libc.stdint cimport int64_t

from pso_core.algorithms.auto.polytope cimport Polytope
from pso_core.algorithms.bayes.acquisition cimport Acquisition
from pso_core.algorithms.bayes.records cimport Records
from pso_core.algorithms.fronts.equalities cimport Equalities
from pso_core.engine.context cimport Context
from pso_core.engine.evaluator cimport Evaluator
from pso_core.engine.score cimport Score
from pso_core.engine.state cimport Stateful


cdef class BayesianSearch(Stateful):
    cdef Context context
    cdef Records records
    cdef Acquisition acquisition
    cdef Polytope polytope          # each of these three may be None
    cdef Equalities equalities
    cdef Evaluator constraints
    cdef double* excesses
    cdef Py_ssize_t external        # constraint values that come with each result
    cdef Py_ssize_t first_sample
    cdef int64_t* leaders
    cdef double* point
    cdef double* place
    cdef double* kept               # the most promising candidates,
    cdef Score* scores              # as the engine would rank them

    cdef bint choose(self, double* point) noexcept nogil
    cdef Score judge(self, bint is_modelled) noexcept nogil
    cdef void keep(self, Py_ssize_t slot, Score score) noexcept nogil
    cdef void offer(self, Score score) noexcept nogil
    cdef double spread(self) noexcept nogil
    cdef void draw(self, Py_ssize_t j) noexcept nogil
    cdef void vary(self, const double* place, double step) noexcept nogil
    cdef Py_ssize_t find_leaders(self) noexcept nogil
