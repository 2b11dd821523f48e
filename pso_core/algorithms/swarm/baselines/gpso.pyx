"""Higashi and Iba, "Particle swarm optimization with Gaussian mutation"."""
from libc.math cimport INFINITY

from pso_core.algorithms.swarm.swarm cimport Swarm
from pso_core.engine.context cimport below, normal, uniform
from pso_core.kernels.dispatch cimport kernels
from pso_core.kernels.table cimport Arena

from pso_core.algorithms.options import Number, OneOf, swarm_options


cdef class GPSO(Swarm):
    cdef Arena walled
    cdef double rate
    cdef double sigma
    cdef bint multiplies

    @staticmethod
    def options(name):
        return [
            *swarm_options(40, 0.729, c1=1.49445, c2=1.49445),
            OneOf(
                "mutation", "multiply", "x (1 + noise), which favours the origin, or x + noise",
                ("multiply", "add"),
            ),
            Number("mutation_rate", 0.1, "chance that a particle has a coordinate mutated", 0, 1),
            Number("sigma", 0.1, "deviation of the noise, as a share of the box", 0, 10),
        ]

    def __init__(self, context, name, options):
        Swarm.__init__(self, context, name, options)
        self.rate, self.sigma = options["mutation_rate"], options["sigma"]
        self.multiplies = options["mutation"] == "multiply"
        # The walls act only after the mutation, so the move has none.
        self.walled = self.arena
        self.arena.lower = self.copy_of([-INFINITY] * self.stride)
        self.arena.upper = self.copy_of([INFINITY] * self.stride)

    cdef void perturb(self) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double* x
        cdef double noise
        for i in range(self.size):
            x = self.position + i * self.stride
            if uniform(self.context) < self.rate:
                j = below(self.context, self.context.dim)
                noise = self.sigma * self.context.width[j] * normal(self.context)
                x[j] += x[j] * noise if self.multiplies else noise
            kernels.confine(&self.walled, x, self.velocity + i * self.stride)
