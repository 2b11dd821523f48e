from libc.stdint cimport int64_t

from pso_core.engine.algorithm cimport Algorithm
from pso_core.engine.decoder cimport Decoder
from pso_core.engine.ledger cimport Ledger
from pso_core.engine.score cimport Score


cdef struct Tally:
    double count
    double mean
    double squares      # of the deviations from the mean
    double violation    # the largest


# Interrupts a noisy search to race its candidates, and to measure the winner afresh. Only those
# fresh values, which played no part in choosing it, reach the ledger.
cdef class Racing(Algorithm):
    cdef Ledger ledger
    cdef Decoder decoder
    cdef double* batch
    cdef double* point          # scratch, in the user's terms
    cdef double* gathered       # the candidates as the search goes on,
    cdef Score* lucky           # with the scores of those that are single points,
    cdef double* counts         # and the points in those that are means
    cdef double* racers
    cdef Tally* tallies         # one for each racer, and then the winner's fresh one
    cdef public int64_t phase
    cdef public int64_t due     # the evaluation at which the next race starts
    cdef public int64_t racing  # how many racers there are
    cdef public int64_t winner
    cdef public int64_t planned     # the evaluations of this phase,
    cdef public int64_t handed      # those that are handed out,
    cdef public int64_t returned    # and those that are back
    cdef public int64_t size
    cdef public bint is_final
    cdef public bint has_estimate

    cdef int64_t left(self) noexcept nogil
    cdef int64_t last_due(self) noexcept nogil
    cdef int64_t search_room(self) noexcept nogil
    cdef bint is_measuring(self) noexcept nogil
    cdef void observe(self, const double* points, const Score* scores,
                      Py_ssize_t count) noexcept nogil
    cdef void average_in(self, Py_ssize_t candidate, const double* point) noexcept nogil
    cdef bint takes_turn(self) noexcept nogil
    cdef void begin_race(self) noexcept nogil
    cdef void choose_winner(self) noexcept nogil
    cdef void publish(self) noexcept nogil
