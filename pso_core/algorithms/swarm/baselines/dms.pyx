"""Liang and Suganthan, "Dynamic multi-swarm particle swarm optimizer"."""
from libc.stdint cimport int64_t

from pso_core.algorithms.swarm.swarm cimport Swarm
from pso_core.engine.context cimport below

from pso_core.algorithms.options import LARGEST_SWARM, Whole, swarm_options

# For the rest of the run the groups merge into one global-best swarm.
cdef double GROUPED_SHARE = 0.9


cdef class DMSPSO(Swarm):
    cdef Py_ssize_t group_size
    cdef Py_ssize_t period
    cdef int64_t* seating

    @staticmethod
    def options(name):
        return [
            *swarm_options(30, (0.9, 0.2), 0.2, c1=2.05, c2=2.05),
            Whole("group_size", 3, "particles in a group", 2, 1000),
            Whole("regroup_period", 5, "steps between reshuffles", 1, LARGEST_SWARM),
        ]

    def __init__(self, context, name, options):
        Swarm.__init__(self, context, name, options)
        self.group_size, self.period = options["group_size"], options["regroup_period"]
        self.seating = self.integers("seating", self.size, self.size)

    cdef void steer(self) noexcept nogil:
        cdef Py_ssize_t i, k, first
        Swarm.steer(self)
        if self.progress() >= GROUPED_SHARE:
            return
        if (self.steps - 1) % self.period == 0:
            for i in range(self.size):
                k = below(self.context, i + 1)
                self.seating[i] = self.seating[k]
                self.seating[k] = i
        for k in range(self.size):
            first = k - k % self.group_size
            self.follow_best_of(
                self.seating[k], self.seating + first, min(self.group_size, self.size - first)
            )
