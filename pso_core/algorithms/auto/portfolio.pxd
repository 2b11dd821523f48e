from libc.stdint cimport int64_t

from pso_core.algorithms.agreement cimport Agreement
from pso_core.algorithms.auto.allocation cimport Allocation
from pso_core.algorithms.auto.differential cimport LSHADE
from pso_core.algorithms.auto.lane cimport Cooperative
from pso_core.algorithms.auto.line_scan cimport LineScan
from pso_core.algorithms.auto.polytope cimport Polytope
from pso_core.algorithms.auto.turns cimport SEARCH_KINDS, Turn, Turns
from pso_core.algorithms.calibration cimport Calibration
from pso_core.algorithms.cma.cmaes cimport CMAES
from pso_core.algorithms.cma.ipop cimport Restarts
from pso_core.algorithms.episode cimport Incumbent, Opening
from pso_core.algorithms.local.sqp cimport SQP
from pso_core.algorithms.swarm.swarm cimport Swarm
from pso_core.engine.score cimport Score

# The first step of a search that starts in the right basin, as a share of the box.
cdef double POLISH_SIGMA


cdef class Portfolio(Cooperative):
    cdef Opening opening
    cdef Calibration calibration
    cdef SQP descent
    cdef Restarts restarts
    cdef CMAES cmaes
    cdef LineScan scan
    cdef Swarm swarm
    cdef LSHADE evolution
    cdef Allocation allocation          # None without linear constraints,
    cdef Polytope polytope              # as is this
    cdef void* searches[<int>SEARCH_KINDS]  # the same, by kind
    cdef public int64_t active          # the kind that makes the batches
    cdef public int64_t size            # of the open batch

    cdef Turns turns
    cdef Agreement agreement
    cdef Incumbent incumbent
    cdef Incumbent found                # the best of the current turn,
    cdef Score* to_beat                 # and of those before
    cdef Incumbent overall              # the best, with what the searches beside this one found
    cdef double* start
    cdef double first_sigma
    cdef bint has_least_batch
    cdef public int64_t opening_descents
    cdef public bint has_focused        # on this turn's find
    cdef public bint has_closed
    cdef public bint others_lead        # they found `overall`, and no descent has started there
    cdef public bint follows_others     # this turn is such a descent

    # For an algorithm that has opened the run in its own way: begin the turns.
    cdef void take_over(self, Incumbent best) noexcept nogil

    cdef bint search_is_over(self) noexcept nogil
    cdef bint is_closing_time(self) noexcept nogil
    cdef bint has_gained(self) noexcept nogil
    cdef bint calibrate(self, Incumbent centre) noexcept nogil
    cdef bint recalibrate(self) noexcept nogil
    cdef bint continue_opening(self) noexcept nogil
    cdef bint polish(self) noexcept nogil
    cdef void next_turn(self) noexcept nogil
    cdef void defer_to_others(self, int64_t turn_began) noexcept nogil
    cdef void launch_turn(self, const Turn* turn) noexcept nogil
    cdef double draw_step(self, const Turn* turn) noexcept nogil
    cdef double choose_start(self, const Turn* turn) noexcept nogil
    cdef void search_from(self, Incumbent start) noexcept nogil
    cdef void refine(self, Incumbent best) noexcept nogil
    cdef void descend(self, const double* start, Score score, double reach,
                      bint surveys) noexcept nogil
    cdef void descend_afresh(self, double reach, double tolfun_rel, bint surveys) noexcept nogil
    cdef void run_cmaes(self, const double* start, double sigma, Py_ssize_t multiple) noexcept nogil
    cdef void fit_to_window(self) noexcept nogil
