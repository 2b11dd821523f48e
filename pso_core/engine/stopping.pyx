"""Why a run ends."""
from libc.math cimport INFINITY, fabs

from pso_core.engine.state cimport Stateful

STOP_REASONS = (
    None, "target", "max_evaluations", "stall_evaluations", "max_seconds", "converged", "unbounded",
    "exhausted", "infeasible",
)
# With an open end, a best value below this shows that there is no minimum.
cdef double BOTTOMLESS = -1e250
# `keep_feasible` may refuse a + b * dim points in a row, but no more than c; and that many in all,
# with d more for each evaluation.
cdef double[4] MOST_REFUSALS = [10_000, 2_000, 200_000, 200]


cdef class Stopping(Stateful):
    SAVED = ("extended_at", "refusals_before", "seconds_before")

    def __init__(self, settings, Algorithm algorithm, Ledger ledger):
        Stateful.__init__(self, algorithm.allowance)
        self.context, self.algorithm, self.ledger = algorithm.context, algorithm, ledger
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
        if self.context.status.stops_on_agreement and self.algorithm.searches_agree():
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
            return INFEASIBLE
        return RUNNING
