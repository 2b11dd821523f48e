"""Standard PSO 2007, without its rotation.

Clerc, "Standard particle swarm optimisation from 2006 to 2011".
"""
from libc.stdint cimport int64_t, uint64_t

from pso_core.algorithms.swarm.swarm cimport Swarm
from pso_core.engine.context cimport below
from pso_core.engine.score cimport ahead
from pso_core.kernels.simd cimport scramble, unit, vlog

import math
from dataclasses import replace

from pso_core.algorithms.options import BOUNDARY, Whole, swarm_options

LN2 = 0.6931471805599453


cdef class SPSO07(Swarm):
    SAVED = ("links",)
    cdef public int64_t links   # a seed that stands for all size^2 of them
    cdef double log_unlinked    # of the chance that one particle does not inform another

    @staticmethod
    def options(name):
        size, _, *others = swarm_options(None, 0.5 / LN2, 10, c1=0.5 + LN2, c2=0.5 + LN2)
        return [
            replace(size, help="number of particles; by default 10 + 2 sqrt(variables)"),
            replace(BOUNDARY, default="absorb"),
            *others,
            Whole("informants", 3, "about how many others a particle informs", 1, 1000),
        ]

    def __init__(self, context, name, options):
        size = options["swarm_size"] or 10 + math.isqrt(4 * context.dim)
        Swarm.__init__(self, context, name, options | {"swarm_size": size})
        self.log_unlinked = options["informants"] * vlog(1 - 1.0 / self.size)

    cdef void respawn(self, Py_ssize_t i) noexcept nogil:
        """The first velocity is half the way to a second random point."""
        cdef double* velocity = self.velocity + i * self.stride
        cdef Py_ssize_t j
        Swarm.respawn(self, i)
        self.context.scatter(velocity)
        for j in range(self.stride):
            velocity[j] = 0.5 * (velocity[j] - self.position[i * self.stride + j])

    cdef Py_ssize_t best_informant(self, Py_ssize_t i) noexcept nogil:
        """Links are independent, so the gaps between a particle's informants are geometric."""
        cdef uint64_t word = scramble(self.links) + i
        cdef Py_ssize_t k = -1, chosen = i
        while True:
            word = scramble(word)
            k += 1 + <Py_ssize_t>(vlog(1 - unit(word)) / self.log_unlinked)
            if k >= self.size:
                return chosen
            if ahead(self.best_score[k], self.best_score[chosen], self.context.epsilon):
                chosen = k

    cdef void steer(self) noexcept nogil:
        cdef Py_ssize_t i, informant
        Swarm.steer(self)
        if self.steps == 1 or self.age[self.leader]:
            self.links = below(self.context, <int64_t>1 << 52)
        for i in range(self.size):
            informant = self.best_informant(i)
            self.moves[i].target[1] = self.best + informant * self.stride
            if informant == i:
                self.moves[i].weight[1] = 0
