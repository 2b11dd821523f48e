"""The rule behind stall_evaluations="auto"."""
from libc.math cimport INFINITY, fabs, floor

from pso_core.algorithms.episode cimport Incumbent
from pso_core.engine.context cimport Context
from pso_core.engine.scale cimport EPSILON, value_rounding
from pso_core.engine.score cimport Score, ahead, failure
from pso_core.engine.state cimport Stateful

# Two ends are one point if they lie within the first share of each coordinate's unit. In a flat
# minimum the second will do, if their values differ by under the third share of the search's drop.
cdef double SAME_PLACE = 1e-4
cdef double SAME_BASIN = 2e-3
cdef double SAME_VALUE = 1e-8
cdef int64_t LEAST_HITS = 3


cdef bint are_close(Context context, const double* a, const double* b,
                    double share) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(context.dim):
        if context.cell[j]:
            if floor(a[j] + 0.5) != floor(b[j] + 0.5):
                return False
        elif fabs(a[j] - b[j]) > max(share * context.unit[j], 8 * EPSILON * fabs(a[j])):
            return False
    return True


cdef class Agreement(Stateful):
    SAVED = ("first_value", "hits", "misses")

    def __init__(self, Context context):
        Stateful.__init__(self, context.allowance)
        self.context, self.end, self.best = context, Incumbent(context), Incumbent(context)
        self.parts = {"end": self.end, "best": self.best}

    def forget(self):
        self.hits = self.misses = 0

    cdef void observe(self, const double* points, const Score* scores,
                      Py_ssize_t count) noexcept nogil:
        cdef bint is_first = self.end.score.value == INFINITY
        self.end.offer_batch(points, scores, count, 0)
        if is_first:
            self.first_value = self.end.score.value

    cdef void conclude(self, bint is_independent) noexcept nogil:
        self.count(self, is_independent)

    cdef void count(self, Agreement search, bint is_independent) noexcept nogil:
        """End the search that `search` has observed."""
        cdef Score end = search.end.score[0], best = self.best.score[0]
        if end.value == INFINITY:
            return
        if self.is_at_best(search.end, search.first_value - end.value):
            self.hits += is_independent
        elif ahead(end, best, 0):
            self.hits, self.misses = 1, self.misses + self.hits
        else:
            self.misses += is_independent
        self.best.offer(search.end.point, end, 0)
        search.end.score[0] = failure()

    cdef bint is_at_best(self, Incumbent other, double drop) noexcept nogil:
        cdef double value = other.score.value, gap = fabs(value - self.best.score.value)
        cdef bint is_level = gap <= max(SAME_VALUE * drop, 10 * value_rounding(value))
        return other.score.violation == self.best.score.violation == 0 and are_close(
            self.context, other.point, self.best.point, SAME_BASIN if is_level else SAME_PLACE
        )

    cdef bint is_reached(self, Incumbent best) noexcept nogil:
        """Other minima make a better one likelier: each doubling of the misses takes a hit more."""
        if self.hits < LEAST_HITS or self.misses >= 1 << min(self.hits - LEAST_HITS, 30):
            return False
        # The run's best point may have come from elsewhere.
        return self.is_at_best(best, INFINITY)
