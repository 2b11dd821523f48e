"""The parts that restarting algorithms are made of."""
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from pso_core.engine.algorithm cimport Algorithm
from pso_core.engine.context cimport Context
from pso_core.engine.scale cimport value_rounding
from pso_core.engine.score cimport ahead, best_of, failure
from pso_core.engine.state cimport Stateful


cdef class Incumbent(Stateful):
    def __init__(self, Context context):
        Stateful.__init__(self, context.allowance)
        self.stride = context.stride
        self.point = self.reals("point", self.stride)
        self.score = <Score*>self.reals("score", 2)
        self.score[0] = failure()

    cdef bint offer(self, const double* point, Score score, double epsilon) noexcept nogil:
        # Until something succeeds, any point will do as a place to go on from.
        if not (ahead(score, self.score[0], epsilon) or self.score.violation == INFINITY):
            return False
        memcpy(self.point, point, self.stride * sizeof(double))
        self.score[0] = score
        return True

    cdef bint offer_batch(self, const double* points, const Score* scores, Py_ssize_t count,
                          double epsilon) noexcept nogil:
        if count == 0:
            return False
        cdef Py_ssize_t best = best_of(scores, count, 0, epsilon)
        return self.offer(points + best * self.stride, scores[best], epsilon)


cdef class Episode(Algorithm):
    SAVED = ("finished",)

    def __init__(self, Context context, Py_ssize_t capacity):
        Algorithm.__init__(self, context, capacity)
        self.batch = self.reals("batch", capacity * context.stride)

    cdef double* points(self) noexcept nogil:
        return self.batch


cdef class Opening(Episode):
    SAVED = ("start_is_given",)

    def __init__(self, Context context, Py_ssize_t size):
        Episode.__init__(self, context, size)
        self.start = self.parts["start"] = Incumbent(context)

    cdef Py_ssize_t propose(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.capacity):
            self.context.scatter(self.batch + k * self.context.stride)
        return self.capacity

    cdef void adopt(self, Py_ssize_t place, const double* point, Score score) noexcept nogil:
        self.start.offer(point, score, 0)
        self.start_is_given = True

    cdef void update(self, const Score* scores) noexcept nogil:
        if not self.start_is_given:
            self.start.offer_batch(self.batch, scores, self.capacity, 0)
        self.finished = True


cdef bint within_tolfun(Score a, Score b, Score incumbent, double share) noexcept nogil:
    """Whether a and b differ by rounding only, or by at most this share of a's lag to the best.

    The second test ends a search that is converging on a worse minimum than one already known.
    Neither depends on the objective's scale.
    """
    cdef double first = a.value, second = b.value, known = incumbent.value
    if a.violation > 0 or b.violation > 0:
        first, second, known = a.violation, b.violation, incumbent.violation
        # A search that is only now closing in on the feasible region has not settled.
        known = known if known > 0 else first
    elif incumbent.violation > 0:
        known = first
    return first == second or fabs(first - second) <= min(
        max(value_rounding(first), share * (first - known)), 1e308
    )
