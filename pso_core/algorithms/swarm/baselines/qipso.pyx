"""Pant, Radha and Singh, "A new particle swarm optimization with quadratic interpolation"."""
from libc.math cimport INFINITY, fabs

from pso_core.algorithms.swarm.fitness cimport worst_of
from pso_core.engine.context cimport other_than
from pso_core.engine.score cimport Score, ahead
from pso_core.kernels.simd cimport clip

from pso_core.algorithms.options import swarm_options


cdef class QIPSO(ProbingSwarm):
    @staticmethod
    def options(name):
        return swarm_options(50, (0.9, 0.4), c1=2, c2=2)

    cdef double height(self, Py_ssize_t i) noexcept nogil:
        """f(x_i) - f(g). Values alone do not order a constrained swarm, so there f is the rank."""
        cdef Py_ssize_t k, rank = 1
        if not self.context.status.constrained:
            return self.score[i].value - self.best_score[self.leader].value
        for k in range(self.size):
            rank += ahead(self.score[k], self.score[i], self.context.epsilon)
        return rank

    cdef bint lay_probe(self) noexcept nogil:
        """In each coordinate, the vertex of the parabola through g and two other particles."""
        if self.size < 3:
            return False
        cdef Py_ssize_t j, first = other_than(self.context, self.leader, self.size)
        cdef Py_ssize_t second = first
        while second == first:
            second = other_than(self.context, self.leader, self.size)
        cdef double height_b = self.height(first), height_c = self.height(second), b, c, vertex
        cdef const double* g = self.best + self.leader * self.stride
        for j in range(self.context.dim):
            b = self.position[first * self.stride + j] - g[j]
            c = self.position[second * self.stride + j] - g[j]
            vertex = g[j] + (c * c * height_b - b * b * height_c) / (
                2 * (c * height_b - b * height_c)
            )
            vertex = vertex if fabs(vertex) < INFINITY else g[j]
            self.probe[j] = clip(vertex, self.context.lower[j], self.context.upper[j])
        return True

    cdef void take_probe(self, Score score) noexcept nogil:
        cdef Py_ssize_t worst = worst_of(self.score, self.size, self.context.epsilon)
        if ahead(score, self.score[worst], self.context.epsilon):
            self.move_to_probe(worst, score)
