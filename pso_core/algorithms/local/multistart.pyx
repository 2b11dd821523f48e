"""`local`: sequential quadratic programming, from the best start and then from random points.

It alternates between a sample, which is repeated until a point succeeds, and a descent from there.
"""
from libc.math cimport INFINITY

from pso_core.algorithms.agreement cimport Agreement
from pso_core.algorithms.episode cimport Incumbent
from pso_core.algorithms.local.sqp cimport SQP
from pso_core.algorithms.window cimport Window
from pso_core.engine.algorithm cimport Algorithm
from pso_core.engine.context cimport Context
from pso_core.engine.score cimport Score, failure

from pso_core.algorithms.options import LARGEST_SWARM, SIGMA, Whole
from pso_core.engine.abilities import Ability
from pso_core.errors import InputError

TOO_CONSTRAINED = (
    "local takes constraints on at most 400 variables, and at most about a million constraint "
    "values times variables; use auto"
)


cdef class MultistartSQP(Algorithm):
    SAVED = ("descends", "size")
    REVISION = 2
    ABILITIES = Ability.OPEN_ENDS
    cdef Agreement agreement
    cdef Window window
    cdef SQP descent
    cdef Incumbent incumbent
    cdef Incumbent start
    cdef double* sample
    cdef Py_ssize_t least_batch
    cdef double reach
    cdef public bint descends
    cdef public Py_ssize_t size

    @staticmethod
    def options(name):
        return [
            Whole("swarm_size", None, "least batch size; default 1", 2, LARGEST_SWARM),
            SIGMA,
        ]

    def __init__(self, Context context, name, options):
        if all([context.cell[j] for j in range(context.dim)]):
            raise InputError("algorithm", "local needs a real variable; use auto")
        self.least_batch, self.reach = options["swarm_size"] or 1, options["sigma"]
        self.incumbent, self.start = Incumbent(context), Incumbent(context)
        self.descent = SQP(context, self.least_batch, self.incumbent)
        Algorithm.__init__(self, context, self.descent.capacity)
        self.parts = {"incumbent": self.incumbent, "start": self.start, "descent": self.descent}
        self.window = self.parts["window"] = Window(context)
        self.agreement = self.parts["agreement"] = Agreement(context)
        self.sample = self.reals("sample", self.least_batch * context.stride)

    def expect_external(self, external):
        self.descent.expect_external(external)
        if self.descent.model is None:
            raise InputError("algorithm", TOO_CONSTRAINED)

    def ranges(self):
        most = self.capacity if self.descends else self.least_batch
        return {"size": (0, most), "descends": (0, self.descent.model is not None)}

    def extend(self):
        self.agreement.forget()

    cdef bint searches_agree(self) noexcept nogil:
        return self.agreement.is_reached()

    cdef Py_ssize_t propose(self) noexcept nogil:
        cdef Py_ssize_t k
        if self.descends:
            self.size = self.descent.propose()
            return self.size
        self.size = max(self.least_batch - self.context.status.starts, 0)
        for k in range(self.size):
            self.context.scatter(self.sample + k * self.context.stride)
        return self.size

    cdef double* points(self) noexcept nogil:
        return self.descent.batch if self.descends else self.sample

    cdef void adopt(self, Py_ssize_t place, const double* point, Score score) noexcept nogil:
        self.incumbent.offer(point, score, 0)
        self.start.offer(point, score, 0)

    cdef void update(self, const Score* scores) noexcept nogil:
        self.incumbent.offer_batch(self.points(), scores, self.size, 0)
        self.agreement.observe(self.points(), scores, self.size)
        if self.descends:
            self.descent.update(scores)
            if self.window.widen_at(self.incumbent.point):
                self.descent.launch(self.incumbent.point, self.incumbent.score[0], self.reach, True)
            self.descends = not self.descent.finished
            if not self.descends:
                self.agreement.conclude(True)
                self.window.focus_at_random(self.incumbent.point)
            return
        if self.start.score.value == INFINITY:
            self.start.score[0] = failure()
            self.start.offer_batch(self.sample, scores, self.size, 0)
        else:
            self.window.focus(self.start.point, 1, 1)
        if self.start.score.value < INFINITY:
            self.descent.launch(self.start.point, self.start.score[0], self.reach, True)
            self.descends, self.start.score[0] = True, failure()
