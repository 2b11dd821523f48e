"""Zhan, Zhang, Li and Chung, "Adaptive particle swarm optimization"."""
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from pso_core.algorithms.swarm.fitness cimport worst_of
from pso_core.algorithms.swarm.swarm cimport Ramp
from pso_core.engine.context cimport below, normal, uniform
from pso_core.engine.score cimport Score, ahead, best_of
from pso_core.kernels.dispatch cimport kernels
from pso_core.kernels.simd cimport clip, vexp

from pso_core.algorithms.options import swarm_options


cdef enum:  # the evolutionary states, which form a cycle
    EXPLORATION, EXPLOITATION, CONVERGENCE, JUMPING_OUT, STATES

# For each state: the support of its fuzzy set, and the directions in which c1 and c2 change.
cdef double[4] SUPPORT_LOW = [0.4, 0.2, -INFINITY, 0.7]
cdef double[4] SUPPORT_HIGH = [0.8, 0.6, 0.3, INFINITY]
cdef double[8] DIRECTIONS = [1, -1, 0.5, -0.5, 0.5, 0.5, -1, 1]
# The same state is preferred, then the next, the previous and the opposite one.
cdef int[4] PREFERENCE = [0, 1, 3, 2]


cdef class APSO(ProbingSwarm):
    SAVED = ("state",)
    cdef public int64_t state
    cdef double* coefficients   # c1, c2 and w
    cdef double* distances
    cdef double* per_width
    cdef double* gap
    cdef double* zeros

    @staticmethod
    def options(name):
        return [option for option in swarm_options(20, None, 0.2) if option.name != "w"]

    def __init__(self, context, name, options):
        ProbingSwarm.__init__(self, context, name, options | {"w": (0, 0)})
        self.coefficients = self.reals("coefficients", 3)
        self.coefficients[0] = self.coefficients[1] = 2
        self.distances = self.reals(None, self.size)
        self.gap, self.zeros = self.reals(None, self.stride), self.reals(None, self.stride)
        self.per_width = self.copy_of([1 / self.context.width[j] for j in range(context.dim)])

    def ranges(self):
        return {**ProbingSwarm.ranges(self), "state": (0, STATES - 1)}

    cdef double evolutionary_factor(self) noexcept nogil:
        """The best particle's mean distance to the others: 0 if the least, 1 if the greatest."""
        cdef Py_ssize_t i, k, stride = self.stride
        cdef double distance, least = INFINITY, most = 0
        memset(self.distances, 0, self.size * sizeof(double))
        for i in range(self.size):
            for k in range(i + 1, self.size):
                kernels.rescale(
                    self.gap, self.position + i * stride, self.position + k * stride,
                    self.per_width, self.zeros, stride,
                )
                distance = sqrt(kernels.dot(self.gap, self.gap, stride))
                self.distances[i] += distance
                self.distances[k] += distance
            least, most = min(least, self.distances[i]), max(most, self.distances[i])
        distance = self.distances[best_of(self.score, self.size, 0, self.context.epsilon)]
        return (distance - least) / (most - least) if least < most < INFINITY else 0

    cdef void adapt(self) noexcept nogil:
        cdef double factor = self.evolutionary_factor(), change, excess
        cdef double* c = self.coefficients
        cdef int k, state
        for k in range(STATES):
            state = (self.state + PREFERENCE[k]) % STATES
            if SUPPORT_LOW[state] < factor < SUPPORT_HIGH[state]:
                self.state = state
                break
        for k in range(2):
            change = DIRECTIONS[2 * self.state + k] * (0.05 + 0.05 * uniform(self.context))
            c[k] = clip(c[k] + change, 1.5, 2.5)
        excess = max((c[0] + c[1]) / 4, 1.0)
        c[0], c[1], c[2] = c[0] / excess, c[1] / excess, 1 / (1 + 1.5 * vexp(-2.6 * factor))

    cdef bint lay_probe(self) noexcept nogil:
        """Elitist learning: a converging swarm tries its best point with one coordinate moved."""
        self.adapt()
        if self.state != CONVERGENCE:
            return False
        cdef Py_ssize_t j = below(self.context, self.context.dim)
        cdef double step = (1 - 0.9 * self.progress()) * self.context.width[j]
        step *= normal(self.context)
        memcpy(self.probe, self.best + self.leader * self.stride, self.stride * sizeof(double))
        self.probe[j] = clip(self.probe[j] + step, self.context.lower[j], self.context.upper[j])
        return True

    cdef void take_probe(self, Score score) noexcept nogil:
        if ahead(score, self.best_score[self.leader], self.context.epsilon):
            self.adopt(self.leader, self.probe, score)
        else:
            self.move_to_probe(worst_of(self.score, self.size, self.context.epsilon), score)

    cdef void steer(self) noexcept nogil:
        cdef const double* c = self.coefficients
        self.c1, self.c2, self.w = Ramp(c[0], c[0]), Ramp(c[1], c[1]), Ramp(c[2], c[2])
        ProbingSwarm.steer(self)
