"""Mendes, Kennedy and Neves, "The fully informed particle swarm: simpler, maybe better"."""
from pso_core.algorithms.swarm.standard cimport StandardPSO
from pso_core.algorithms.swarm.swarm cimport Ramp, along, ramp

from pso_core.algorithms.options import OneOf, Schedule, swarm_options


cdef class FIPS(StandardPSO):
    cdef Ramp c

    @staticmethod
    def options(name):
        return [
            *swarm_options(40, 0.729844),
            Schedule("c", 2.99236, "total pull, shared among the neighbours"),
            OneOf("topology", "ring", "who pulls a particle", ("ring", "von_neumann")),
        ]

    def __init__(self, context, name, options):
        StandardPSO.__init__(self, context, name, options)
        self.c = ramp(options["c"])
        self.arena.pulls = self.degree

    cdef void steer(self) noexcept nogil:
        cdef double w = along(self.w, self.progress()), c = along(self.c, self.progress())
        cdef Py_ssize_t i, k
        for i in range(self.size):
            self.moves[i].inertia = w
            for k in range(self.degree):
                self.moves[i].weight[k] = c / self.degree
                self.moves[i].target[k] = (
                    self.best + self.neighbours[i * self.degree + k] * self.stride
                )
