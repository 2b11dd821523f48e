"""What APSO and QIPSO share."""
from libc.stdlib cimport abort
from libc.string cimport memcpy

from pso_core.algorithms.swarm.swarm cimport Swarm
from pso_core.engine.score cimport Score, ahead


# A swarm that may try one more point, the probe, between two of its steps.
cdef class ProbingSwarm(Swarm):
    SAVED = ("is_probing",)

    cdef double* probe              # the row behind the particles
    cdef public bint is_probing     # the latest batch is the probe

    def __init__(self, context, name, options):
        Swarm.__init__(self, context, name, options, 1)
        self.probe = self.position + self.size * self.stride

    cdef Py_ssize_t propose(self) noexcept nogil:
        cdef bint has_probe = self.steps and not self.is_probing and self.lay_probe()
        # An asynchronous run waits for nothing, so there the probe goes out with the step.
        self.is_probing = has_probe and not self.context.status.is_asynchronous
        return 1 if self.is_probing else Swarm.propose(self) + has_probe

    cdef double* points(self) noexcept nogil:
        return self.probe if self.is_probing else self.position

    cdef void update(self, const Score* scores) noexcept nogil:
        if self.is_probing:
            self.take_probe(scores[0])
        else:
            Swarm.update(self, scores)

    cdef bint lay_probe(self) noexcept nogil:
        """Fill `probe`, unless there is none before this step."""
        abort()

    cdef void take_probe(self, Score score) noexcept nogil:
        abort()

    cdef void move_to_probe(self, Py_ssize_t i, Score score) noexcept nogil:
        """Particle i keeps its velocity."""
        memcpy(self.position + i * self.stride, self.probe, self.stride * sizeof(double))
        self.score[i] = score
        if ahead(score, self.best_score[i], self.context.epsilon):
            self.adopt(i, self.probe, score)
            if ahead(score, self.best_score[self.leader], self.context.epsilon):
                self.leader = i
