"""A simple real-coded genetic algorithm, after Cormier and Raghavan's program.

It stands in for the one of Abraham and Liu's tables, whose operators they do not give.
"""
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from pso_core.algorithms.episode cimport Incumbent
from pso_core.algorithms.swarm.fitness cimport scale_fitness, worst_of
from pso_core.engine.algorithm cimport Algorithm
from pso_core.engine.context cimport Context, below, uniform
from pso_core.engine.score cimport Score, best_of

from pso_core.algorithms.options import LARGEST_SWARM, Number, Whole


cdef class Genetic(Algorithm):
    SAVED = ("generation",)
    cdef public int64_t generation
    cdef double crossover_rate
    cdef double mutation_rate
    cdef Incumbent elite
    cdef double* parents
    cdef double* children
    cdef Score* scores      # of `parents`
    cdef double* wheel      # the running sum of their fitness
    cdef int64_t* order

    @staticmethod
    def options(name):
        return [
            Whole("swarm_size", 20, "number of individuals", 2, LARGEST_SWARM),
            Number("crossover_rate", 0.8, "chance that a pair swaps coordinates", 0, 1),
            Number("mutation_rate", 0.02, "chance that a coordinate is drawn anew", 0, 1),
        ]

    def __init__(self, Context context, name, options):
        Algorithm.__init__(self, context, options["swarm_size"])
        self.crossover_rate = options["crossover_rate"]
        self.mutation_rate = options["mutation_rate"]
        self.elite = self.parts["elite"] = Incumbent(context)
        self.parents = self.reals("parents", self.capacity * context.stride)
        self.children = self.reals("children", self.capacity * context.stride)
        self.scores = <Score*>self.reals("scores", 2 * self.capacity)
        self.wheel = self.reals(None, self.capacity)
        self.order = self.integers(None, 2 * self.capacity)

    cdef Py_ssize_t spin(self) noexcept nogil:
        """A parent, in proportion to its fitness; any, if all have failed."""
        cdef Py_ssize_t middle, low = 0, high = self.capacity - 1
        cdef double drawn = uniform(self.context) * self.wheel[high]
        if not self.wheel[high] > 0:
            return below(self.context, self.capacity)
        while low < high:
            middle = (low + high) // 2
            if drawn < self.wheel[middle]:
                high = middle
            else:
                low = middle + 1
        return low

    cdef void cross(self, double* a, double* b) noexcept nogil:
        cdef Py_ssize_t j, dim = self.context.dim
        if uniform(self.context) < self.crossover_rate:
            for j in range(1 + below(self.context, dim - 1), dim):
                a[j], b[j] = b[j], a[j]

    cdef void mutate(self, double* x) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.context.dim):
            if uniform(self.context) < self.mutation_rate:
                x[j] = self.context.lower[j] + uniform(self.context) * self.context.width[j]
                x[j] = min(x[j], self.context.upper[j])

    cdef Py_ssize_t propose(self) noexcept nogil:
        cdef Py_ssize_t i, size = self.capacity, stride = self.context.stride
        cdef double* child
        if self.generation == 0:
            self.context.control_epsilon(self.context.status.budget, False)
            for i in range(size):
                self.context.scatter(self.children + i * stride)
            return size
        scale_fitness(self.context, self.scores, size, self.wheel, self.order)
        for i in range(1, size):
            self.wheel[i] += self.wheel[i - 1]
        for i in range(size):
            child = self.children + i * stride
            memcpy(child, self.parents + self.spin() * stride, stride * sizeof(double))
            if i % 2:
                self.cross(child - stride, child)
        for i in range(size):
            self.mutate(self.children + i * stride)
        return size

    cdef double* points(self) noexcept nogil:
        return self.children

    cdef void adopt(self, Py_ssize_t place, const double* point, Score score) noexcept nogil:
        self.elite.offer(point, score, self.context.epsilon)

    cdef void update(self, const Score* scores) noexcept nogil:
        """If no child beats the best point so far, that replaces the worst child."""
        cdef Py_ssize_t size = self.capacity, stride = self.context.stride
        cdef double epsilon = self.context.epsilon
        cdef Py_ssize_t best = best_of(scores, size, 0, epsilon)
        cdef Py_ssize_t worst = worst_of(scores, size, epsilon)
        memcpy(self.parents, self.children, size * stride * sizeof(double))
        memcpy(self.scores, scores, size * sizeof(Score))
        if not self.elite.offer(self.children + best * stride, scores[best], epsilon):
            memcpy(self.parents + worst * stride, self.elite.point, stride * sizeof(double))
            self.scores[worst] = self.elite.score[0]
        self.generation += 1
