from pso_core.algorithms.swarm.swarm cimport Swarm
from pso_core.engine.score cimport Score


# A swarm that may try one more point, the probe, between two of its steps.
cdef class ProbingSwarm(Swarm):
    cdef double* probe              # the row behind the particles
    cdef public bint is_probing     # the latest batch is the probe

    # Fill `probe`, unless there is none before this step.
    cdef bint lay_probe(self) noexcept nogil
    cdef void take_probe(self, Score score) noexcept nogil
    cdef void move_to_probe(self, Py_ssize_t i, Score score) noexcept nogil
