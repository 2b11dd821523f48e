"""The standard swarm on a fixed topology, and its time-varying form.

Clerc and Kennedy, "The particle swarm: explosion, stability, and convergence in a
multidimensional complex space"; Ratnaweera, Halgamuge and Watson, "Self-organizing hierarchical
particle swarm optimizer with time-varying acceleration coefficients".
"""
from pso_core.algorithms.swarm.swarm cimport Swarm

from pso_core.algorithms.options import OneOf, swarm_options
from pso_core.algorithms.swarm.topology import TOPOLOGIES, neighbours


cdef class StandardPSO(Swarm):
    @staticmethod
    def options(name):
        topology = OneOf("topology", "global", "whose best leads a particle", TOPOLOGIES)
        if name == "tvac":
            return [*swarm_options(100, (0.9, 0.4), c1=(2.5, 0.5), c2=(0.5, 2.5)), topology]
        return [*swarm_options(40, 0.729844, c1=1.49618, c2=1.49618), topology]

    def __init__(self, context, name, options):
        Swarm.__init__(self, context, name, options)
        table = neighbours(options["topology"], self.size)
        self.neighbours, self.degree = self.integer_copy_of(table), table.shape[1]

    cdef void steer(self) noexcept nogil:
        cdef Py_ssize_t i
        Swarm.steer(self)
        if self.degree:
            for i in range(self.size):
                self.follow_best_of(i, self.neighbours + i * self.degree, self.degree)
