from libc.stdint cimport int64_t

from pso_core.algorithms.episode cimport Episode, Incumbent
from pso_core.algorithms.fit.marquardt cimport DampedSteps
from pso_core.algorithms.fit.spacing cimport Spacing
from pso_core.algorithms.fit.starts cimport Drawing, FitStarts
from pso_core.engine.score cimport Score


# One start of a fit: it screens some draws, and goes down from the best by Levenberg-Marquardt.
cdef class LeastSquares(Episode):
    cdef DampedSteps steps
    cdef FitStarts starts
    cdef Spacing spacing            # None if the aux outputs are a reduction, and not residuals
    cdef Py_ssize_t dim
    cdef Py_ssize_t reduction_size
    cdef Incumbent current          # the point, and the engine's score for it
    cdef double* reduction
    cdef double* residuals
    cdef double* block
    cdef double* trial
    cdef double* sensitivities      # the greatest so far, which is Marquardt's scaling
    cdef double* diagonal
    cdef public int64_t phase
    cdef public int64_t size
    cdef public int64_t rounds      # of screening that are left
    cdef public int64_t iterations
    cdef public int64_t slow_steps
    cdef public int64_t refusals    # of steps, in a row
    cdef public int64_t drawing     # of the next round
    cdef public int64_t passes      # of solving for linear parameters, at this round or trial
    cdef public int64_t checked_at  # the iteration at which the end was last checked
    cdef public bint avoids_zero    # linear parameters of 0 have been refused
    cdef public bint is_stationary  # it has ended because no step promises more than rounding
    cdef public double loss
    cdef public double expected
    cdef public double damping      # Marquardt's lambda
    cdef public double best_loss    # the least loss of earlier starts
    cdef public double negligible   # a loss that is only rounding

    cdef void launch(self, const double* start, int64_t rounds, Drawing drawing) noexcept nogil
    cdef const double* aux_of(self, Py_ssize_t row) noexcept nogil
    cdef double loss_of(self, const Score* scores, Py_ssize_t row) noexcept nogil
    cdef void draw(self, double* point) noexcept nogil
    cdef void screen(self, const Score* scores) noexcept nogil
    cdef void gauge(self, const Score* scores) noexcept nogil
    cdef void reduce_differences(self, const Score* scores) noexcept nogil
    cdef void accept_or_reject(self, const Score* scores) noexcept nogil
    cdef void plan(self, bint has_moved) noexcept nogil
    cdef void check_end(self) noexcept nogil
    cdef void resume(self, int64_t phase) noexcept nogil
