from pso_core.engine.algorithm cimport Algorithm
from pso_core.engine.score cimport Score


# A search for several objectives. It makes and takes one point at a time, so it works in batches
# and asynchronously alike. With one objective, a point's values are its score's value.
cdef class FrontSearch(Algorithm):
    cdef Py_ssize_t objectives
    cdef double* batch
    cdef double* unknown    # stands for the values of an infeasible point that has none

    cdef void make(self, double* point, double* note) noexcept nogil
    # `values` is NULL after a failure, and `note` for a point that the search did not make.
    cdef void take(self, const double* point, const double* values, double violation,
                   const double* note) noexcept nogil


cdef enum Relation:
    NEITHER
    DOMINATES
    DOMINATED
    EQUAL


cdef inline Relation relation(const double* a, const double* b, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t k
    cdef int better = 0, worse = 0
    for k in range(count):
        better |= a[k] < b[k]
        worse |= a[k] > b[k]
    return <Relation>(3 - better * 2 - worse)


cdef inline Relation constrained_relation(const double* a, double violation_a, const double* b,
                                          double violation_b, Py_ssize_t count,
                                          double epsilon) noexcept nogil:
    """Deb's rule: the smaller violation wins. One within epsilon counts as none."""
    if max(violation_a, violation_b) <= epsilon:
        return relation(a, b, count)
    if violation_a == violation_b:
        return NEITHER
    return DOMINATES if violation_a < violation_b else DOMINATED
