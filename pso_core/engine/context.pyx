"""A run's generator, box, budget and constraint tolerance."""
from libc.math cimport M_PI, sqrt
from libc.stdint cimport int64_t, uint64_t

from pso_core.engine.state cimport Stateful, padded
from pso_core.kernels.simd cimport LANES, scramble, vcos, vexp, vlog

import numpy as np

cdef double TIGHTENING = 18.4   # ln(1e8): the tolerance falls by eight orders, then to 0
cdef double PACE = 0.07         # by about this much after a batch that is wholly within it


cdef class Random(Stateful):
    SAVED = ("unused",)

    def __init__(self, uint64_t seed, allowance=None):
        Stateful.__init__(self, allowance)
        self.lanes = <uint64_t*>self.allocate("generator", 4 * LANES, np.uint64)
        self.pool = self.reals("pool", POOL)
        for k in range(4 * LANES):
            seed = scramble(seed)
            self.lanes[k] = seed


cdef double normal(Random random) noexcept nogil:
    cdef double radius = sqrt(-2 * vlog(1 - uniform(random)))
    return radius * vcos(2 * M_PI * uniform(random))


cdef class Context(Random):
    SAVED = ("used", "constrained", "hurries", "tolerance", "loosest", "relaxed_at", "relaxed_for")

    def __init__(self, box, start_range, budget, seed, allowance):
        Random.__init__(self, seed, allowance)
        self.dim = len(box.lower)
        self.stride = padded(self.dim)
        self.lower, self.upper = self.copy_of(box.lower), self.copy_of(box.upper)
        self.width, self.cell = self.copy_of(box.upper - box.lower), self.copy_of(box.cell)
        self.start_lower = self.copy_of(start_range[0])
        self.start_width = self.copy_of(start_range[1] - start_range[0])
        self.budget = budget

    cdef void scatter(self, double* row) noexcept nogil:
        """Draw a starting point."""
        cdef Py_ssize_t j
        kernels.fill_uniform(self.lanes, row, self.stride)
        for j in range(self.stride):
            row[j] = min(self.start_lower[j] + row[j] * self.start_width[j], self.upper[j])

    cdef void relax(self, int64_t evaluations, bint hurries) noexcept nogil:
        """Have the engine measure a tolerance on the next batch and tighten it over this span.

        Meant for a fresh population. The span never passes 75% of the budget that is left.
        A search that converges quickly `hurries`: unless a constraint is thin and needs the
        tolerance, such a search would only collapse onto a point that is not feasible.
        """
        self.relaxed_at, self.hurries = self.used, hurries
        self.relaxed_for = min(evaluations, <int64_t>(0.75 * (self.budget - self.used)))
        self.tolerance = 0
        self.loosest = -1 if evaluations > 0 else 0

    cdef void tighten(self, double share_within) noexcept nogil:
        """Tighten as fast as the population keeps up, and in time for the end of the span."""
        cdef double elapsed = (self.used - self.relaxed_at) / (self.relaxed_for + 1.0)
        cdef double ceiling = self.loosest * vexp(-TIGHTENING * elapsed * elapsed * elapsed)
        self.tolerance *= 0.5 if self.hurries and self.has_room else vexp(-PACE * share_within)
        self.tolerance = min(self.tolerance, ceiling)
        if self.tolerance <= self.loosest * vexp(-TIGHTENING):
            self.tolerance = 0
