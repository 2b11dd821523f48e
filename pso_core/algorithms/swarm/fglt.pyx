"""Beheshti, Shamsuddin and Sulaiman, "Fusion Global-Local-Topology Particle Swarm Optimization
for Global Optimization Problems"."""
from pso_core.algorithms.swarm.standard cimport StandardPSO
from pso_core.algorithms.swarm.swarm cimport Ramp, along, ramp

from pso_core.algorithms.options import swarm_options


cdef class FGLTPSO(StandardPSO):
    cdef Ramp c3

    @staticmethod
    def options(name):
        return swarm_options(50, (0.9, 0.4), c1=(0.5, 2.0), c2=(1.0, 2.0), c3=(0.5, 1.5))

    def __init__(self, context, name, options):
        StandardPSO.__init__(self, context, name, {**options, "topology": "ring"})
        self.c3 = ramp(options["c3"])
        self.arena.drifts = True

    cdef void steer(self) noexcept nogil:
        # Eq. 7: x = x + v + C3 r (g - x)
        cdef double c3 = along(self.c3, self.progress())
        cdef Py_ssize_t i
        StandardPSO.steer(self)
        for i in range(self.size):
            self.moves[i].weight[2] = c3
            self.moves[i].target[2] = self.best + self.leader * self.stride
