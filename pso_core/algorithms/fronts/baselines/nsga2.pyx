"""Deb, Pratap, Agarwal and Meyarivan, "A Fast and Elitist Multiobjective Genetic Algorithm"."""
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from pso_core.algorithms.fronts.front_search cimport (
    DOMINATED, DOMINATES, FrontSearch, Relation, constrained_relation,
)
from pso_core.algorithms.fronts.variation cimport cross, mutate
from pso_core.engine.context cimport Context, below, uniform
from pso_core.engine.score cimport Score, ahead, rank

from pso_core.algorithms.options import Number, Whole


cdef class NSGA2(FrontSearch):
    """Parents come first in its arrays, and children behind them until they are as many."""

    SAVED = ("parents", "count")
    cdef Py_ssize_t size
    cdef double crossover, crossover_index, mutation_index
    cdef double* members
    cdef double* values
    cdef double* violations
    cdef Score* standing    # less the crowding distance, and the number of its front
    cdef double* distances
    cdef double* spare
    cdef Score* keys
    cdef int64_t* dominators
    cdef int64_t* rows
    cdef int64_t* order
    cdef public int64_t parents
    cdef public int64_t count

    @staticmethod
    def options(name):
        return [
            Whole("swarm_size", 100, "size of the population", 2, 10_000),
            Number("crossover", 0.9, "chance that a child has two parents", 0, 1),
            Number("crossover_index", 15, "larger keeps children nearer their parents", 0, 100),
            Number("mutation_index", 20, "larger makes mutations smaller", 0, 100),
        ]

    def __init__(self, Context context, name, options):
        self.size = size = options["swarm_size"]
        FrontSearch.__init__(self, context, size, 0)
        self.crossover, self.crossover_index = options["crossover"], options["crossover_index"]
        self.mutation_index = options["mutation_index"]
        self.members = self.reals("members", 2 * size * context.stride)
        self.values = self.reals("values", 2 * size * self.objectives)
        self.violations = self.reals("violations", 2 * size)
        self.standing = <Score*>self.reals("standing", 4 * size)
        self.distances, self.keys = self.reals(None, 2 * size), <Score*>self.reals(None, 4 * size)
        self.spare = self.reals(None, size * max(context.stride, self.objectives))
        self.dominators, self.rows = self.integers(None, 2 * size), self.integers(None, 2 * size)
        self.order = self.integers(None, 4 * size)
        context.control_epsilon(context.status.budget // 2, True)

    def ranges(self):
        return {"parents": (0, self.size), "count": (self.parents, self.parents + self.size - 1)}

    cdef const double* tournament(self) noexcept nogil:
        cdef Py_ssize_t a = below(self.context, self.parents), b = below(self.context, self.parents)
        a = b if ahead(self.standing[b], self.standing[a], -1) else a
        return self.members + a * self.context.stride

    cdef void make(self, double* point, double* note) noexcept nogil:
        if not self.parents:
            self.context.scatter(point)
            return
        memcpy(point, self.tournament(), self.context.stride * sizeof(double))
        if uniform(self.context) < self.crossover:
            cross(self.context, point, self.tournament(), self.crossover_index)
        mutate(self.context, point, self.mutation_index)

    cdef void take(self, const double* point, const double* values, double violation,
                   const double* note) noexcept nogil:
        cdef Py_ssize_t stride = self.context.stride, m = self.objectives
        if not values:
            return
        memcpy(self.members + self.count * stride, point, stride * sizeof(double))
        memcpy(self.values + self.count * m, values, m * sizeof(double))
        self.violations[self.count] = violation
        self.count += 1
        if self.count == self.parents + self.size:
            self.sort_into_fronts()
            rank(self.order, self.standing, self.count, -1)
            self.keep_first(self.members, stride)
            self.keep_first(self.values, m)
            self.keep_first(self.violations, 1)
            self.keep_first(<double*>self.standing, 2)
            self.parents = self.count = self.size

    cdef void keep_first(self, double* rows, Py_ssize_t width) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            memcpy(self.spare + i * width, rows + self.order[i] * width, width * sizeof(double))
        memcpy(rows, self.spare, self.size * width * sizeof(double))

    cdef Relation compare(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        cdef Py_ssize_t m = self.objectives
        return constrained_relation(
            self.values + a * m, self.violations[a], self.values + b * m, self.violations[b], m,
            self.context.epsilon,
        )

    cdef void sort_into_fronts(self) noexcept nogil:
        """As many fronts as fill the population. Those behind them stand last."""
        cdef Py_ssize_t a, b, i, length, placed = 0, number = 0
        cdef Relation found
        for a in range(self.count):
            self.dominators[a], self.standing[a] = 0, Score(0, INFINITY)
            for b in range(a):
                found = self.compare(a, b)
                self.dominators[a] += found == DOMINATED
                self.dominators[b] += found == DOMINATES
        while placed < self.size and number < self.count:
            length = 0
            for a in range(self.count):
                if self.dominators[a] == 0:
                    self.rows[length], self.dominators[a], length = a, -1, length + 1
            crowding_distances(
                self.values, self.objectives, self.rows, length, self.distances, self.keys,
                self.order,
            )
            placed += length
            for i in range(length):
                a = self.rows[i]
                self.standing[a] = Score(-self.distances[a], number)
                for b in range(self.count if placed < self.size else 0):
                    if self.dominators[b] > 0:
                        self.dominators[b] -= self.compare(a, b) == DOMINATES
            number += 1
