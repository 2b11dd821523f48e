"""Montes de Oca, Stützle, Van den Enden and Dorigo, "Incremental social learning in particle
swarms".
"""
from libc.string cimport memset

from pso_core.algorithms.swarm.swarm cimport Swarm
from pso_core.engine.context cimport uniform
from pso_core.engine.score cimport failure
from pso_core.kernels.simd cimport clip

from dataclasses import replace

from pso_core.algorithms.options import swarm_options


cdef class IPSO(Swarm):
    """It grows from one particle to `capacity`."""

    SAVED = ("population",)

    @staticmethod
    def options(name):
        size, *others = swarm_options(1000, 0.729, c1=1.49445, c2=1.49445)
        return [replace(size, help="most particles; it starts with one"), *others]

    @property
    def population(self):
        return self.size

    @population.setter
    def population(self, size):
        self.size = size

    def ranges(self):
        return {**Swarm.ranges(self), "population": (1, self.capacity)}

    cdef void respawn(self, Py_ssize_t i) noexcept nogil:
        Swarm.respawn(self, i)
        memset(self.velocity + i * self.stride, 0, self.stride * sizeof(double))
        self.score[i] = failure()

    cdef Py_ssize_t propose(self) noexcept nogil:
        if self.steps == 0:
            self.size = 1
        return Swarm.propose(self)

    cdef void perturb(self) noexcept nogil:
        """Social learning: a newcomer starts between a random point and the best one."""
        if self.size == self.capacity:
            return
        cdef double* x = self.position + self.size * self.stride
        cdef const double* leading = self.best + self.leader * self.stride
        cdef double share = uniform(self.context), drawn
        cdef Py_ssize_t j
        self.respawn(self.size)
        for j in range(self.context.dim):
            drawn = self.context.lower[j] + uniform(self.context) * self.context.width[j]
            x[j] = clip(
                drawn + share * (leading[j] - drawn), self.context.lower[j], self.context.upper[j]
            )
        self.size += 1
        self.adopt(self.size - 1, x, failure())
