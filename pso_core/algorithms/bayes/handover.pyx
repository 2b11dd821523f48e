"""`bayes`: the Bayesian search while it pays, and then the other searches of `auto`.

The model's cost grows with the cube of the experiments, and it finds regions rather than digits. So
after its span it hands the best point, or the front, to the algorithm that `auto` would have been.
Where a descent may pay, that algorithm opens, and the model takes over if the descent gives up.
"""
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from pso_core.algorithms.auto.portfolio cimport Portfolio
from pso_core.algorithms.auto.turns cimport CALIBRATION, DESCENT, SAMPLE
from pso_core.algorithms.bayes.records cimport FEASIBLE, Records
from pso_core.algorithms.bayes.search cimport BayesianSearch
from pso_core.algorithms.episode cimport Incumbent
from pso_core.engine.algorithm cimport Algorithm
from pso_core.engine.context cimport HostContext, unspent
from pso_core.engine.score cimport Score
from pso_core.engine.state cimport address

import numpy as np

from pso_core.algorithms.auto.span import LONG_SPAN, MOST_BUDGET
from pso_core.engine.abilities import NONE, Ability
from pso_core.errors import InputError

MOST_VARIABLES = 100
# Room in the records for starting points and for what the engine finds by itself.
SPARE_ROOM = 64
# A batch gains a point for every so many evaluations, so that workers have something to share.
cdef int64_t EVALUATIONS_PER_POINT = 8


cdef enum:  # phases
    DESCENDING
    MODELLING
    HANDED_OVER


cdef inline double violation_of(Score score) noexcept nogil:
    return score.violation if score.value < INFINITY else INFINITY


