"""`auto` on a sum of squares: least-squares starts, until the best is found again."""
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from pso_core.algorithms.auto.portfolio cimport DESCENT, FIT, Portfolio
from pso_core.algorithms.fit.least_squares cimport LeastSquares
from pso_core.engine.context cimport Context
from pso_core.engine.score cimport Score, ahead, failure

# Starts agree if their values differ by this share; where a constraint holds them, by the second.
cdef double AGREEMENT = 1e-7
cdef double CONSTRAINED_AGREEMENT = 1e-5
cdef int64_t TAME_STARTS = 4
# Of the budget. The rest goes to the usual turns, unless the run has ended.
cdef double FIT_SHARE = 0.7


cdef class Fitter(Portfolio):
    SAVED = (
        "is_fitting", "has_ended", "starts", "hits", "misses", "quiet_starts", "rounding", "tie",
        "descended_from",
    )
    cdef LeastSquares fit
    cdef bint ends_run
    cdef bint only_refines
    cdef double effort          # rounds of screening
    cdef Score* best            # of the starts
    cdef public bint is_fitting
    cdef public bint has_ended
    cdef public int64_t starts
    cdef public int64_t hits            # independent starts that ended at `best`,
    cdef public int64_t misses          # and elsewhere
    cdef public int64_t quiet_starts    # since `best` improved
    cdef public double rounding         # in the best loss
    cdef public double tie
    cdef public double descended_from

    def __init__(self, Context context, name, options):
        Portfolio.__init__(self, context, name, options)
        residuals = context.knowledge.residuals
        self.fit = self.parts["fit"] = LeastSquares(context, residuals)
        self.searches[FIT], self.capacity = <void*>self.fit, max(self.capacity, self.fit.capacity)
        self.ends_run, self.only_refines = residuals.ends_run, residuals.only_refines
        self.effort = self.fit.nonlinear_count + 4 * min(sum(residuals.scales.is_periodic), 3)
        self.best = <Score*>self.reals("best", 2)
        self.best[0], self.is_fitting = failure(), True
        context.wants_details = True

    def expect_details(self, count):
        self.fit.expect_details(count)

    def ranges(self):
        return {**Portfolio.ranges(self), **({"active": (FIT, FIT)} if self.active == FIT else {})}

    def restore(self, state, prefix=""):
        Portfolio.restore(self, state, prefix)
        self.tell_context()

    cdef bint searches_agree(self) noexcept nogil:
        return self.is_confirmed() or Portfolio.searches_agree(self)

    cdef void tell_context(self) noexcept nogil:
        self.context.wants_details = self.is_fitting
        self.context.has_converged, self.context.tie = self.has_ended, self.tie

    cdef Py_ssize_t propose(self) noexcept nogil:
        cdef Py_ssize_t j
        if self.active >= 0 or self.context.starts:
            return Portfolio.propose(self)
        for j in range(self.context.dim):
            self.sample[j] = self.fit.starts.guesses[j]
            if self.sample[j] != self.sample[j]:
                self.sample[j] = self.fit.starts.draw(j, True)
        self.size = 1
        return 1

    cdef void open(self, const Score* scores) noexcept nogil:
        cdef Py_ssize_t j
        cdef bint has_guess = self.start_is_given
        for j in range(self.context.dim):
            has_guess |= self.fit.starts.guesses[j] == self.fit.starts.guesses[j]
        if has_guess:
            self.fit.launch(self.start.point, 0, False)
            self.active = FIT
        else:
            self.launch_start()

    cdef bint search_is_over(self) noexcept nogil:
        if self.is_fitting and self.active == DESCENT:
            return self.descent.finished
        return Portfolio.search_is_over(self)

    cdef void update(self, const Score* scores) noexcept nogil:
        if not self.is_fitting or self.active < 0:
            Portfolio.update(self, scores)
            return
        self.incumbent.offer_batch(self.points(), scores, self.size, 0)
        if self.active == FIT:
            self.fit.update(scores)
        else:
            self.found.offer_batch(self.points(), scores, self.size, 0)
            self.descent.update(scores)
            if self.window.widen_at(self.descent.model.centre):
                self.fit_to_window()
                self.descend(self.descent.model.centre, failure(), 0.05, False)
        if self.search_is_over():
            self.end_start()

    cdef void end_start(self) noexcept nogil:
        cdef Score end = self.fit.current.score[0] if self.active == FIT else self.found.score[0]
        cdef bint may_win = self.best.violation > 0 or end.value < self.best.value * (1 + 1e-5)
        if self.active == FIT and end.violation > 0 and end.value < INFINITY and may_win:
            if self.turns.can_descend:
                self.found.score[0], self.descended_from = failure(), INFINITY
                self.descend_within_constraints(self.fit.current.point, end)
                return
        if self.active == DESCENT and end.violation == 0:
            # Descents from one point agree on a false end too, so go on until one gains nothing.
            if end.value < self.descended_from * (1 - AGREEMENT):
                self.descended_from = end.value
                self.descend_within_constraints(self.found.point, end)
                return
        self.count(end, AGREEMENT if self.active == FIT else CONSTRAINED_AGREEMENT)
        if self.is_confirmed():
            self.has_ended, self.is_fitting = self.ends_run, False
        elif self.context.used > FIT_SHARE * self.context.budget:
            self.is_fitting = False
        if self.is_fitting:
            self.launch_start()
        else:
            self.found.score[0] = self.to_beat[0] = self.incumbent.score[0]
            self.next_turn()
        self.tell_context()

    cdef void descend_within_constraints(self, const double* start, Score score) noexcept nogil:
        """SQP, in a window across which each parameter changes the model alike."""
        cdef Py_ssize_t j
        cdef double size = sqrt(self.fit.loss)
        for j in range(self.context.dim):
            size = max(size, fabs(start[j]) * self.fit.sensitivities[j])
        self.window.focus(start, 1e-3, 1)
        if self.window.moves:
            for j in range(self.context.dim):
                if 0 < size < INFINITY and self.fit.sensitivities[j]:
                    self.window.place(j, start[j], size / self.fit.sensitivities[j])
            self.window.apply()
        self.fit_to_window()
        self.descend(start, score, 0.05, False)

    cdef void count(self, Score end, double agreement) noexcept nogil:
        cdef bint is_independent = self.starts % 3 != 2
        cdef double noise
        cdef double gap = fabs(end.value - self.best.value), allowed = agreement * self.best.value
        if self.active == FIT and self.fit.rival < INFINITY:
            # Losses, since the objective may be their root or their mean.
            gap = fabs(self.fit.loss - self.fit.rival)
            allowed = agreement * self.fit.rival + self.rounding
        cdef bint agrees = end.violation == self.best.violation == 0 and gap <= allowed
        self.starts, self.quiet_starts = self.starts + 1, self.quiet_starts + 1
        if agrees:
            self.hits += is_independent
        elif ahead(end, self.best[0], 0):
            self.misses += self.hits
            self.hits, self.quiet_starts = is_independent and end.violation == 0, 0
        else:
            self.misses += is_independent
        if ahead(end, self.best[0], 0):
            self.best[0] = end
            self.fit.rival, self.rounding = INFINITY, 0
            if self.active == FIT and end.violation == 0:
                noise = 100 * self.fit.negligible
                self.fit.rival = self.fit.loss
                self.rounding = 100 * noise + 2 * sqrt(noise * self.fit.loss)
        if self.ends_run and self.best.violation == 0:
            # An equal fit with its terms in another order must not replace the first.
            self.tie = 1e-11 * self.best.value + min(self.rounding, self.best.value)

    cdef bint is_confirmed(self) noexcept nogil:
        """The more starts end elsewhere, the likelier a better minimum, and the more it takes."""
        cdef double unknowns = self.fit.nonlinear_count, elsewhere
        if self.best.violation > 0:
            return False
        if self.only_refines or not (unknowns or self.context.constrained):
            return True
        elsewhere = self.misses / (self.hits + self.misses + 1e-9)
        if not self.fit.has_derivatives:
            # These are the user's own calls, and may be dear.
            return self.hits >= 3 and self.quiet_starts >= 3 + 2 * unknowns * elsewhere
        return self.hits >= 3 and self.quiet_starts >= 10 + (4 + 40 * elsewhere) * unknowns

    cdef void launch_start(self) noexcept nogil:
        """Two independent starts, and then one that draws only a part of the best point anew."""
        cdef bint is_fresh = self.starts % 3 != 2 or self.incumbent.score.value == INFINITY
        cdef int64_t rounds = 1 + <int64_t>(self.effort * (0.25 * (1 + self.starts % 7)))
        if not self.fit.has_derivatives:
            rounds = min(rounds, 2 + self.starts // 2)
        self.fit.is_tame = self.starts < TAME_STARTS
        self.fit.launch(self.incumbent.point, rounds, is_fresh)
        self.active = FIT
