"""lq-CMA-ES: Hansen, "A Global Surrogate Assisted CMA-ES".

A generation is ranked by a quadratic model, and evaluated from the best down in growing batches.
It ends as soon as the model orders the latest true values well, or when all are evaluated.
"""
from libc.math cimport INFINITY, floor
from libc.string cimport memcpy, memset

from pso_core.algorithms.cma.cmaes cimport CMAES
from pso_core.algorithms.cma.surrogate cimport SurrogateCMAES
from pso_core.algorithms.episode cimport Incumbent
from pso_core.engine.context cimport Context
from pso_core.engine.score cimport Score, rank
from pso_core.kernels.simd cimport clip

# The model is trusted once it orders this many recent values with this Kendall's tau.
cdef double RECENT = 15
cdef double TRUSTED = 0.85


cdef class AssistedCMAES(SurrogateCMAES):
    """Under constraints, which the model knows nothing of, it is plain CMA-ES."""

    SAVED = ("is_plain", "known", "count", "first_count")

    def __init__(self, Context context, capacity, diagonal, Incumbent incumbent):
        CMAES.__init__(self, context, capacity, diagonal, incumbent)
        self.add_model()
        self.chosen = self.reals("chosen", capacity * self.stride)
        self.rows = self.integers("rows", capacity, capacity)
        self.is_known = self.integers("is_known", capacity, 2)
        self.values = <Score*>self.reals("values", 2 * capacity)
        self.direction = self.reals("direction", self.stride)

    def ranges(self):
        counts = dict.fromkeys(("known", "count", "first_count"), (0, self.size))
        return {**CMAES.ranges(self), **counts}

    cdef void launch(self, const double* start, double sigma, Py_ssize_t size) noexcept nogil:
        CMAES.launch(self, start, sigma, size)
        self.known = self.count = 0
        self.first_count = 1
        self.model.stored = 0

    cdef void remember(self, const double* points, const Score* scores,
                       Py_ssize_t count) noexcept nogil:
        """Worst first, so that the best stay longest."""
        cdef Py_ssize_t k, row
        rank(self.order, scores, count, 0)
        for k in range(count - 1, -1, -1):
            row = self.order[k]
            if scores[row].value < INFINITY:
                self.model.add(points + row * self.stride, scores[row].value)

    cdef Py_ssize_t propose(self) noexcept nogil:
        cdef Py_ssize_t j, k, row, stride = self.stride
        cdef Py_ssize_t wanted
        cdef double* point
        # The first success may bring constraints, while a batch is open.
        self.is_plain = self.context.status.constrained
        if self.is_plain:
            return CMAES.propose(self)
        if self.known == 0:
            CMAES.propose(self)
            self.refit()
            self.inject_optimum()
            memset(self.is_known, 0, self.size * sizeof(int64_t))
            for k in range(self.size):
                point = self.batch + k * stride
                for j in range(self.dim):
                    if self.context.cell[j]:
                        point[j] = clip(
                            floor(point[j] + 0.5), self.context.lower[j] + 0.5,
                            self.context.upper[j] - 0.5,
                        )
        for k in range(self.size):
            if not self.is_known[k]:
                self.values[k] = Score(self.model.predict(self.batch + k * stride), 0)
        rank(self.order, self.values, self.size, 0)
        wanted = (self.known + 1) // 2 if self.known else max(self.first_count, 1 + self.size // 50)
        self.count = 0
        for k in range(self.size):
            row = self.order[k]
            if self.count < wanted and not self.is_known[row]:
                memcpy(
                    self.chosen + self.count * stride, self.batch + row * stride,
                    stride * sizeof(double),
                )
                self.rows[self.count] = row
                self.count += 1
        return self.count

    cdef double* points(self) noexcept nogil:
        return self.batch if self.is_plain else self.chosen

    cdef void update(self, const Score* scores) noexcept nogil:
        cdef Py_ssize_t k, recent
        cdef bint has_failed = False
        if self.is_plain:
            CMAES.update(self, scores)
            return
        for k in range(self.count):
            self.values[self.rows[k]], self.is_known[self.rows[k]] = scores[k], True
        for k in range(self.size):
            has_failed |= self.is_known[k] != 0 and self.values[k].value == INFINITY
        self.known += self.count
        self.remember(self.chosen, scores, self.count)
        if self.known < self.size:
            self.model.fit()
            recent = <Py_ssize_t>max(RECENT, min(1.2 * self.known, 0.75 * self.size))
            # The model knows nothing of where evaluations fail.
            if has_failed or self.model.concordance(recent) < TRUSTED:
                return
        self.end_generation()

    cdef void end_generation(self) noexcept nogil:
        """Unless all are known, the model ranks them all: its errors are not to be mixed in."""
        cdef Py_ssize_t k
        cdef double best = INFINITY, least = INFINITY
        if self.known < self.size:
            for k in range(self.size):
                if self.is_known[k]:
                    best = min(best, self.values[k].value)
                self.values[k] = Score(self.model.predict(self.batch + k * self.stride), 0)
                least = min(least, self.values[k].value)
            for k in range(self.size):
                self.values[k].value = best + self.model.unit * (self.values[k].value - least)
        self.first_count = max(<Py_ssize_t>(0.1 * self.known), 1)
        self.known = 0
        CMAES.update(self, self.values)
