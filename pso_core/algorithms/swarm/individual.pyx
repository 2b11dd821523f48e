"""Cai, Cui, Zeng and Tan, "Individual Parameter Selection Strategy for Particle Swarm
Optimization".

One coefficient differs by particle: end + (start - end) * ceiling(progress) * factor(score).
"""
from libc.stdint cimport int64_t

from pso_core.algorithms.swarm.swarm cimport Ramp, Swarm
from pso_core.engine.context cimport below, uniform
from pso_core.engine.score cimport rank
from pso_core.kernels.simd cimport vexp, vpow

from pso_core.algorithms.options import Switch, Whole, swarm_options


cdef enum Coefficient:
    INERTIA
    COGNITIVE
    SOCIAL

cdef enum Factor:
    WEAKNESS            # (1 - s^k1)^k2
    ROULETTE
    TOURNAMENT
    STRENGTH            # s
    PAST_STRENGTH       # s of the personal best

cdef enum Ceiling:
    LINEAR
    CONCAVE
    CONVEX
    HYPERBOLIC
    EXPONENTIAL


PRESETS = {
    "iiwss1": (INERTIA, WEAKNESS, LINEAR),
    "iiwss2": (INERTIA, ROULETTE, LINEAR),
    "iiwss3": (INERTIA, TOURNAMENT, LINEAR),
    **dict.fromkeys(("inliwss1", "inliwss2", "inliwss3", "inliwss4"), (INERTIA, WEAKNESS, LINEAR)),
    "ilcss1": (COGNITIVE, PAST_STRENGTH, LINEAR),
    "ilcss2": (COGNITIVE, WEAKNESS, LINEAR),
    "ilsss": (SOCIAL, STRENGTH, LINEAR),
    "inlsss1": (SOCIAL, STRENGTH, CONCAVE),
    "inlsss2": (SOCIAL, STRENGTH, CONVEX),
    "inlsss3": (SOCIAL, STRENGTH, HYPERBOLIC),
    "inlsss4": (SOCIAL, STRENGTH, EXPONENTIAL),
}
EXPONENTS = {"inliwss1": (1, 1), "inliwss2": (2, 1), "inliwss3": (1, 2), "inliwss4": (2, 5)}


cdef inline double power(double base, int exponent) noexcept nogil:
    cdef double result = base
    cdef int _k
    for _k in range(1, exponent):
        result *= base
    return result


cdef double ceiling_at(Ceiling ceiling, double u) noexcept nogil:
    """The paper's bound on the coefficient (Eqs. 22 to 26), less its floor of 1."""
    if ceiling == CONCAVE:
        return 1 - u * u
    if ceiling == CONVEX:
        return (1 - u) * (1 - u)
    if ceiling == HYPERBOLIC:
        return vpow(2, 1 / (1 + 10 * u)) - 1
    if ceiling == EXPONENTIAL:
        return 2 * vexp(-u) - 1
    return 1 - u


cdef class Individual(Swarm):
    cdef Coefficient varied
    cdef Factor factor
    cdef Ceiling ceiling
    cdef int k1
    cdef int k2
    cdef bint mutates
    cdef double* fitness
    cdef int64_t* order

    @staticmethod
    def options(name):
        varied = PRESETS[name][0]
        pulls = {"c1": 2.0, "c2": 2.0}
        if varied != INERTIA:
            pulls["c1" if varied == COGNITIVE else "c2"] = (2.0, 1.0)
        declared = swarm_options(100, (0.9, 0.4), **pulls)
        declared.append(
            Switch("mutation", not name.startswith("iiwss"), "redraw one velocity entry a step")
        )
        for option, default in zip(("k1", "k2"), EXPONENTS.get(name, ())):
            declared.append(Whole(option, default, "exponent in (1 - score^k1)^k2", 1, 100))
        return declared

    def __init__(self, context, name, options):
        Swarm.__init__(self, context, name, options)
        self.varied, self.factor, self.ceiling = PRESETS[name]
        self.k1, self.k2 = options.get("k1", 1), options.get("k2", 1)
        self.mutates = options["mutation"]
        self.fitness = self.reals(None, self.size)
        self.order = self.integers(None, 2 * self.size)

    cdef double nearest_fitness(self, double wanted) noexcept nogil:
        """Bisect the ranking, along which fitness falls."""
        cdef Py_ssize_t low = 0, high = self.size - 1, middle
        cdef double above, beneath
        while high - low > 1:
            middle = (low + high) // 2
            if self.fitness[self.order[middle]] > wanted:
                low = middle
            else:
                high = middle
        above, beneath = self.fitness[self.order[low]], self.fitness[self.order[high]]
        return above if above - wanted < wanted - beneath else beneath

    cdef inline double factor_of(self, Py_ssize_t i) noexcept nogil:
        cdef double first, second
        if self.factor == WEAKNESS:
            return power(1 - power(self.fitness[i], self.k1), self.k2)
        if self.factor == ROULETTE:
            return 1 - self.nearest_fitness(uniform(self.context))
        if self.factor == TOURNAMENT:
            first = self.fitness[below(self.context, self.size)]
            second = self.fitness[below(self.context, self.size)]
            return 1 - max(first, second)
        return self.fitness[i]

    cdef void steer(self) noexcept nogil:
        cdef Ramp ends = (
            self.w if self.varied == INERTIA else self.c1 if self.varied == COGNITIVE else self.c2
        )
        cdef double room = (ends.start - ends.end) * ceiling_at(self.ceiling, self.progress())
        cdef double value
        cdef Py_ssize_t i
        Swarm.steer(self)
        self.relative_fitness(
            self.best_score if self.factor == PAST_STRENGTH else self.score, self.fitness,
            self.order,
        )
        if self.factor == ROULETTE:
            rank(self.order, self.score, self.size, self.context.epsilon)
        for i in range(self.size):
            value = ends.end + room * self.factor_of(i)
            if self.varied == INERTIA:
                self.moves[i].inertia = value
            else:
                self.moves[i].weight[self.varied == SOCIAL] = value

    cdef void perturb(self) noexcept nogil:
        # Eq. 18. The position stays, so the kick acts in the next move.
        cdef Py_ssize_t i, j
        if self.mutates:
            i = below(self.context, self.size)
            j = below(self.context, self.context.dim)
            self.velocity[i * self.stride + j] = (
                0.5 * (uniform(self.context) - 0.5) * self.context.width[j]
            )
