"""A run's generator, box, budget and constraint tolerance."""
from libc.math cimport M_PI, sqrt
from libc.stdint cimport int64_t, uint64_t

from pso_core.engine.state cimport Stateful, padded
from pso_core.kernels.simd cimport LANES, scramble, vcos, vexp, vlog

import numpy as np

cdef double TIGHTENING = 18.4   # ln(1e8): the tolerance falls by eight orders, then to 0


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
    SAVED = ("used", "constrained", "tolerance", "loosest", "relaxed_at", "relaxed_for")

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

    cdef void relax(self, int64_t evaluations) noexcept nogil:
        """Have the engine measure a tolerance on the next batch and tighten it over this span.

        Meant for a fresh population. The span never passes 60% of the budget that is left.
        """
        self.relaxed_at = self.used
        self.relaxed_for = min(evaluations, <int64_t>(0.6 * (self.budget - self.used)))
        self.tolerance = 0
        self.loosest = -1 if evaluations > 0 else 0

    cdef void tighten(self) noexcept nogil:
        cdef double elapsed = self.used - self.relaxed_at
        if elapsed < self.relaxed_for:
            self.tolerance = self.loosest * vexp(-TIGHTENING * elapsed / self.relaxed_for)
        else:
            self.tolerance = 0
