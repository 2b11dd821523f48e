"""What CMA-ES draws choices with no order from: a chance for each value, in place of a Gaussian.

After Hamano, Saito, Nomura, Uchida and Shirakawa, "CatCMA: Stochastic Optimization for
Mixed-Category Problems", but with a fixed rate of learning.
"""
from libc.math cimport sqrt

from pso_core.engine.context cimport Context, choice_at, uniform
from pso_core.engine.state cimport Stateful

# The rate is this times the root of mu_eff over the number of values.
cdef double RATE = 0.5
# About this share of the samples always differs from the likeliest values.
cdef double LEAST_CHANGE = 0.25
# From this first step, as a share of the box, a run begins with all values equally likely.
cdef double BLIND_SIGMA = 0.2


cdef class Chances(Stateful):
    def __init__(self, Context context):
        Stateful.__init__(self, context.allowance)
        counts = [context.choices[j] for j in range(context.dim) if context.choices[j]]
        self.context, self.count = context, sum(counts)
        self.least_change = LEAST_CHANGE / len(counts)
        self.chances = self.reals("chances", int(self.count))

    cdef void launch(self, const double* start, double sigma) noexcept nogil:
        cdef Py_ssize_t j, k, count
        cdef double* chances = self.chances
        cdef double blind = min(sigma / BLIND_SIGMA, 1.0)
        for j in range(self.context.dim):
            count = <Py_ssize_t>self.context.choices[j]
            for k in range(count):
                chances[k] = blind / count
            if count:
                chances[choice_at(self.context, j, start[j])] += 1 - blind
            chances += count

    cdef void draw(self, double* point) noexcept nogil:
        cdef Py_ssize_t j, k, count
        cdef const double* chances = self.chances
        cdef double left
        for j in range(self.context.dim):
            count = <Py_ssize_t>self.context.choices[j]
            left = uniform(self.context) if count else 0
            for k in range(count):
                point[j] = k
                left -= (1 - self.least_change) * chances[k] + self.least_change / count
                if left < 0:
                    break
            chances += count

    cdef void learn(self, const double* points, const int64_t* order, const double* weights,
                    double mu_eff) noexcept nogil:
        """From the points that have positive weights, which sum to 1 and come first in `order`."""
        cdef Py_ssize_t j, k, count, value, stride = self.context.stride
        cdef double* chances = self.chances
        cdef double rate = min(RATE * sqrt(mu_eff / self.count), 0.5)
        for j in range(self.context.dim):
            count = <Py_ssize_t>self.context.choices[j]
            for k in range(count):
                chances[k] *= 1 - rate
            k = 0
            while count and weights[k] > 0:
                value = choice_at(self.context, j, points[order[k] * stride + j])
                chances[value] += rate * weights[k]
                k += 1
            chances += count

    cdef void lay_likeliest(self, double* point) noexcept nogil:
        cdef Py_ssize_t j, k, best
        cdef const double* chances = self.chances
        for j in range(self.context.dim):
            best = 0
            for k in range(<Py_ssize_t>self.context.choices[j]):
                point[j] = best = k if chances[k] > chances[best] else best
            chances += <Py_ssize_t>self.context.choices[j]
