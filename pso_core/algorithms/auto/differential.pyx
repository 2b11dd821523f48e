"""Differential evolution with a success history and a shrinking population.

Tanabe and Fukunaga, "Improving the Search Performance of SHADE Using Linear Population Size
Reduction"; the weights over time are from Brest, Maucec and Boskovic, "Single objective
real-parameter optimization: Algorithm jSO". Successes count alike, so that scale plays no part.
"""
from libc.math cimport M_PI
from libc.string cimport memcpy

from pso_core.algorithms.episode cimport Episode, within_tolfun
from pso_core.engine.context cimport (
    Context, below, choice_at, normal, other_choice, other_than, tried, uniform,
)
from pso_core.engine.score cimport ahead, failure, sort_order
from pso_core.kernels.dispatch cimport kernels
from pso_core.kernels.simd cimport clip, vcos, vsin
from pso_core.kernels.table cimport Cross


cdef enum:
    MEMORY = 5
    LAST_SIZE = 5


cdef class LSHADE(Episode):
    SAVED = ("size", "first_size", "generation", "began", "span", "archived")

    def __init__(self, Context context, Py_ssize_t capacity, Incumbent incumbent,
                 Polytope polytope):
        Episode.__init__(self, context, capacity)
        self.incumbent, self.polytope = incumbent, polytope
        self.members = self.reals("members", capacity * context.stride)
        self.archive = self.reals("archive", capacity * context.stride)
        self.scores = <Score*>self.reals("scores", 2 * capacity)
        self.order = self.integers("order", 2 * capacity, capacity)
        self.memory = self.reals("memory", 2 * MEMORY)
        self.trial_rates = self.reals("trial_rates", 2 * capacity)
        self.draws = self.reals(None, context.stride)

    def ranges(self):
        sizes = dict.fromkeys(("size", "first_size"), (LAST_SIZE * bool(self.span), self.capacity))
        return {**sizes, "archived": (0, self.capacity)}

    cdef void launch(self, Py_ssize_t size, int64_t span) noexcept nogil:
        cdef Py_ssize_t k
        self.size = self.first_size = min(max(size, <Py_ssize_t>LAST_SIZE), self.capacity)
        self.finished, self.generation, self.archived = False, 0, 0
        self.began, self.span = tried(self.context), span
        for k in range(self.size):
            self.order[k], self.scores[k] = k, failure()
        for k in range(MEMORY):
            self.memory[2 * k], self.memory[2 * k + 1] = 0.5, 0.8
        # The last pair never learns, so that long steps keep being tried.
        self.memory[2 * MEMORY - 2] = self.memory[2 * MEMORY - 1] = 0.9
        self.context.control_epsilon(3 * span // 4, True)

    cdef double progress(self) noexcept nogil:
        return clip((tried(self.context) - self.began) / <double>self.span, 0, 1)

    cdef void breed(self, Py_ssize_t place) noexcept nogil:
        """current-to-pbest/1 with an archive, and binomial crossover."""
        cdef Py_ssize_t stride = self.context.stride, size = self.size
        cdef const double* remembered = self.memory + 2 * below(self.context, MEMORY)
        cdef double crossover = clip(remembered[1] + 0.1 * normal(self.context), 0, 1)
        cdef double weight = 0, angle, progress = self.progress()
        cdef double greed = 0.7 if progress < 0.2 else 0.8 if progress < 0.4 else 1.2
        while weight <= 0:
            angle = M_PI * (uniform(self.context) - 0.5)
            weight = min(remembered[0] + 0.1 * vsin(angle) / vcos(angle), 1.0)
        if progress < 0.6:
            weight = min(weight, 0.7)
        self.trial_rates[2 * place], self.trial_rates[2 * place + 1] = weight, crossover

        cdef Py_ssize_t first = other_than(self.context, place, size)
        cdef Py_ssize_t second = other_than(self.context, first, size + self.archived)
        cdef Py_ssize_t elite = below(self.context, max(2, size // 5))
        cdef const double* x = self.members + self.order[place] * stride
        cdef const double* a = self.members + self.order[first] * stride
        cdef const double* b = self.archive + (second - size) * stride
        cdef const double* good = self.members + self.order[elite] * stride
        cdef double* trial = self.batch + place * stride
        if second < size:
            b = self.members + self.order[second] * stride
        kernels.fill_uniform(self.context.lanes, self.draws, stride)
        self.draws[below(self.context, self.context.dim)] = -1
        cdef Cross parents = Cross(x, good, a, b, self.draws, weight, greed, crossover)
        kernels.cross(trial, &parents, self.context.lower, self.context.upper, stride)
        cdef Py_ssize_t j
        for j in range(self.context.dim if self.context.has_choices else 0):
            if self.context.choices[j] and self.draws[j] < crossover:
                trial[j] = self.inherit_choice(j, &parents)
        if self.polytope is not None:
            self.polytope.repair(trial, x)

    cdef double inherit_choice(self, Py_ssize_t j, const Cross* parents) noexcept nogil:
        """Choices have no differences. The weights become the chances of taking another's."""
        cdef double draw = uniform(self.context), a = parents.a[j]
        if choice_at(self.context, j, a) != choice_at(self.context, j, parents.b[j]):
            if draw < parents.weight:
                return a if draw > 0.5 * parents.weight else other_choice(self.context, j, a)
        return parents.good[j] if uniform(self.context) < parents.weight else parents.x[j]

    cdef Py_ssize_t propose(self) noexcept nogil:
        cdef Py_ssize_t place
        for place in range(self.size):
            if self.generation:
                self.breed(place)
            else:
                self.context.scatter(self.batch + place * self.context.stride)
        return self.size

    cdef void retire(self, const double* member) noexcept nogil:
        cdef Py_ssize_t place = self.archived, stride = self.context.stride
        if place >= self.size:
            place = below(self.context, self.size)
        self.archived = min(self.archived + 1, self.size)
        memcpy(self.archive + place * stride, member, stride * sizeof(double))

    cdef void update(self, const Score* scores) noexcept nogil:
        cdef Py_ssize_t place, member, k, stride = self.context.stride
        cdef double epsilon = self.context.epsilon, left = 1 - self.progress()
        cdef double[2] sums = [0, 0]
        cdef double[2] squares = [0, 0]
        for place in range(self.size):
            member = self.order[place]
            if ahead(self.scores[member], scores[place], epsilon):
                continue
            if self.generation and ahead(scores[place], self.scores[member], epsilon):
                for k in range(2):
                    sums[k] += self.trial_rates[2 * place + k]
                    squares[k] += self.trial_rates[2 * place + k] * self.trial_rates[2 * place + k]
                self.retire(self.members + member * stride)
            self.scores[member] = scores[place]
            memcpy(
                self.members + member * stride, self.batch + place * stride, stride * sizeof(double)
            )
        for k in range(2):
            if sums[k] > 0:     # Lehmer means
                self.memory[2 * (self.generation % (MEMORY - 1)) + k] = squares[k] / sums[k]
        self.generation += 1
        sort_order(self.order, self.scores, self.size, epsilon)
        self.size = LAST_SIZE + <int64_t>(left * (self.first_size - LAST_SIZE))
        self.finished = left <= 0 or epsilon == 0 and within_tolfun(
            self.scores[self.order[0]], self.scores[self.order[self.size - 1]],
            self.incumbent.score[0], 1e-3,
        )
