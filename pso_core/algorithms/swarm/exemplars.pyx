"""Per-coordinate exemplars, shared by CLPSO and FLPSO."""
from libc.string cimport memcpy

from pso_core.algorithms.swarm.swarm cimport Swarm
from pso_core.engine.context cimport below, other_than
from pso_core.engine.score cimport ahead
from pso_core.kernels.dispatch cimport kernels
from pso_core.kernels.simd cimport vexp


cdef class Learner(Swarm):
    def __init__(self, context, name, options, extra_points=0):
        Swarm.__init__(self, context, name, options, extra_points)
        cdef Py_ssize_t k, cells = self.size * self.stride
        self.arena.pulls = 1
        self.borrowed = self.integers("borrowed", self.size, context.dim + 1)
        self.coordinates = self.integers("coordinates", cells, self.stride)
        self.lenders = self.integers("lenders", cells, self.size)
        self.targets = self.reals(None, cells)
        self.draws = self.reals(None, self.stride)
        self.live = self.copy_of([1] * context.dim)
        self.chance = self.reals(None, self.size)
        for k in range(self.size):
            self.chance[k] = 0.05 + 0.45 * (vexp(10.0 * k / (self.size - 1)) - 1) / (vexp(10) - 1)

    cdef void respawn(self, Py_ssize_t i) noexcept nogil:
        Swarm.respawn(self, i)
        self.borrowed[i] = 0

    cdef Py_ssize_t tournament(self, Py_ssize_t i) noexcept nogil:
        """The better of two other particles."""
        cdef Py_ssize_t a = other_than(self.context, i, self.size)
        cdef Py_ssize_t b = other_than(self.context, i, self.size)
        return b if ahead(self.best_score[b], self.best_score[a], self.context.epsilon) else a

    cdef void choose_exemplars(self, Py_ssize_t i, double chance) noexcept nogil:
        """Borrow each coordinate with this chance, and at least one."""
        cdef int64_t* coordinates = self.coordinates + i * self.stride
        cdef Py_ssize_t k, count
        kernels.fill_uniform(self.context.lanes, self.draws, self.stride)
        count = kernels.find_below(self.draws, self.live, chance, self.stride, coordinates)
        if count == 0:
            coordinates[0], count = below(self.context, self.context.dim), 1
        for k in range(count):
            self.lenders[i * self.stride + k] = self.tournament(i)
        self.borrowed[i] = count

    cdef void aim(self, Py_ssize_t i, double w, double c) noexcept nogil:
        cdef Py_ssize_t k, j, row = i * self.stride
        memcpy(self.targets + row, self.best + row, self.stride * sizeof(double))
        for k in range(row, row + self.borrowed[i]):
            j = self.coordinates[k]
            self.targets[row + j] = self.best[self.lenders[k] * self.stride + j]
        self.moves[i].inertia, self.moves[i].weight[0] = w, c
        self.moves[i].target[0] = self.targets + row
