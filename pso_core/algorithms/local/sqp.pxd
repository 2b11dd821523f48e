from libc.stdint cimport int64_t

from pso_core.algorithms.episode cimport Episode, Incumbent
from pso_core.algorithms.local.line_search cimport Line
from pso_core.algorithms.local.linearization cimport Linearization
from pso_core.algorithms.local.sqp_step cimport StepPlanner
from pso_core.engine.score cimport Score


# One descent to a local minimum: a batch of differences, a few points along a line, and again.
cdef class SQP(Episode):
    cdef Incumbent incumbent
    cdef Linearization model    # None until the number of constraints is known, or if too many
    cdef StepPlanner planner
    cdef Py_ssize_t least_batch
    cdef Line* line
    cdef double* trial          # the line's best point, with its score and levels
    cdef Score* trial_score
    cdef double* trial_levels
    cdef double* levels
    cdef double* moved
    cdef public int64_t phase
    cdef public int64_t fineness    # of the differences
    cdef public int64_t size
    cdef public int64_t iterations
    cdef public int64_t trials      # batches on this line
    cdef public int64_t slow_steps  # in a row
    cdef public double at           # the next place on the line
    cdef public double reach        # the longest first trial
    cdef public double violation    # at the centre
    cdef public double first_value
    cdef public double tolfun_rel   # a gain below this share of its lag to the incumbent is slow
    cdef public bint is_corrected
    cdef public bint is_surveyed
    cdef public bint has_moved      # since the last gradient
    cdef public bint converged      # it ended at a smooth minimum, rather than giving up

    cdef void launch(self, const double* start, Score score, double reach,
                     bint surveys) noexcept nogil
    cdef double relative_curvature(self) noexcept nogil
    cdef void observe(self, const Score* scores, Py_ssize_t count) noexcept nogil
    cdef bint phase_is_differences(self) noexcept nogil
    cdef double value_scale(self) noexcept nogil
    cdef void begin_differences(self) noexcept nogil
    cdef double place_on_line(self, Py_ssize_t row) noexcept nogil
    cdef void lay_point(self, double at, double* point) noexcept nogil
    cdef void move_to(self, const double* point, Score score, const double* levels) noexcept nogil
    cdef void plan_line(self) noexcept nogil
    cdef void follow_line(self, const Score* scores) noexcept nogil
    cdef bint line_is_done(self) noexcept nogil
    cdef void end_line(self) noexcept nogil
    cdef void stall(self, bint is_rough) noexcept nogil
    cdef void project(self) noexcept nogil
