from libc.stdint cimport int64_t

from pso_core.algorithms.episode cimport Episode, Incumbent
from pso_core.algorithms.fit.marquardt cimport DampedSteps
from pso_core.algorithms.fit.starts cimport FitStarts
from pso_core.engine.score cimport Score


# One start of a fit: it screens some draws, and goes down from the best by Levenberg-Marquardt.
cdef class LeastSquares(Episode):
    cdef DampedSteps steps
    cdef FitStarts starts
    cdef bint has_derivatives       # else the aux outputs are the residuals, and then the loss
    cdef Py_ssize_t dim
    cdef Py_ssize_t reduction_size
    cdef Py_ssize_t nonlinear_count
    cdef int64_t* nonlinear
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
    cdef public bint is_positive
    cdef public bint is_fresh       # the next round draws every parameter
    cdef public double loss
    cdef public double expected
    cdef public double damping      # Marquardt's lambda
    cdef public double best_loss    # the least loss of earlier starts
    cdef public double negligible   # a loss that is only rounding

    cdef void launch(self, const double* start, int64_t rounds, bint is_fresh) noexcept nogil
    cdef const double* aux_of(self, Py_ssize_t row) noexcept nogil
    cdef double loss_of(self, const Score* scores, Py_ssize_t row) noexcept nogil
    cdef void draw(self, double* point) noexcept nogil
    cdef void screen(self, const Score* scores) noexcept nogil
    cdef double neighbour(self, Py_ssize_t j) noexcept nogil
    cdef void reduce_differences(self, const Score* scores) noexcept nogil
    cdef void accept_or_reject(self, const Score* scores) noexcept nogil
    cdef void plan(self, bint has_moved) noexcept nogil
