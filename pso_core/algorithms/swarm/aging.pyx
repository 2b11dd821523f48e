"""Jiang, Wang and Li, "Particle Swarm Optimizer with Aging Operator for Multimodal Function
Optimization"."""
from libc.math cimport ceil
from libc.stdint cimport int64_t

from pso_core.algorithms.swarm.swarm cimport Swarm
from pso_core.engine.context cimport below, normal, other_than, uniform
from pso_core.engine.score cimport Score, best_of, rank
from pso_core.kernels.dispatch cimport kernels

from pso_core.algorithms.options import Number, OneOf, Whole, swarm_options


# Each variant adds one operator to the one before.
cdef enum:
    AGE_TOPOLOGY = 1
    HYPERMUTATION = 2
    AGE_INERTIA = 3

cdef enum:
    GAUSSIAN
    DIFFERENCE
    CENTRE


STAGES = ("psoa", "psoa1", "psoa2", "psoa3")
MUTATIONS = ("gaussian", "difference", "centre")


cdef class PSOA(Swarm):
    cdef int stage
    cdef int mutation
    cdef bint per_particle
    cdef double rate
    cdef int64_t max_age
    cdef Py_ssize_t degree
    cdef int64_t* neighbours
    cdef int64_t* order
    cdef Score* ages
    cdef int64_t* is_new

    @staticmethod
    def options(name):
        declared = [
            *swarm_options(40, 0.729, c1=1.49445, c2=1.49445),
            Whole("max_age", 19, "steps without gain before replacement (tau)", 1, 1_000_000),
        ]
        if STAGES.index(name) >= AGE_TOPOLOGY:
            declared.append(Whole("neighbours", 3, "neighbours of a particle (K)", 1, 100))
        if STAGES.index(name) >= HYPERMUTATION:
            declared += [
                OneOf("mutation", "gaussian", "centre is biased: for reproduction only", MUTATIONS),
                OneOf("scope", "swarm", "what mutation_rate applies to", ("swarm", "particle")),
                Number("mutation_rate", 0.2, "chance of a mutation in a step (Pm)", 0, 1),
            ]
        return declared

    def __init__(self, context, name, options):
        Swarm.__init__(self, context, name, options)
        self.stage, self.max_age = STAGES.index(name), options["max_age"]
        self.degree = options.get("neighbours", 0)
        if self.stage >= HYPERMUTATION:
            self.mutation = MUTATIONS.index(options["mutation"])
            self.per_particle, self.rate = options["scope"] == "particle", options["mutation_rate"]
        self.neighbours = self.integers("neighbours", self.size * self.degree, self.size)
        self.order = self.integers(None, 2 * self.size)
        self.ages = <Score*>self.reals(None, 2 * self.size)
        self.is_new = self.integers(None, self.size)

    cdef void draw_neighbours(self, Py_ssize_t place, Py_ssize_t peers) noexcept nogil:
        """Draw without replacement from the first `peers` places by age, but for its own."""
        cdef int64_t* chosen = self.neighbours + self.order[place] * self.degree
        cdef Py_ssize_t earlier, k = 0
        while k < self.degree:
            if peers <= self.degree:
                chosen[k] = self.leader
            else:
                chosen[k] = self.order[other_than(self.context, place, peers)]
                for earlier in range(k):
                    if chosen[earlier] == chosen[k]:
                        k -= 1
                        break
            k += 1

    cdef void rewire(self) noexcept nogil:
        """A particle's neighbours are no older than it is."""
        cdef Py_ssize_t place, peers = 0
        for place in range(self.size):
            self.ages[place].value = self.age[place]
        rank(self.order, self.ages, self.size, 0)
        for place in range(self.size):
            while peers < self.size and self.age[self.order[peers]] <= self.age[self.order[place]]:
                peers += 1
            self.draw_neighbours(place, peers)

    cdef void steer(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef bint due = self.steps % self.max_age == 0
        cdef double fading = 1 / (self.max_age + 1.0)
        for i in range(self.size):
            self.is_new[i] = due and self.age[i] > self.max_age
            if self.is_new[i]:
                self.respawn(i)
        if due:
            self.leader = best_of(self.best_score, self.size, self.leader, self.context.epsilon)
        Swarm.steer(self)
        if self.stage < AGE_TOPOLOGY:
            return
        if due or self.steps == 1:
            self.rewire()
        for i in range(self.size):
            self.follow_best_of(i, self.neighbours + i * self.degree, self.degree)
            if self.stage >= AGE_INERTIA:
                self.moves[i].inertia *= max(0.0, 1 - self.age[i] * fading)    # Eq. 7

    cdef void hypermutate(self, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t k, j, dim = self.context.dim, length = dim // 2
        cdef Py_ssize_t first = below(self.context, dim), a = below(self.context, self.size)
        cdef Py_ssize_t b = other_than(self.context, a, self.size)
        cdef double* x = self.position + i * self.stride
        cdef double z, centre
        if self.age[i] <= self.max_age:     # Eq. 6
            length = <Py_ssize_t>ceil(1 + (0.5 * dim - 2) * self.age[i] / (self.max_age + 1))
        for k in range(max(1, min(length, dim // 2))):
            j, z = (first + k) % dim, normal(self.context)
            if self.mutation == GAUSSIAN:
                x[j] += 0.3 * z * self.context.width[j]
            elif self.mutation == DIFFERENCE:
                x[j] += 0.5 * z * (self.best[a * self.stride + j] - self.best[b * self.stride + j])
            else:
                centre = self.context.lower[j] + 0.5 * self.context.width[j]
                x[j] = centre + 0.1 * z * (x[j] - centre)
        kernels.confine(&self.arena, x, self.velocity + i * self.stride)

    cdef void perturb(self) noexcept nogil:
        cdef Py_ssize_t i
        if self.stage >= HYPERMUTATION:
            for i in range(self.size if self.per_particle else 1):
                if uniform(self.context) < self.rate:
                    self.hypermutate(i if self.per_particle else below(self.context, self.size))
        # A newcomer sits the move out: its point in this batch is a fresh random one.
        for i in range(self.size):
            if self.is_new[i]:
                self.respawn(i)
