"""Tells progress from noise."""
from libc.math cimport sqrt
from libc.string cimport memcpy

from pso_core.engine.context cimport Context
from pso_core.engine.score cimport Score, rank
from pso_core.engine.state cimport Stateful

# In deviations of Mann and Whitney's U.
cdef double SIGNIFICANT = 1.0
# The signal is a mean over about this many samples.
cdef double MEMORY = 100


cdef class Trend(Stateful):
    SAVED = ("generations", "signal")

    def __init__(self, Context context, Py_ssize_t capacity):
        Stateful.__init__(self, context.allowance)
        self.window = min(6 + context.dim, 50)
        self.quartiles = self.reals("quartiles", 2 * self.window)
        self.order = self.integers(None, 2 * capacity)
        self.slopes, self.signal = self.reals(None, context.dim), 0.5

    def ranges(self):
        return {"generations": (0, 2 * self.window - 1)}

    cdef void measure_signal(self, const double* normals, const int64_t* order, Py_ssize_t count,
                             Context context) noexcept nogil:
        """R^2 of the ranks on z and |z|^2, less what chance gives each of those n + 1 terms."""
        cdef Py_ssize_t j, k, n = context.dim
        cdef double standard, squares, explained, curvature = 0
        cdef const double* z
        for j in range(n):
            self.slopes[j] = 0
        for k in range(count):
            z, squares = normals + order[k] * context.stride, 0
            standard = (k - 0.5 * (count - 1)) * sqrt(12.0 / (count * count - 1)) / count
            for j in range(n):
                self.slopes[j] += standard * z[j]
                squares += z[j] * z[j]
            curvature += standard * squares / sqrt(2.0 * n)
        explained = curvature * curvature - (n + 1.0) / count
        for j in range(n):
            explained += self.slopes[j] * self.slopes[j]
        self.signal += min(count / MEMORY, 0.5) * (explained - self.signal)

    cdef bint has_stalled(self, const Score* scores, Py_ssize_t count) noexcept nogil:
        """Take a generation. The test is on ranks, so heavy tails do not matter."""
        cdef Py_ssize_t a, b, n = self.window
        cdef double wins = 0
        rank(self.order, scores, count, 0)
        self.quartiles[self.generations] = scores[self.order[count // 4]].value
        self.generations += 1
        if self.generations < 2 * n:
            return False
        for a in range(n):
            for b in range(n, 2 * n):
                wins += self.quartiles[b] < self.quartiles[a]
                wins -= self.quartiles[b] > self.quartiles[a]
        memcpy(self.quartiles, self.quartiles + n, n * sizeof(double))
        self.generations = n
        return wins < SIGNIFICANT * n * sqrt((2 * n + 1) / 3.0)
