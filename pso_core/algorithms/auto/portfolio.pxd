from libc.stdint cimport int64_t

from pso_core.algorithms.auto.allocation cimport Allocation
from pso_core.algorithms.auto.differential cimport LSHADE
from pso_core.algorithms.auto.line_scan cimport LineScan
from pso_core.algorithms.auto.polytope cimport Polytope
from pso_core.algorithms.auto.turns cimport Turns
from pso_core.algorithms.cma.ipop cimport IPOPCMAES
from pso_core.algorithms.episode cimport Incumbent
from pso_core.algorithms.local.sqp cimport SQP
from pso_core.algorithms.swarm.swarm cimport Swarm
from pso_core.algorithms.window cimport Window
from pso_core.engine.score cimport Score

# The first step of a search that starts in the right basin, as a share of the box.
cdef double POLISH_SIGMA


cdef enum:  # indices into `searches`
    STRATEGY
    SCAN
    SWARM
    EVOLUTION
    DESCENT
    ALLOCATION
    FIT     # see fitter.pyx


cdef class Portfolio(IPOPCMAES):
    cdef Window window
    cdef LineScan scan
    cdef Swarm swarm
    cdef LSHADE evolution
    cdef SQP descent
    cdef Polytope polytope          # None without linear constraints,
    cdef Allocation allocation      # as is this
    cdef Turns turns
    cdef Incumbent found            # the best of the current turn
    cdef Score* to_beat
    cdef bint has_least_batch
    cdef public int64_t opening_descents
    cdef public bint has_focused    # on this turn's find
    cdef public bint has_closed

    cdef void offer(self, const double* point, Score score) noexcept nogil
    cdef void refine(self, Incumbent best) noexcept nogil
    cdef void fit_to_window(self) noexcept nogil
    cdef void open(self, const Score* scores) noexcept nogil
    cdef void search_from(self, const double* start, Score score) noexcept nogil
    cdef bint is_closing_time(self) noexcept nogil
    cdef void descend(self, const double* start, Score score, double reach,
                      bint surveys) noexcept nogil
    cdef void descend_from_sample(self, double reach, double tolfun_rel) noexcept nogil
    cdef void run_strategy(self, const double* start, double sigma, Py_ssize_t size) noexcept nogil
    cdef bint gained(self) noexcept nogil
    cdef bint continue_opening(self) noexcept nogil
    cdef bint polish(self) noexcept nogil
    cdef void next_turn(self) noexcept nogil
    cdef double log_uniform(self, double smallest, double largest) noexcept nogil
    cdef void hop(self) noexcept nogil
    cdef void launch_turn(self) noexcept nogil
