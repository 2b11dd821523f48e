from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from pso_core.engine.context cimport Context
from pso_core.engine.score cimport Score, ahead, rank


cdef inline void scale_fitness(Context context, const Score* scores, Py_ssize_t count, double* out,
                               int64_t* order) noexcept nogil:
    """(worst - f) / (worst - best): 1 for the best, 0 for the worst and for failures.

    Values alone do not order a constrained population, so there f is the rank. `order` is scratch.
    """
    cdef Py_ssize_t i
    cdef double best = INFINITY, worst = -INFINITY
    if context.status.constrained:
        rank(order, scores, count, context.epsilon)
        for i in range(count):
            out[order[i]] = 1 - i / (count - 1.0)
        return
    for i in range(count):
        out[i] = 0.5 * scores[i].value  # halves, whose differences cannot overflow
        if out[i] < INFINITY:
            best, worst = min(best, out[i]), max(worst, out[i])
    for i in range(count):
        if out[i] == INFINITY:
            out[i] = 0
        else:
            out[i] = (worst - out[i]) / (worst - best) if best < worst else 1


cdef inline Py_ssize_t worst_of(const Score* scores, Py_ssize_t count,
                                double epsilon) noexcept nogil:
    cdef Py_ssize_t i, worst = 0
    for i in range(count):
        if ahead(scores[worst], scores[i], epsilon):
            worst = i
    return worst
