"""One start of a least-squares fit, in these phases:

    SCREENING    rounds of random draws; the best, with its linear parameters solved for, is kept
    TRIAL        evaluates a Levenberg-Marquardt step, and takes it or raises the damping
    PROJECTED    the trial again with its linear parameters solved for, if that promises much
    DIFFERENCES  the Jacobian at a new point, where the objective does not give it

It ends when no step promises more than rounding, or after four slow steps in a row.
"""
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcmp, memcpy, memset

from pso_core.algorithms.episode cimport Episode
from pso_core.engine.context cimport Context, below, uniform
from pso_core.engine.score cimport failure
from pso_core.kernels.simd cimport clip
from pso_core.linalg.dense cimport absorb_rows


cdef enum:  # phases
    SCREENING
    TRIAL
    PROJECTED
    DIFFERENCES

cdef enum:
    DRAWS = 8   # in a round of screening
    BLOCK = 256

cdef double FIRST_DAMPING = 1e-2
cdef double LAST_DAMPING = 1e10
cdef double ROUNDING = 1e-16
cdef double SPACING = 2e-8
cdef int64_t MOST_ITERATIONS = 500


cdef class LeastSquares(Episode):
    SAVED = (
        "phase", "size", "rounds", "iterations", "slow_steps", "is_positive", "is_fresh", "loss",
        "expected", "damping", "best_loss", "negligible", "refusals",
    )

    def __init__(self, Context context, residuals):
        self.dim, self.has_derivatives = context.dim, residuals.has_derivatives
        Episode.__init__(self, context, max(DRAWS, 0 if self.has_derivatives else self.dim))
        self.steps = DampedSteps(context, residuals.is_linear, residuals.is_robust)
        self.starts, self.current = FitStarts(context, residuals), Incumbent(context)
        self.parts = {"current": self.current}
        nonlinear = [j for j, is_linear in enumerate(residuals.is_linear) if not is_linear]
        self.nonlinear, self.nonlinear_count = self.integer_copy_of(nonlinear), len(nonlinear)
        self.reduction_size = (self.dim + 1) * (self.dim + 1) + 1
        self.reduction = self.reals("reduction", self.reduction_size)
        self.trial = self.reals("trial", context.stride)
        self.sensitivities = self.reals("sensitivities", self.dim)
        self.diagonal = self.reals(None, context.stride)
        self.best_loss = INFINITY

    def expect_aux(self, count):
        if not self.has_derivatives:
            self.residuals = self.reals("residuals", count)
            self.block = self.reals(None, BLOCK * (self.dim + 1))
        elif count != self.reduction_size:
            raise ValueError("the aux outputs are those of another model")

    def ranges(self):
        last = DIFFERENCES if self.residuals else PROJECTED
        return {"phase": (0, last), "size": (0, self.capacity)}

    cdef void launch(self, const double* start, int64_t rounds, bint is_fresh) noexcept nogil:
        """A fresh start draws all parameters; another varies those of `start`, if it has rounds."""
        memcpy(self.current.point, start, self.context.stride * sizeof(double))
        memcpy(self.trial, start, self.context.stride * sizeof(double))
        memset(self.sensitivities, 0, self.dim * sizeof(double))
        self.current.score[0], self.loss, self.expected = failure(), INFINITY, INFINITY
        self.rounds, self.is_fresh = rounds if self.nonlinear_count else 0, is_fresh
        self.phase, self.damping = SCREENING if self.rounds else TRIAL, FIRST_DAMPING
        self.finished, self.iterations, self.slow_steps, self.negligible = False, 0, 0, 0
        self.context.control_epsilon(0, True)

    cdef const double* aux_of(self, Py_ssize_t row) noexcept nogil:
        return self.context.results.aux + row * self.context.results.aux_count

    cdef double loss_of(self, const Score* scores, Py_ssize_t row) noexcept nogil:
        cdef Py_ssize_t count = self.context.results.aux_count
        cdef double loss = INFINITY
        if scores[row].value < INFINITY and count:
            loss = self.aux_of(row)[count - 1]
        return loss if loss < INFINITY else INFINITY

    cdef void draw(self, double* point) noexcept nogil:
        """Draw all the nonlinear parameters, or one or two of them. The linear ones are 0."""
        cdef Py_ssize_t j, k, count = self.nonlinear_count
        memcpy(point, self.trial, self.context.stride * sizeof(double))
        for j in range(self.dim):
            if self.steps.is_linear[j]:
                point[j] = clip(0, self.steps.lower[j], self.steps.upper[j])
        for k in range(count if self.is_fresh else 1 + (uniform(self.context) < 0.3)):
            j = self.nonlinear[k if self.is_fresh else below(self.context, count)]
            point[j] = self.starts.draw(j, self.is_positive)

    cdef double neighbour(self, Py_ssize_t j) noexcept nogil:
        """Where coordinate j is sampled for a forward difference."""
        cdef double x = self.current.point[j], low = self.steps.lower[j], high = self.steps.upper[j]
        cdef double step = SPACING * fabs(x)
        if self.sensitivities[j]:
            # Near 0 its own size says nothing; then move the residuals by a measurable amount.
            step = max(step, min(SPACING * sqrt(self.loss) / self.sensitivities[j], 1e4 * step))
        step = step or SPACING * min(self.context.width[j], 1.0)
        return x + step if x + step <= high else max(x - step, low)

    cdef Py_ssize_t propose(self) noexcept nogil:
        cdef Py_ssize_t k, stride = self.context.stride
        self.size = self.dim if self.phase == DIFFERENCES else 1 if self.phase else DRAWS
        for k in range(self.size):
            if self.phase == SCREENING:
                self.draw(self.batch + k * stride)
            elif self.phase == DIFFERENCES:
                memcpy(self.batch + k * stride, self.current.point, stride * sizeof(double))
                self.batch[k * stride + k] = self.neighbour(k)
            else:
                memcpy(self.batch, self.trial, stride * sizeof(double))
        return self.size

    cdef void update(self, const Score* scores) noexcept nogil:
        if self.phase == SCREENING:
            self.screen(scores)
        elif self.phase == DIFFERENCES:
            self.reduce_differences(scores)
            self.plan(True)
        else:
            self.accept_or_reject(scores)

    cdef void screen(self, const Score* scores) noexcept nogil:
        """Keep as `trial` the draw that is best once its linear parameters are solved for."""
        cdef Py_ssize_t row, stride = self.context.stride
        cdef const double* point
        cdef double loss
        for row in range(self.size):
            point, loss = self.batch + row * stride, self.loss_of(scores, row)
            if loss < INFINITY and self.has_derivatives:
                loss = self.steps.step(
                    point, self.aux_of(row), NULL, self.diagonal
                )
                point = self.diagonal
            if loss < self.expected:
                self.expected = loss
                memcpy(self.trial, point, stride * sizeof(double))
        self.is_fresh &= self.expected == INFINITY
        self.rounds -= 1
        if self.rounds <= 0:
            self.phase, self.rounds, self.finished = TRIAL, 0, self.expected == INFINITY

    cdef void reduce_differences(self, const Score* scores) noexcept nogil:
        cdef Py_ssize_t first, i, j, count, width = self.context.results.aux_count
        cdef double step
        memset(self.reduction, 0, self.reduction_size * sizeof(double))
        for first from 0 <= first < width - 1 by BLOCK:
            count = min(<Py_ssize_t>BLOCK, width - 1 - first)
            memset(self.block, 0, BLOCK * (self.dim + 1) * sizeof(double))
            memcpy(self.block + self.dim * BLOCK, self.residuals + first, count * sizeof(double))
            for j in range(self.dim):
                step = self.batch[j * self.context.stride + j] - self.current.point[j]
                for i in range(count if step and self.loss_of(scores, j) < INFINITY else 0):
                    self.block[j * BLOCK + i] = (
                        self.aux_of(j)[first + i] - self.residuals[first + i]
                    ) / step
            absorb_rows(self.reduction, self.dim + 1, self.block, BLOCK, (count + 7) // 8 * 8)
        self.reduction[self.reduction_size - 1] = self.loss

    cdef void accept_or_reject(self, const Score* scores) noexcept nogil:
        cdef double loss = self.loss_of(scores, 0), projected, gain
        cdef size_t row_bytes = self.context.stride * sizeof(double)
        if self.phase == TRIAL and self.has_derivatives and loss < INFINITY:
            projected = self.steps.step(self.batch, self.aux_of(0), NULL, self.trial)
            gain = min(self.loss, 2 * loss) - projected
            if gain > 0 and loss - projected > 0.02 * gain + self.negligible:
                self.phase = PROJECTED
                return
        if not loss < self.loss:
            self.damping, self.refusals = max(4 * self.damping, 1e-12), self.refusals + 1
            # Near the end, what is expected may be less than the rounding of the loss.
            self.finished = self.loss == INFINITY or self.damping > LAST_DAMPING or (
                self.refusals >= 2 and self.loss - self.expected < 1e-11 * self.loss
            )
            self.plan(False)
            return
        gain = self.loss - loss
        if self.loss < INFINITY:
            if gain > 0.75 * (self.loss - self.expected):
                self.damping *= 0.2
            elif gain < 0.25 * (self.loss - self.expected):
                self.damping *= 2
        # Slow: it gains next to nothing, or far less than it would need to catch up.
        if gain < max(1e-12 * loss, 1e-3 * (loss - self.best_loss)):
            self.slow_steps += 1
        else:
            self.slow_steps = 0
        self.loss, self.current.score[0], self.iterations = loss, scores[0], self.iterations + 1
        self.refusals = 0
        memcpy(self.current.point, self.batch, row_bytes)
        self.finished = self.slow_steps >= 4 or self.iterations >= MOST_ITERATIONS
        if self.has_derivatives:
            memcpy(self.reduction, self.aux_of(0), self.reduction_size * sizeof(double))
            self.plan(True)
        else:
            memcpy(self.residuals, self.aux_of(0), 8 * self.context.results.aux_count)
            self.phase = DIFFERENCES

    cdef void plan(self, bint has_moved) noexcept nogil:
        """Set the next trial; or finish, if no step promises more than rounding."""
        cdef Py_ssize_t j
        cdef double least_gain, term
        self.phase = TRIAL
        if self.finished:
            return
        if has_moved:
            self.steps.measure(self.reduction, self.diagonal)
            self.negligible = 0
            for j in range(self.dim):
                self.sensitivities[j] = max(0.5 * self.sensitivities[j], self.diagonal[j])
                term = ROUNDING * self.steps.norms[j] * self.current.point[j]
                self.negligible += term * term if fabs(term) < 1e150 else 0
        least_gain = 1e-15 * self.loss + self.negligible
        while True:
            for j in range(self.dim):
                self.diagonal[j] = sqrt(self.damping) * self.sensitivities[j]
            self.expected = self.steps.step(
                self.current.point, self.reduction, self.diagonal, self.trial
            )
            self.finished = not self.loss - self.expected > least_gain or not memcmp(
                self.trial, self.current.point, self.dim * sizeof(double)
            )
            # The damping alone may be what hides a gain.
            if not (self.finished and has_moved and self.damping > 1e-20):
                return
            self.damping *= 1e-4
