from libc.stdint cimport int64_t

from pso_core.engine.algorithm cimport Algorithm
from pso_core.engine.context cimport Context
from pso_core.engine.filter cimport Filter
from pso_core.engine.ledger cimport Ledger
from pso_core.engine.racing cimport Racing
from pso_core.engine.state cimport Stateful

cdef enum Stop:
    RUNNING
    TARGET
    BUDGET
    STALL
    TIME
    CONVERGED
    UNBOUNDED
    EXHAUSTED
    INFEASIBLE
    REFUSING

cdef enum:  # what a Look has come to
    IDLE
    LOOKING
    CONFIRMED
    REFUTED


# A last look around a point that searches agree on. `adopt` begins it there.
cdef class Look(Algorithm):
    cdef public int64_t outcome


cdef class Judge(Stateful):
    cdef Context context
    cdef Ledger ledger
    cdef Algorithm algorithm
    cdef Filter filter          # each of these three may be None
    cdef Racing race
    cdef Look look
    cdef double target          # -infinity if there is none
    cdef int64_t stall_limit
    cdef int64_t refusal_limit
    cdef bint keeps_equality    # which a search may miss although it can be met
    cdef double time_limit
    cdef double* runaway_sizes  # for each of the user's variables; NULL if no end is open
    cdef public int64_t look_due    # no look begins before this many points are tried
    # An extension grants the patience and the time anew.
    cdef public int64_t extended_at
    cdef public int64_t refusals_before
    cdef public double seconds_before

    cdef Stop reason(self, bint is_between_batches, bint is_idle, double elapsed) noexcept nogil
    cdef bint has_run_away(self) noexcept nogil
    cdef bint is_agreed(self) noexcept nogil
    cdef bint wants_look(self) noexcept nogil
    cdef Stop by_success(self) noexcept nogil
    cdef Stop by_lack_of_progress(self) noexcept nogil
