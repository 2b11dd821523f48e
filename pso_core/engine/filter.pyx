"""Spares the objective the points whose evaluation would be wasted."""
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from pso_core.engine.feasibility cimport forgive_rounding
from pso_core.engine.score cimport Score, refusal
from pso_core.engine.state cimport Stateful, padded

# A search may repeat this many points, and this many more for each evaluation. That bounds the
# time that it spends going round in what is known.
cdef double FREE_REPEATS = 3000
cdef double REPEATS_PER_EVALUATION = 10


cdef class Filter(Stateful):
    SAVED = ("repeats",)

    def __init__(self, HostContext context, Ledger ledger, Cache cache, Grid grid,
                 Evaluator kept):
        Stateful.__init__(self, context.allowance)
        self.context, self.ledger, self.stride = context, ledger, padded(ledger.dim)
        self.cache, self.grid, self.kept = cache, grid, kept
        named = {"memory": cache, "grid": grid}
        self.parts = {name: part for name, part in named.items() if part is not None}
        self.levels = self.reals(None, 0 if kept is None else kept.outputs)

    cdef reserve(self, Py_ssize_t capacity):
        room = 0 if self.cache is None else self.cache.room
        self.capacity, self.rows = capacity, self.integers("rows", capacity, capacity)
        self.entries = self.integers("entries", capacity, room + 1)
        self.passed = self.reals(None, capacity * self.stride)
        self.elastic.update(("rows", "entries"))

    cdef bint has_seen_all(self) noexcept nogil:
        return self.grid is not None and self.cache.count >= self.grid.size

    cdef bint may_retry(self) noexcept nogil:
        return self.ledger.failures > 0 and self.grid.retried < self.grid.size

    cdef bint repeats_too_much(self) noexcept nogil:
        return self.repeats > FREE_REPEATS + REPEATS_PER_EVALUATION * self.context.own_status.used

    cdef double refusal_of(self, const double* point) noexcept nogil:
        """What the kept constraints miss by; infinite where one of them is undefined."""
        cdef double total = 0
        cdef Py_ssize_t k
        if self.kept is None:
            return 0
        self.kept.evaluate(point, 1, self.levels)
        forgive_rounding(self.levels, self.kept.outputs, point, self.ledger.dim)
        for k in range(self.kept.outputs):
            if not self.levels[k] <= 0:
                total += self.levels[k]
        return total if total < INFINITY else INFINITY

    cdef Py_ssize_t sift(self, const double* points, Py_ssize_t count, Py_ssize_t most,
                         Score* scores, bint may_recall) noexcept nogil:
        """Choose up to `most` rows to evaluate, and score the refused ones."""
        cdef Py_ssize_t row, passed = 0
        cdef int64_t before
        cdef double missed
        cdef const double* point
        memset(self.entries, 0, count * sizeof(int64_t))
        if self.cache is not None:
            self.cache.make_room(count)
        if self.grid is None:
            may_recall &= not self.repeats_too_much()
        for row in range(count):
            if passed == most:
                break
            point = points + row * self.stride
            if self.cache is not None:
                before = self.cache.count
                self.entries[row] = self.cache.enter(point) + 1
                if may_recall and self.cache.count == before:
                    self.repeats += 1
                    self.context.own_status.spared += 1
                    continue
            missed = self.refusal_of(point)
            if missed > 0:
                scores[row] = refusal(missed)
                self.remember(row, scores[row])
                self.ledger.refuse(point, missed)
                self.context.own_status.spared += 1
            else:
                self.rows[passed] = row
                passed += 1
        return passed

    cdef Py_ssize_t lay_unseen(self, double* points, Py_ssize_t most) noexcept nogil:
        """Points of the grid for a search that finds no new ones. `sift` drops any twins."""
        cdef Py_ssize_t row, count = <Py_ssize_t>min(most, self.grid.size - self.cache.count)
        cdef const double* best = self.ledger.point if self.ledger.violation < INFINITY else NULL
        for row in range(count):
            self.grid.find_unseen(best, points + row * self.stride)
        return count

    cdef Py_ssize_t lay_failed(self, double* points, Py_ssize_t most) noexcept nogil:
        """A failure may have been a passing one."""
        cdef Py_ssize_t count = 0
        while count < most and self.grid.find_failed(points + count * self.stride):
            count += 1
        return count

    cdef void let_through(self, const double* points, Py_ssize_t count) noexcept nogil:
        """Take a batch that was sifted before."""
        cdef Py_ssize_t row
        if self.cache is not None:
            self.cache.make_room(count)
        for row in range(count):
            self.rows[row], self.entries[row] = row, 0
            if self.cache is not None and self.cache.count < self.cache.room:
                self.entries[row] = self.cache.enter(points + row * self.stride) + 1

    cdef const double* gather(self, const double* points, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t i, stride = self.stride
        if count == 0 or self.rows[count - 1] == count - 1:
            return points
        for i in range(count):
            memcpy(
                self.passed + i * stride, points + self.rows[i] * stride, stride * sizeof(double)
            )
        return self.passed

    cdef void remember(self, Py_ssize_t row, Score score) noexcept nogil:
        if self.entries[row]:
            self.cache.scores[self.entries[row] - 1] = score

    cdef void recall(self, Score* scores, Py_ssize_t count) noexcept nogil:
        """Fill in the known rows."""
        cdef Py_ssize_t i
        for i in range(count):
            if self.entries[i]:
                scores[i] = self.cache.scores[self.entries[i] - 1]

    cdef void copy_external(self, Py_ssize_t row, double* external, bint is_new) noexcept nogil:
        """A new row's constraint values into the cache, or a known one's out of it."""
        if not self.entries[row]:
            return
        cdef Py_ssize_t count = self.cache.external_count
        cdef double* kept = self.cache.external + (self.entries[row] - 1) * count
        memcpy(kept if is_new else external, external if is_new else kept, count * sizeof(double))
