"""`local`: sequential quadratic programming, from the best start and then from random points.

It alternates between a sample, which is repeated until a point succeeds, and a descent from there.
In an open or huge box, a calibration of the scales comes before the first descent.
"""
from libc.math cimport INFINITY

from pso_core.algorithms.agreement cimport Agreement
from pso_core.algorithms.calibration cimport Calibration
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

cdef enum:
    SAMPLE
    CALIBRATION
    DESCENT


cdef class MultistartSQP(Algorithm):
    SAVED = ("active", "size")
    REVISION = 2
    ABILITIES = Ability.OPEN_ENDS | Ability.KEEPS_EQUALITY
    cdef Agreement agreement
    cdef Window window
    cdef Calibration calibration
    cdef SQP descent
    cdef Incumbent incumbent
    cdef Incumbent start
    cdef double* sample
    cdef Py_ssize_t least_batch
    cdef double reach
    cdef public int active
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
        self.window = Window(context)
        self.calibration = Calibration(context, self.window, self.descent)
        Algorithm.__init__(self, context, max(self.descent.capacity, self.calibration.capacity))
        self.parts = {"incumbent": self.incumbent, "start": self.start, "descent": self.descent}
        self.parts.update(window=self.window, calibration=self.calibration)
        self.agreement = self.parts["agreement"] = Agreement(context)
        self.sample = self.reals("sample", self.least_batch * context.stride)

    def expect_external(self, external):
        self.descent.expect_external(external)
        if self.descent.model is None:
            raise InputError("algorithm", TOO_CONSTRAINED)
        self.calibration.expect_external(external)

    def ranges(self):
        can_run = [True, self.calibration.capacity, self.descent.model is not None]
        most = self.capacity if self.active else self.least_batch
        last = self.active if 0 <= self.active <= DESCENT and can_run[self.active] else SAMPLE
        return {"size": (0, most), "active": (0, last)}

    def extend(self):
        self.agreement.forget()

    cdef bint searches_agree(self) noexcept nogil:
        return self.agreement.is_reached(self.incumbent)

    cdef Py_ssize_t propose(self) noexcept nogil:
        cdef Py_ssize_t k
        if self.active == DESCENT:
            self.size = self.descent.propose()
        elif self.active == CALIBRATION:
            self.size = self.calibration.propose()
        else:
            self.size = max(self.least_batch - self.context.status.starts, 0)
        for k in range(self.size if self.active == SAMPLE else 0):
            self.context.scatter(self.sample + k * self.context.stride)
        return self.size

    cdef double* points(self) noexcept nogil:
        if self.active == SAMPLE:
            return self.sample
        return self.descent.batch if self.active == DESCENT else self.calibration.batch

    cdef void adopt(self, Py_ssize_t place, const double* point, Score score) noexcept nogil:
        self.incumbent.offer(point, score, 0)
        self.start.offer(point, score, 0)

    cdef void update(self, const Score* scores) noexcept nogil:
        self.incumbent.offer_batch(self.points(), scores, self.size, 0)
        if self.active == CALIBRATION:
            self.calibration.update(scores)
            if self.calibration.finished:
                self.window.focus(self.incumbent.point, 1, 1)
                self.descend(self.incumbent)
            return
        self.agreement.observe(self.points(), scores, self.size)
        if self.active == DESCENT:
            self.follow_descent(scores)
            return
        if self.start.score.value < INFINITY:
            self.window.focus(self.start.point, 1, 1)
        else:
            self.start.score[0] = failure()
            self.start.offer_batch(self.sample, scores, self.size, 0)
        if self.start.score.value == INFINITY:
            self.window.focus_at_random(self.incumbent.point)
        elif self.window.calibrations or not (self.window.moves and self.calibrate(self.start)):
            self.descend(self.start)

    cdef bint calibrate(self, Incumbent centre) noexcept nogil:
        if self.calibration.launch(centre.point, centre.score.value):
            self.active = CALIBRATION
        return self.active == CALIBRATION

    cdef void descend(self, Incumbent start) noexcept nogil:
        self.descent.launch(start.point, start.score[0], self.reach, True)
        self.active, self.start.score[0] = DESCENT, failure()

    cdef void follow_descent(self, const Score* scores) noexcept nogil:
        self.descent.update(scores)
        if self.window.widen_at(self.incumbent.point):
            self.descend(self.incumbent)
        if not self.descent.finished:
            return
        # The box may be huge although the guess is large too.
        cdef bint is_due = self.window.can_spare() and not self.window.calibrations
        is_due |= self.window.is_far_from_gauged(self.incumbent.point)
        if is_due and self.calibrate(self.incumbent):
            return
        self.agreement.conclude(True)
        self.window.focus_at_random(self.incumbent.point)
        self.active, self.size = SAMPLE, 0
