"""The variation operators with which `auto` makes a child for a front."""
from libc.math cimport sqrt
from libc.string cimport memcpy

from pso_core.algorithms.fronts.variation cimport cross, mutate
from pso_core.engine.context cimport below, other_choice, other_than, uniform
from pso_core.kernels.dispatch cimport kernels
from pso_core.kernels.simd cimport vexp

cdef enum:
    PATHS = 24

# A step in one variable is 0.3 of the box, or less by up to this many powers of e.
cdef double STEP_RANGE = 9
# The share of the variables in a sparse difference, and of plain noise in a learned step.
cdef double SPARSE_SHARE = 0.1
cdef double PLAIN_SHARE = 0.2
# Over the number of variables: the chance that a choice is drawn anew while others move.
cdef double CHOICES_DRAWN = 0.3


cdef inline const double* member(Population members, Py_ssize_t place) noexcept nogil:
    return members.points + members.rows[place] * members.context.stride


cdef class Operators(Stateful):
    SAVED = ("steps_learned", "has_latest")

    def __init__(self, Context context):
        Stateful.__init__(self, context.allowance)
        self.context = context
        self.paths = self.reals("paths", PATHS * context.stride)
        self.latest = self.reals("latest", context.stride)
        self.normals, self.mixture = self.reals(None, context.stride), self.reals(None, PATHS)

    cdef void vary(self, Population members, Py_ssize_t place, Py_ssize_t operator,
                   bint is_isolated, double* child) noexcept nogil:
        """The child may lie outside the box. An isolated population gets no genes from others."""
        cdef Py_ssize_t j
        cdef double sigma = members.sigmas[members.rows[place]]
        cdef const double* mate = member(members, members.tournament())
        memcpy(child, member(members, place), self.context.stride * sizeof(double))
        if operator == CROSSOVER:
            cross(self.context, child, mate, 15)
            mutate(self.context, child, 20)
        elif operator == RECOMBINATION:
            if self.has_latest and not is_isolated and uniform(self.context) < 0.5:
                mate = self.latest
            for j in range(self.context.dim):
                child[j] = mate[j] if uniform(self.context) < 0.5 else child[j]
            j = below(self.context, self.context.dim)
            child[j] += (uniform(self.context) - 0.5) * sigma * self.context.width[j]
        elif operator <= JUMP_IN_ONE:
            self.vary_one(operator, mate, child)
        elif operator <= ALONG_THE_FRONT:
            self.add_difference(members, place, operator, child)
        else:
            self.add_gaussian(sigma, operator == LEARNED, child)
        if self.context.has_choices:
            self.vary_choices(operator, member(members, place), mate, child)

    cdef void vary_choices(self, Py_ssize_t operator, const double* parent, const double* mate,
                           double* child) noexcept nogil:
        """Steps mean nothing among values with no order, so those are inherited or drawn anew."""
        cdef Py_ssize_t j
        cdef bint mixes = operator in (CROSSOVER, RECOMBINATION), is_drawn
        for j in range(self.context.dim):
            if not self.context.choices[j]:
                continue
            is_drawn = uniform(self.context) * self.context.dim < CHOICES_DRAWN
            if operator in (STEP_IN_ONE, JUMP_IN_ONE):
                is_drawn = child[j] != parent[j]
            child[j] = mate[j] if mixes and uniform(self.context) < 0.5 else parent[j]
            child[j] = other_choice(self.context, j, child[j]) if is_drawn else child[j]

    cdef void vary_one(self, Py_ssize_t operator, const double* mate, double* child) noexcept nogil:
        cdef Py_ssize_t k, j = below(self.context, self.context.dim)
        cdef const double* lower = self.context.lower
        cdef const double* width = self.context.width
        cdef double step
        if operator == STEP_IN_ONE:
            step = 0.3 * vexp(-STEP_RANGE * uniform(self.context)) * width[j]
            child[j] += max(step, self.context.cell[j]) * (1 if uniform(self.context) < 0.5 else -1)
        elif uniform(self.context) < 0.3:
            # Variables of one kind, such as a row of thicknesses, often share their best values.
            k = below(self.context, self.context.dim)
            child[j] = lower[j] + width[j] * ((mate[k] - lower[k]) / width[k])
        else:
            # A little beyond the box, so that its walls are tried too.
            child[j] = lower[j] + width[j] * (1.1 * uniform(self.context) - 0.05)

    cdef void add_difference(self, Population members, Py_ssize_t place, Py_ssize_t operator,
                             double* child) noexcept nogil:
        cdef Py_ssize_t j, head, tail, forced = below(self.context, self.context.dim)
        cdef double factor = uniform(self.context)
        if operator == ALONG_THE_FRONT:
            head, tail, factor = members.neighbour(place, 4), place, 0.2 + 0.6 * factor
            factor *= -2 if uniform(self.context) < 0.3 else 1
        elif operator == NEAR_DIFFERENCE:
            head = members.neighbour(place, 10)
            tail, factor = members.neighbour(head, 10), 0.3 + 0.6 * factor
        else:
            head = members.tournament()
            tail = other_than(self.context, head, members.count)
            if operator == FAR_DIFFERENCE:
                factor = 0.1 + 0.8 * factor
            else:
                factor = 0.5 if factor < 0.5 else 1
        cdef const double* a = member(members, head)
        cdef const double* b = member(members, tail)
        for j in range(self.context.dim):
            if operator != SPARSE_DIFFERENCE or j == forced or uniform(self.context) < SPARSE_SHARE:
                child[j] += factor * (a[j] - b[j])

    cdef void add_gaussian(self, double sigma, bint is_learned, double* child) noexcept nogil:
        """A random mixture of the paths has their covariance, with no matrix."""
        cdef Py_ssize_t j, stride = self.context.stride
        cdef Py_ssize_t known = min(self.steps_learned, <int64_t>PATHS)
        kernels.fill_normal(self.context.lanes, self.normals, stride)
        if is_learned and known:
            kernels.fill_normal(self.context.lanes, self.mixture, PATHS)
            kernels.mix_rows(
                self.normals, PLAIN_SHARE * sqrt(known), self.paths, stride, self.mixture, known,
                stride,
            )
            sigma /= sqrt(known)
        for j in range(self.context.dim):
            child[j] += sigma * self.context.width[j] * self.normals[j]

    cdef void note_latest(self, const double* point) noexcept nogil:
        memcpy(self.latest, point, self.context.stride * sizeof(double))
        self.has_latest = True

    cdef void learn(self, const double* step) noexcept nogil:
        cdef Py_ssize_t j
        cdef double* path = self.paths + self.steps_learned % PATHS * self.context.stride
        cdef double squares = 0
        for j in range(self.context.dim):
            squares += step[j] * step[j]
        if squares > 1e-280:
            for j in range(self.context.dim):
                path[j] = step[j] * sqrt(self.context.dim / squares)
            self.steps_learned += 1
