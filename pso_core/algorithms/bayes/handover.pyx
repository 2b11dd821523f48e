"""`bayes`: the Bayesian search while it pays, and then the other searches of `auto`.

The model's cost grows with the cube of the experiments, and it finds regions rather than digits. So
after its span it hands the best point, or the front, to `auto`.
"""
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from pso_core.algorithms.bayes.records cimport FEASIBLE, Records
from pso_core.algorithms.bayes.search cimport BayesianSearch
from pso_core.algorithms.episode cimport Incumbent
from pso_core.engine.algorithm cimport Algorithm
from pso_core.engine.context cimport HostContext
from pso_core.engine.score cimport Score
from pso_core.engine.state cimport address

import numpy as np

from pso_core.algorithms.registry import imported
from pso_core.engine.abilities import NONE, Ability
from pso_core.errors import InputError

# The model chooses all the points of a budget up to the first number, and else the second.
MOST_BUDGET, LONG_SPAN = 200, 100
MOST_VARIABLES = 100
# Room in the records for starting points and for what the engine finds by itself.
SPARE_ROOM = 64
PORTFOLIO = imported("auto.portfolio.Portfolio")


cdef class Bayes(Algorithm):
    REVISION = PORTFOLIO.REVISION
    SAVED = ("size", "is_modelling", "spent")
    ABILITIES = PORTFOLIO.ABILITIES & ~(Ability.OPEN_ENDS | Ability.RESIDUALS)
    SEARCHES = (*PORTFOLIO.SEARCHES, "bayes")
    REFINING_OPTIONS = PORTFOLIO.REFINING_OPTIONS
    MOST_ADOPTED = 100

    cdef BayesianSearch search
    cdef Algorithm successor
    cdef Incumbent incumbent
    cdef double* batch
    cdef Py_ssize_t batch_size
    cdef Py_ssize_t objectives
    cdef Py_ssize_t earlier
    cdef int64_t span
    cdef int64_t own_search
    cdef public int64_t size
    cdef public int64_t spent
    cdef public bint is_modelling

    @staticmethod
    def options(name):
        return PORTFOLIO.options(name)

    @classmethod
    def variant(cls, needs):
        return FrontBayes if Ability.FRONTS in needs else cls

    def __init__(self, HostContext context, name, options):
        knowledge, budget = context.knowledge, context.status.budget
        span = budget if budget <= MOST_BUDGET else LONG_SPAN
        if context.dim > MOST_VARIABLES:
            raise InputError("algorithm", f"bayes takes up to {MOST_VARIABLES} variables; use auto")
        self.span, self.objectives = span, knowledge.objectives
        self.earlier = len(knowledge.experiments.points)
        room = self.earlier + span + SPARE_ROOM
        self.search = BayesianSearch(context.sibling(5), room)
        needs = Ability.ASYNCHRONOUS if knowledge.is_asynchronous else NONE
        needs |= Ability.NOISE if knowledge.is_noisy else NONE
        needs |= Ability.FRONTS if self.objectives > 1 else NONE
        self.successor = PORTFOLIO.variant(needs)(context, name, options)
        self.batch_size = 1 if knowledge.is_asynchronous else min(options["swarm_size"] or 1, span)
        Algorithm.__init__(self, context, max(self.batch_size, self.successor.capacity))
        self.incumbent, self.own_search = Incumbent(context), self.SEARCHES.index("bayes")
        self.parts = {"search": self.search, "successor": self.successor, "best": self.incumbent}
        self.batch = self.reals("batch", self.batch_size * context.stride)
        # A note is the point's record, or -1 and then the successor's note.
        self.note_size = 1 + self.successor.note_size
        self.note = self.reals("notes", max(self.batch_size, self.note_size))
        self.is_modelling = True
        self.pass_on_signals()

    def ranges(self):
        return {"size": (0, self.batch_size)}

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
        if self.is_modelling:
            self.signals.search = self.own_search

    cdef bint searches_agree(self) noexcept nogil:
        return self.successor.searches_agree()

    cdef Py_ssize_t propose(self) noexcept nogil:
        cdef Py_ssize_t stride = self.context.stride
        self.size = 0
        # The starting points' results come first.
        if self.is_modelling and self.context.status.starts > self.earlier:
            self.pass_on_signals()
            return 0
        while self.is_modelling and self.size < self.batch_size and self.spent < self.span:
            if not self.search.choose(self.batch + self.size * stride):
                break
            self.note[self.size] = self.search.records.enter(self.batch + self.size * stride)
            self.size, self.spent = self.size + 1, self.spent + 1
        if self.is_modelling and not self.size:
            self.is_modelling = False
            with gil:
                self.hand_over()
        if self.is_modelling:
            self.pass_on_signals()
            return self.size
        cdef Py_ssize_t size = self.successor.propose()
        self.note[0] = -1
        if self.context.status.is_asynchronous:
            memcpy(self.batch, self.successor.points(), stride * sizeof(double))
            memcpy(self.note + 1, self.successor.note, self.successor.note_size * sizeof(double))
        self.pass_on_signals()
        return size

    def hand_over(self):
        if self.incumbent.score.value < INFINITY:
            self.successor.adopt(0, self.incumbent.point, self.incumbent.score[0])

    cdef double* points(self) noexcept nogil:
        is_own = self.is_modelling or self.context.status.is_asynchronous
        return self.batch if is_own else self.successor.points()

    cdef void update(self, const Score* scores) noexcept nogil:
        cdef Py_ssize_t row, stride = self.context.stride
        cdef Py_ssize_t external = self.context.results.external_stride
        cdef const double* values
        cdef const double* point
        if not self.is_modelling and self.note[0] < 0:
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
                <Py_ssize_t>self.note[row], values,
                scores[row].violation if scores[row].value < INFINITY else INFINITY,
                self.context.results.external + row * external, self.search.external,
            )
            point = self.batch + row * stride
            if self.incumbent.offer(point, scores[row], 0) and not self.is_modelling:
                self.successor.adopt(0, point, scores[row])

    cdef void take(self, const double* point, const double* values,
                   double violation) noexcept nogil:
        """A result that is not of its own making, unless it is known."""
        cdef Py_ssize_t row, room = self.search.records.room - self.search.records.count
        self.search.records.locate(point, self.search.place)
        if room > self.span - self.spent and not self.search.records.has(self.search.place, 1e-6):
            row = self.search.records.enter(point)
            self.search.records.conclude(row, values, violation, NULL, 0)

    cdef void adopt(self, Py_ssize_t place, const double* point, Score score) noexcept nogil:
        if not self.is_modelling:
            self.successor.adopt(place, point, score)
        elif score.value == INFINITY:
            self.take(point, NULL, INFINITY)
        elif self.objectives == 1 or score.violation:
            self.take(point, &score.value if self.objectives == 1 else NULL, score.violation)
        self.incumbent.offer(point, score, 0)


cdef class FrontBayes(Bayes):
    REVISION = PORTFOLIO.variant(Ability.FRONTS).REVISION

    @staticmethod
    def options(name):
        return PORTFOLIO.variant(Ability.FRONTS).options(name)

    def adopt_front(self, points, values):
        if not self.is_modelling:
            self.successor.adopt_front(points, values)
        for point, row in zip(points, values) if self.is_modelling else ():
            self.take(<double*>address(point), <double*>address(row), 0)

    def hand_over(self):
        cdef Records records = self.search.records
        Bayes.hand_over(self)
        point = np.zeros((1, self.context.stride))
        for row, outcome in enumerate(records.arrays["outcomes"].reshape(records.room, -1)):
            if records.fates[<Py_ssize_t>row] == FEASIBLE:
                records.lay(records.places + <Py_ssize_t>row * records.dim, <double*>address(point))
                self.successor.adopt_front(point, outcome[None, :self.objectives])
