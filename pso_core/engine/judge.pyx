"""Says when a run ends, and why. A reason that is a claim needs its evidence:

    converged   independent searches have ended at the best point, and a last look found no gain;
                a fit needs none where its exact slopes vanish
    exhausted   every point has been counted, and those that failed were tried a second time
    infeasible  every point was refused, none is known to be feasible, and no equality is kept

verdict.py then says whether the run has succeeded.
"""
from libc.math cimport INFINITY, fabs

from pso_core.engine.context cimport tried, unspent
from pso_core.engine.state cimport Stateful

STOP_REASONS = (
    None, "target", "max_evaluations", "stall_evaluations", "max_seconds", "converged", "unbounded",
    "exhausted", "infeasible", "refused",
)
# With an open end, a best value below this shows that there is no minimum.
cdef double BOTTOMLESS = -1e250
# `keep_feasible` may refuse a + b * dim points in a row, but no more than c; and that many in all,
# with d more for each evaluation.
cdef double[4] MOST_REFUSALS = [10_000, 2_000, 200_000, 200]


cdef class Look(Algorithm):
    SAVED = ("outcome",)


cdef class Judge(Stateful):
    SAVED = ("extended_at", "refusals_before", "seconds_before", "look_due")
    ADDED = ("look_due",)

    def __init__(self, settings, Algorithm algorithm, Ledger ledger, Filter filter, Racing race,
                 Look look):
        Stateful.__init__(self, algorithm.allowance)
        self.context, self.algorithm, self.ledger = algorithm.context, algorithm, ledger
        self.filter, self.race, self.look = filter, race, look
        self.keeps_equality = self.context.knowledge.keeps_equality
        sign = -1 if settings.maximize else 1
        self.target = -INFINITY if settings.target is None else sign * settings.target
        if not self.context.status.stops_on_agreement:
            self.stall_limit = settings.stall_evaluations or 0
        self.time_limit = settings.max_seconds or INFINITY
        self.refusal_limit = <int64_t>min(
            MOST_REFUSALS[0] + MOST_REFUSALS[1] * self.context.dim, MOST_REFUSALS[2]
        )
        # A sum of squares has a floor, whatever its parameters do on the way.
        sizes = None if self.context.knowledge.residuals else settings.runaway_sizes()
        if sizes is not None:
            self.runaway_sizes = self.copy_of(sizes)

    def extend(self):
        self.extended_at = self.context.status.used
        self.refusals_before, self.ledger.refusals_in_a_row = self.ledger.refusals, 0
        if self.look is not None and self.look.outcome == CONFIRMED:
            self.look.outcome = IDLE

    cdef Stop reason(self, bint is_between_batches, bint is_idle, double elapsed) noexcept nogil:
        """Most rules wait for the end of a batch, so that they cannot depend on timing."""
        cdef Stop reason = RUNNING
        if is_between_batches and (self.race is None or not self.race.is_measuring()):
            reason = self.by_success()
        if reason != RUNNING:
            return reason
        if self.algorithm.signals.has_converged:
            return CONVERGED
        if is_idle and self.filter is not None and self.filter.has_seen_all():
            if not (unspent(self.context) > 0 and self.filter.may_retry()):
                return EXHAUSTED
        if unspent(self.context) <= 0:
            return BUDGET
        if is_between_batches:
            reason = self.by_lack_of_progress()
        if reason == RUNNING and elapsed - self.seconds_before >= self.time_limit:
            return TIME
        return reason

    cdef bint is_agreed(self) noexcept nogil:
        return self.look is not None and self.ledger.violation == 0 and (
            self.algorithm.searches_agree()
        )

    cdef bint wants_look(self) noexcept nogil:
        """A look that has been confirmed no longer holds once the searches disagree."""
        if self.look is None or self.look.outcome == LOOKING or tried(self.context) < self.look_due:
            return False
        if self.is_agreed():
            return self.look.outcome != CONFIRMED
        self.look.outcome = IDLE
        return False

    cdef bint has_run_away(self) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.ledger.dim):
            if fabs(self.ledger.point[j]) >= self.runaway_sizes[j]:
                return True
        return self.ledger.value < BOTTOMLESS

    cdef Stop by_success(self) noexcept nogil:
        # Of a mean, the upper end of its 95% interval; of one noisy value, NaN.
        cdef double margin = 2 * self.ledger.stderr if self.context.status.is_noisy else 0
        if self.ledger.violation > 0:
            return RUNNING
        if self.ledger.value + margin <= self.target:
            return TARGET
        if self.runaway_sizes and self.has_run_away():
            return UNBOUNDED
        if self.look is not None and self.look.outcome == CONFIRMED and self.is_agreed():
            return CONVERGED
        return RUNNING

    cdef Stop by_lack_of_progress(self) noexcept nogil:
        cdef int64_t used = self.context.status.used
        cdef int64_t quiet = used - max(self.ledger.improved_at, self.extended_at)
        cdef double refusals = self.ledger.refusals - self.refusals_before
        if self.stall_limit and quiet >= self.stall_limit:
            return STALL
        if max(
            self.ledger.refusals_in_a_row, refusals - MOST_REFUSALS[3] * used
        ) >= self.refusal_limit:
            if self.keeps_equality or self.context.status.used or self.ledger.violation == 0:
                return REFUSING
            return INFEASIBLE
        return RUNNING
