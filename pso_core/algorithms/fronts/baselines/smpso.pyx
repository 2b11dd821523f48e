"""Nebro, Durillo, Garcia-Nieto, Coello Coello, Luna and Alba, "SMPSO: A New PSO-based
Metaheuristic for Multi-objective Optimization".
"""
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from pso_core.algorithms.fronts.front_search cimport DOMINATED, FrontSearch, constrained_relation
from pso_core.algorithms.fronts.variation cimport mutate
from pso_core.engine.context cimport Context, uniform
from pso_core.kernels.simd cimport clip

from pso_core.algorithms.options import LARGEST_SWARM, Number, Whole

cdef double MUTATION_INDEX = 20
# Every such particle is mutated.
cdef Py_ssize_t MUTATED = 6


cdef class SMPSO(FrontSearch):
    SAVED = ("turn",)
    cdef Py_ssize_t size
    cdef double inertia
    cdef Leaders leaders
    cdef double* position
    cdef double* velocity
    cdef double* best
    cdef double* best_values
    cdef double* best_violation     # infinite until the particle has a result
    cdef public int64_t turn

    @staticmethod
    def options(name):
        return [
            Whole("swarm_size", 100, "number of particles", 2, LARGEST_SWARM),
            Whole("leaders", 100, "most points that lead the swarm", 2, 10_000),
            Number("w", 0.1, "inertia", -100, 100),
        ]

    def __init__(self, Context context, name, options):
        self.size = size = options["swarm_size"]
        FrontSearch.__init__(self, context, size, 1)
        self.inertia = options["w"]
        self.leaders = self.parts["leaders"] = Leaders(context, options["leaders"])
        self.position = self.reals("position", size * context.stride)
        self.velocity = self.reals("velocity", size * context.stride)
        self.best = self.reals("best", size * context.stride)
        self.best_values = self.reals("best_values", size * self.objectives)
        self.best_violation = self.reals("best_violation", size)
        self.arrays["best_violation"][:] = INFINITY
        context.control_epsilon(context.status.budget // 2, True)

    def ranges(self):
        return {"turn": (0, self.size - 1)}

    cdef void make(self, double* point, double* note) noexcept nogil:
        cdef Py_ssize_t i = self.turn, stride = self.context.stride
        cdef double* x = self.position + i * stride
        note[0], self.turn = i, (i + 1) % self.size
        if self.best_violation[i] == INFINITY or not self.leaders.count:
            self.context.scatter(x)
        else:
            self.fly(x, self.velocity + i * stride, self.best + i * stride, self.leaders.pick())
            if i % MUTATED == 0:
                mutate(self.context, x, MUTATION_INDEX)
        memcpy(point, x, stride * sizeof(double))

    cdef void fly(self, double* x, double* v, const double* own,
                  const double* leader) noexcept nogil:
        """Eqs. 2 to 6. As the authors have it, the constriction is negative where c1 + c2 > 4."""
        cdef Py_ssize_t j
        cdef const double* lower = self.context.lower
        cdef const double* upper = self.context.upper
        cdef const double* width = self.context.width
        cdef double c1 = 1.5 + uniform(self.context), c2 = 1.5 + uniform(self.context)
        cdef double phi = c1 + c2, step, free
        cdef double chi = 2 / (2 - phi - sqrt(phi * phi - 4 * phi)) if phi > 4 else 1
        cdef double kept = chi * self.inertia
        c1, c2 = chi * c1 * uniform(self.context), chi * c2 * uniform(self.context)
        for j in range(self.context.stride):
            step = kept * v[j] + c1 * (own[j] - x[j]) + c2 * (leader[j] - x[j])
            step = clip(step, -0.5 * width[j], 0.5 * width[j])
            # Tiny steps would decay into subnormal numbers, which are slow.
            step = step if abs(step) > 1e-140 * width[j] else 0
            free = x[j] + step
            x[j] = clip(free, lower[j], upper[j])
            v[j] = step if x[j] == free else -step

    cdef void take(self, const double* point, const double* values, double violation,
                   const double* note) noexcept nogil:
        cdef Py_ssize_t i, m = self.objectives, stride = self.context.stride
        if not values:
            return
        self.leaders.offer(point, values, violation)
        if not (note != NULL and 0 <= note[0] < self.size):
            return
        i = <Py_ssize_t>note[0]
        if DOMINATED != constrained_relation(
            values, violation, self.best_values + i * m, self.best_violation[i], m,
            self.context.epsilon,
        ):
            memcpy(self.best + i * stride, point, stride * sizeof(double))
            memcpy(self.best_values + i * m, values, m * sizeof(double))
            self.best_violation[i] = violation
