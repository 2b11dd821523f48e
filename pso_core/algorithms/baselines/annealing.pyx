"""Corana, Marchesi, Martini and Ridella, "Minimizing multimodal functions of continuous variables
with the simulated annealing algorithm".
"""
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from pso_core.algorithms.episode cimport Incumbent
from pso_core.engine.algorithm cimport Algorithm
from pso_core.engine.context cimport Context, uniform
from pso_core.engine.score cimport Score, ahead, failure
from pso_core.kernels.simd cimport vexp

from pso_core.algorithms.options import LARGEST_SWARM, Number, Whole


cdef double deviation_of(const Score* scores, Py_ssize_t count) noexcept nogil:
    """Of the finite values, in units of the largest, so that nothing overflows."""
    cdef double largest = 0, finite = 0, mean = 0, squares = 0, value, gap
    cdef Py_ssize_t i
    for i in range(count):
        if scores[i].value < INFINITY:
            largest = max(largest, fabs(scores[i].value))
    for i in range(count):
        if scores[i].value < INFINITY and largest > 0:  # Welford's recurrence
            value, finite = scores[i].value / largest, finite + 1
            gap = value - mean
            mean += gap / finite
            squares += gap * (value - mean)
    return largest * sqrt(squares / max(finite, 1.0))


cdef class Annealing(Algorithm):
    """The first batch is a sample, and every other one is a single point."""

    SAVED = ("moves", "temperature")
    cdef public int64_t moves   # -1 until the sample is scored
    cdef public double temperature
    cdef int64_t sweeps
    cdef int64_t adjustments
    cdef double cooling
    cdef double step_factor
    cdef Incumbent current
    cdef Incumbent best
    cdef double* batch
    cdef double* reach          # each coordinate's step, as a share of the box
    cdef double* accepted

    @staticmethod
    def options(name):
        return [
            Whole("swarm_size", 20, "points that give the start and first heat", 2, LARGEST_SWARM),
            Whole("sweeps", 10, "passes over the coordinates between step adjustments", 1, 10**6),
            Whole("adjustments", 20, "step adjustments at each temperature", 1, 10**6),
            Number("cooling", 0.85, "factor from one temperature to the next", 0, 1),
            Number("step_factor", 2, "how strongly a step is adjusted", 0, 100),
        ]

    def __init__(self, Context context, name, options):
        Algorithm.__init__(self, context, options["swarm_size"])
        self.sweeps, self.adjustments = options["sweeps"], options["adjustments"]
        self.cooling, self.step_factor = options["cooling"], options["step_factor"]
        self.current, self.best, self.moves = Incumbent(context), Incumbent(context), -1
        self.parts.update(current=self.current, best=self.best)
        self.batch = self.reals("batch", self.capacity * context.stride)
        self.reach = self.reals("reach", context.dim)
        self.accepted = self.reals("accepted", context.dim)
        self.arrays["reach"][:] = 0.5

    def ranges(self):
        return {"moves": (-1, 2**60)}

    cdef Py_ssize_t propose(self) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double low, x
        if self.moves < 0:
            self.context.control_epsilon(self.context.status.budget, False)
            for i in range(self.capacity):
                self.context.scatter(self.batch + i * self.context.stride)
            return self.capacity
        if self.context.epsilon > 0:
            # One point does not show whether a search keeps up, so only the schedule lowers it.
            self.context.epsilon = self.context.initial_epsilon
        memcpy(self.batch, self.current.point, self.context.stride * sizeof(double))
        j = self.moves % self.context.dim
        low = self.context.lower[j]
        x = self.batch[j] + self.reach[j] * self.context.width[j] * (2 * uniform(self.context) - 1)
        if not low <= x <= self.context.upper[j]:
            x = min(low + uniform(self.context) * self.context.width[j], self.context.upper[j])
        self.batch[j] = x
        return 1

    cdef double* points(self) noexcept nogil:
        return self.batch

    cdef void adopt(self, Py_ssize_t place, const double* point, Score score) noexcept nogil:
        self.best.offer(point, score, self.context.epsilon)

    cdef bint accepts(self, Score new) noexcept nogil:
        """Metropolis's rule, among points that rank by their values."""
        cdef Score old = self.current.score[0]
        if not ahead(old, new, self.context.epsilon):
            return True
        if new.violation > max(old.violation, self.context.epsilon):
            return False
        return uniform(self.context) < vexp((old.value - new.value) / self.temperature)

    cdef void go_to(self, const double* point, Score score) noexcept nogil:
        self.current.score[0] = failure()
        self.current.offer(point, score, 0)

    cdef void adjust_steps(self) noexcept nogil:
        """Towards accepting between 40 and 60% of each coordinate's moves."""
        cdef Py_ssize_t j
        cdef double share
        for j in range(self.context.dim):
            share, self.accepted[j] = min(self.accepted[j] / self.sweeps, 1.0), 0
            if share > 0.6:
                self.reach[j] *= 1 + self.step_factor * (share - 0.6) / 0.4
            elif share < 0.4:
                self.reach[j] /= 1 + self.step_factor * (0.4 - share) / 0.4
            self.reach[j] = min(self.reach[j], 1.0)

    cdef void update(self, const Score* scores) noexcept nogil:
        cdef int64_t period = self.context.dim * self.sweeps
        cdef Py_ssize_t count = self.capacity if self.moves < 0 else 1
        self.best.offer_batch(self.batch, scores, count, self.context.epsilon)
        if self.moves < 0:
            self.temperature = deviation_of(scores, count)
        elif self.accepts(scores[0]):
            # Half of all short moves lead towards a constraint's edge. Counted twice, they grow.
            self.accepted[self.moves % self.context.dim] += 1 + (
                max(scores[0].violation, self.context.epsilon) < self.current.score.violation
            )
            self.go_to(self.batch, scores[0])
        self.moves += 1
        if self.moves % period:
            return
        if self.moves:
            self.adjust_steps()
        if self.moves // period % self.adjustments == 0:
            self.temperature *= self.cooling if self.moves else 1
            self.go_to(self.best.point, self.best.score[0])
