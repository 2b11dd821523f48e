from libc.stdint cimport int64_t

from pso_core.engine.cache cimport Cache
from pso_core.engine.context cimport HostContext
from pso_core.engine.evaluator cimport Evaluator
from pso_core.engine.grid cimport Grid
from pso_core.engine.ledger cimport Ledger
from pso_core.engine.score cimport Score
from pso_core.engine.state cimport Stateful


# Keeps from the objective the rows of a batch that are known, or that a kept constraint refuses.
cdef class Filter(Stateful):
    cdef HostContext context
    cdef Ledger ledger
    cdef Cache cache      # None if points may repeat
    cdef Grid grid          # None unless all variables are discrete, and remembered
    cdef Evaluator kept     # the compiled constraints that must hold; or None
    cdef Py_ssize_t stride
    cdef Py_ssize_t capacity
    cdef int64_t* rows      # those that are left to evaluate
    cdef int64_t* entries   # each row's entry in the cache, plus 1; 0 for none
    cdef double* passed     # the points of `rows`
    cdef double* levels
    cdef public int64_t repeats

    cdef reserve(self, Py_ssize_t capacity)
    cdef bint has_seen_all(self) noexcept nogil
    cdef bint may_retry(self) noexcept nogil
    cdef bint repeats_too_much(self) noexcept nogil
    cdef double refusal_of(self, const double* point) noexcept nogil
    cdef Py_ssize_t sift(self, const double* points, Py_ssize_t count, Py_ssize_t most,
                         Score* scores, bint may_recall) noexcept nogil
    cdef Py_ssize_t lay_unseen(self, double* points, Py_ssize_t most) noexcept nogil
    cdef Py_ssize_t lay_failed(self, double* points, Py_ssize_t most) noexcept nogil
    cdef void let_through(self, const double* points, Py_ssize_t count) noexcept nogil
    cdef const double* gather(self, const double* points, Py_ssize_t count) noexcept nogil
    cdef void remember(self, Py_ssize_t row, Score score) noexcept nogil
    cdef void recall(self, Score* scores, Py_ssize_t count) noexcept nogil
    cdef void copy_external(self, Py_ssize_t row, double* external, bint is_new) noexcept nogil