cdef class Bayes(Algorithm):
    REVISION = Portfolio.REVISION
    SAVED = ("size", "phase", "spent")
    ABILITIES = Portfolio.ABILITIES & ~(Ability.OPEN_ENDS | Ability.RESIDUALS)
    SEARCHES = Portfolio.SEARCHES
    REFINING_OPTIONS = Portfolio.REFINING_OPTIONS
    MOST_ADOPTED = 100

    cdef BayesianSearch search
    cdef Algorithm successor
    cdef Incumbent incumbent
    cdef double* batch
    cdef Py_ssize_t least_batch
    cdef Py_ssize_t objectives
    cdef Py_ssize_t earlier
    cdef int64_t span
    cdef int64_t own_search
    cdef bint descends_first
    cdef public int64_t size
    cdef public int64_t spent
    cdef public int64_t phase

    @staticmethod
    def options(name):
        return Portfolio.options(name)

    @classmethod
    def variant(cls, needs):
        return FrontBayes if Ability.FRONTS in needs else cls

    def __init__(self, HostContext context, name, options, span=None, descends_first=False):
        knowledge, budget = context.knowledge, context.status.budget
        span = span or (budget if budget <= MOST_BUDGET else LONG_SPAN)
        if context.dim > MOST_VARIABLES:
            raise InputError("algorithm", f"bayes takes up to {MOST_VARIABLES} variables; use auto")
        self.span, self.objectives = span, knowledge.objectives
        self.earlier = len(knowledge.experiments.points)
        room = self.earlier + span + SPARE_ROOM
        self.search = BayesianSearch(context.sibling(5), room)
        needs = Ability.ASYNCHRONOUS if knowledge.is_asynchronous else NONE
        needs |= Ability.NOISE if knowledge.is_noisy else NONE
        needs |= Ability.FRONTS if self.objectives > 1 else NONE
        self.successor = Portfolio.variant(needs)(context, name, options)
        self.least_batch = min(options["swarm_size"] or 1, span)
        most = max(self.least_batch, self.search.first_sample, 1 + span // EVALUATIONS_PER_POINT)
        most = 1 if knowledge.is_asynchronous else most
        Algorithm.__init__(self, context, max(most, self.successor.capacity))
        self.incumbent, self.own_search = Incumbent(context), self.SEARCHES.index("bayes")
        self.parts = {"search": self.search, "successor": self.successor, "best": self.incumbent}
        self.batch = self.reals("batch", most * context.stride)
        # A note is the point's record, or -1 and then the successor's note.
        self.note_size = 1 + self.successor.note_size
        self.note = self.reals("notes", max(most, self.note_size))
        self.descends_first = descends_first
        self.phase = DESCENDING if descends_first else MODELLING
        self.pass_on_signals()

    def ranges(self):
        first = DESCENDING if self.descends_first else MODELLING
        most = len(self.arrays["batch"]) // self.context.stride
        most = self.successor.capacity if self.phase == DESCENDING else most
        return {"size": (0, most), "phase": (first, HANDED_OVER)}

    def restore(self, state, prefix=""):
        Algorithm.restore(self, state, prefix)
        self.pass_on_signals()

    def expect_external(self, external):
        self.search.expect_external(external)
        self.successor.expect_external(external)

    def expect_aux(self, count):
        self.successor.expect_aux(count)

    def extend(self):
        self.successor.extend()

    def branch(self, label):
        self.search.context.branch(label)
        self.successor.branch(label)

    cdef void pass_on_signals(self) noexcept nogil:
        self.signals = self.successor.signals
        if self.phase == MODELLING:
            self.signals.search = self.own_search

    cdef bint searches_agree(self) noexcept nogil:
        return self.successor.searches_agree()

    cdef Py_ssize_t batch_size(self) noexcept nogil:
        """The first sample needs no model, and so comes whole."""
        cdef Py_ssize_t size = max(self.least_batch, 1 + self.spent // EVALUATIONS_PER_POINT)
        size = max(size, self.search.first_sample - self.search.records.count)
        size = 1 if self.context.status.is_asynchronous else min(size, unspent(self.context))
        return min(size, self.span - self.spent)

    cdef Py_ssize_t propose(self) noexcept nogil:
        cdef Py_ssize_t stride = self.context.stride
        cdef Py_ssize_t wanted = self.batch_size() if self.phase == MODELLING else 0
        self.size = 0
        # The starting points' results come first.
        if self.phase == MODELLING and self.context.status.starts > self.earlier:
            self.pass_on_signals()
            return 0
        while self.size < wanted and self.search.choose(self.batch + self.size * stride):
            self.note[self.size] = self.search.records.enter(self.batch + self.size * stride)
            self.size, self.spent = self.size + 1, self.spent + 1
        if self.phase == MODELLING and not self.size:
            self.phase = HANDED_OVER
            with gil:
                self.hand_over()
        if self.phase == MODELLING:
            self.pass_on_signals()
            return self.size
        cdef Py_ssize_t size = self.successor.propose()
        self.note[0] = -1
        self.size = size if self.phase == DESCENDING else 0
        if self.context.status.is_asynchronous:
            memcpy(self.batch, self.successor.points(), stride * sizeof(double))
            memcpy(self.note + 1, self.successor.note, self.successor.note_size * sizeof(double))
        self.pass_on_signals()
        return size

    def hand_over(self):
        if self.incumbent.score.value < INFINITY:
            self.successor.adopt(0, self.incumbent.point, self.incumbent.score[0])
            if self.descends_first:
                (<Portfolio>self.successor).search_from(self.incumbent)

    cdef double* points(self) noexcept nogil:
        cdef bint is_own = self.phase == MODELLING or self.context.status.is_asynchronous
        return self.batch if is_own else self.successor.points()

    cdef void update(self, const Score* scores) noexcept nogil:
        cdef Py_ssize_t row, stride = self.context.stride
        cdef Py_ssize_t external = self.context.results.external_stride
        cdef const double* values
        cdef const double* point
        if self.phase == DESCENDING:
            self.follow_descent(scores)
            return
        if self.phase == HANDED_OVER and self.note[0] < 0:
            if self.context.status.is_asynchronous:
                memcpy(self.successor.points(), self.batch, stride * sizeof(double))
                memcpy(self.successor.note, self.note + 1, 8 * self.successor.note_size)
            self.successor.update(scores)
            self.pass_on_signals()
            return
        for row in range(1 if self.context.status.is_asynchronous else self.size):
            values = &scores[row].value
            if self.objectives > 1:
                values = self.context.results.aux + row * self.objectives
            self.search.records.conclude(
                <Py_ssize_t>self.note[row], values, violation_of(scores[row]),
                self.context.results.external + row * external, self.search.external,
            )
            point = self.batch + row * stride
            if self.incumbent.offer(point, scores[row], 0) and self.phase != MODELLING:
                self.successor.adopt(0, point, scores[row])

    cdef void follow_descent(self, const Score* scores) noexcept nogil:
        cdef Py_ssize_t row
        cdef const double* point
        cdef const double* levels = self.context.results.external
        cdef bint is_smooth
        self.spent = min(self.spent + self.size, self.span)
        for row in range(self.size):
            point = self.successor.points() + row * self.context.stride
            self.incumbent.offer(point, scores[row], 0)
            self.take(
                point, &scores[row].value, violation_of(scores[row]),
                levels + row * self.context.results.external_stride,
            )
        self.successor.update(scores)
        if (<Portfolio>self.successor).active not in (SAMPLE, CALIBRATION, DESCENT):
            is_smooth = (<Portfolio>self.successor).turns.is_smooth
            self.phase = HANDED_OVER if is_smooth or self.spent == self.span else MODELLING
        self.pass_on_signals()

    cdef void take(self, const double* point, const double* values, double violation,
                   const double* levels=NULL) noexcept nogil:
        """A result that is not of its own making, unless it is known."""
        cdef Py_ssize_t row, room = self.search.records.room - self.search.records.count
        # A descent's differences would only look like noise.
        cdef double share = 1 if self.phase == DESCENDING else 1e-6
        self.search.records.locate(point, self.search.place)
        if room > self.span - self.spent and not self.search.records.has(self.search.place, share):
            row = self.search.records.enter(point)
            self.search.records.conclude(row, values, violation, levels, self.search.external)

    cdef void adopt(self, Py_ssize_t place, const double* point, Score score) noexcept nogil:
        if self.phase != MODELLING:
            self.successor.adopt(place, point, score)
        if self.phase != HANDED_OVER and (self.objectives == 1 or violation_of(score)):
            self.take(point, &score.value if self.objectives == 1 else NULL, violation_of(score))
        self.incumbent.offer(point, score, 0)


cdef class FrontBayes(Bayes):
    REVISION = Portfolio.variant(Ability.FRONTS).REVISION

    @staticmethod
    def options(name):
        return Portfolio.variant(Ability.FRONTS).options(name)

    def adopt_front(self, points, values):
        if self.phase != MODELLING:
            self.successor.adopt_front(points, values)
        for point, row in zip(points, values) if self.phase == MODELLING else ():
            self.take(<double*>address(point), <double*>address(row), 0)

    def hand_over(self):
        cdef Records records = self.search.records
        Bayes.hand_over(self)
        point = np.zeros((1, self.context.stride))
        for row, outcome in enumerate(records.arrays["outcomes"].reshape(records.room, -1)):
            if records.fates[<Py_ssize_t>row] == FEASIBLE:
                records.lay(records.places + <Py_ssize_t>row * records.dim, <double*>address(point))
                self.successor.adopt_front(point, outcome[None, :self.objectives])
