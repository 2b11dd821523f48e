"""The model. Rasmussen and Williams, "Gaussian Processes for Machine Learning".

With r_j the distance along coordinate j over its length, and 0 or 1 between unordered choices,

    covariance = joint * Matern52(sum r_j^2) + additive * mean(1 / (1 + r_j^2)) + noise

The additive part lets what one experiment shows of a variable hold far from that experiment. The
hyperparameters maximize their posterior, by Riedmiller and Braun's sign steps (RPROP).
"""
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from pso_core.engine.state cimport Stateful, padded
from pso_core.kernels.dispatch cimport kernels
from pso_core.kernels.simd cimport clip, vexp, vlog
from pso_core.linalg.dense cimport cholesky, solve_upper

cdef double[16] T = [0.3, 0.8, 0.8, 0.6, 1, 0.4, 1, 1e-3, 2.5, 2, 0, 0, 0, 0, 0, 0]
def tune(k, v):
    T[<int>k] = v

cdef enum:
    JOINT
    ADDITIVE
    NOISE
    VARIANCES

cdef double LEAST_NOISE = 1e-8
# A fit takes this many steps at first and later; but fewer once they cost this many operations.
cdef int[2] FIT_STEPS = [30, 10]
cdef double FIT_WORK = 1e7


cdef class GaussianProcess(Stateful):
    SAVED = ("fits",)

    def __init__(self, is_unordered, Py_ssize_t room, allowance):
        Stateful.__init__(self, allowance)
        self.dim, self.room = len(is_unordered), padded(room)
        self.is_unordered, room, size = self.copy_of(is_unordered), self.room, self.dim + VARIANCES
        self.logs, self.values = self.reals("logs", size), self.reals(None, size)
        self.steps, self.slopes = self.reals(None, size), self.reals(None, size)
        self.last_slopes = self.reals(None, size)
        self.places, self.targets = self.reals(None, self.dim * room), self.reals(None, room)
        self.factor, self.inverse = self.reals(None, room * room), self.reals(None, room * room)
        self.whitened, self.weights = self.reals(None, room), self.reals(None, room)
        self.squares, self.sums = self.reals(None, room), self.reals(None, room)
        self.row, self.spare = self.reals(None, room), self.reals(None, room)

    cdef void clear(self) noexcept nogil:
        self.count = self.known = 0

    cdef void add(self, const double* place, double target) noexcept nogil:
        """Places with NaN for a target come last."""
        cdef Py_ssize_t j
        for j in range(self.dim):
            self.places[j * self.room + self.count] = place[j]
        self.targets[self.count] = target
        self.count, self.known = self.count + 1, self.known + (target == target)

    cdef void gaps(self, Py_ssize_t j, double place, Py_ssize_t first, Py_ssize_t end,
                   double* out) noexcept nogil:
        """r_j^2, to some of the places."""
        cdef Py_ssize_t i
        cdef const double* others = self.places + j * self.room
        cdef double scale = self.values[j]
        if self.is_unordered[j]:
            for i in range(first, end):
                out[i] = scale if others[i] != place else 0
        else:
            for i in range(first, end):
                out[i] = scale * ((others[i] - place) * (others[i] - place))

    cdef void covariances(self, const double* place, Py_ssize_t spacing, Py_ssize_t first,
                          Py_ssize_t end, double* out) noexcept nogil:
        """Without the noise. It leaves `squares` as -d Matern / d r^2, and `sums` as that kernel."""
        cdef Py_ssize_t i, j
        cdef double r, decay
        cdef double joint = self.values[self.dim + JOINT]
        cdef double additive = self.values[self.dim + ADDITIVE] / self.dim
        cdef double* squares = self.squares
        cdef double* spare = self.spare
        for i in range(first, end):
            squares[i] = out[i] = 0
        for j in range(self.dim):
            self.gaps(j, place[j * spacing], first, end, spare)
            for i in range(first, end):
                squares[i] += spare[i]
                out[i] += 1 / (1 + T[9] * spare[i])
        for i in range(first, end):
            r = sqrt(5 * squares[i])
            decay = joint * vexp(-r)
            self.sums[i], squares[i] = (1 + r + r * r / 3) * decay, (1 + r) * decay * (5.0 / 6)
            out[i] = self.sums[i] + additive * out[i]

    cdef void factorize(self, Py_ssize_t count) noexcept nogil:
        """`inverse` becomes the inverse of the factor, and `weights` those of the known places."""
        cdef Py_ssize_t i, j, start, room = self.room, end = padded(count)
        cdef double* row
        cdef double jitter = LEAST_NOISE
        for j in range(self.dim + VARIANCES):
            self.values[j] = vexp(self.logs[j])
        while True:
            for i in range(count):
                row = self.factor + i * room
                memset(row, 0, room * sizeof(double))
                self.covariances(self.places + i, room, i, count, row)
                row[i] += jitter + (self.values[self.dim + NOISE] if i < self.known else 0)
            if cholesky(self.factor, self.factor, count, room, self.row) or jitter > 1e6:
                break
            jitter *= 100
        for i in range(count - 1, -1, -1):
            row, start = self.inverse + i * room, i - i % 8
            memset(row, 0, room * sizeof(double))
            row[i] = 1
            for j in range(i + 1, count):
                self.row[j] = -self.factor[i * room + j]
            kernels.mix_rows(
                row + start, 1, row + room + start, room, self.row + i + 1, count - i - 1, end - start
            )
            for j in range(i, count):
                row[j] /= self.factor[i * room + i]
        memset(self.whitened, 0, room * sizeof(double))
        kernels.mix_rows(self.whitened, 0, self.inverse, room, self.targets, self.known, end)
        for i in range(self.known, end):
            self.whitened[i] = 0
        for i in range(self.known):
            self.weights[i] = kernels.dot(self.inverse + i * room, self.whitened, end)

    cdef void measure_slopes(self) noexcept nogil:
        """Of the log posterior: tr((w w^T - K^-1) dK) / 2, and the priors'."""
        cdef Py_ssize_t i, j, k, start, dim = self.dim, room = self.room, count = self.known
        cdef Py_ssize_t end = padded(count)
        cdef double share, total, mean, additive = self.values[dim + ADDITIVE] / dim
        cdef double* shares = self.factor
        cdef double* spare = self.spare
        memset(self.slopes, 0, (dim + VARIANCES) * sizeof(double))
        for i in range(count):
            self.covariances(self.places + i, room, i, count, self.row)
            for k in range(i, count):
                start = k - k % 8
                share = self.weights[i] * self.weights[k] - kernels.dot(
                    self.inverse + i * room + start, self.inverse + k * room + start, end - start
                )
                shares[k] = 0.5 * share if k == i else share
                self.slopes[dim + JOINT] += shares[k] * self.sums[k]
                self.slopes[dim + ADDITIVE] += shares[k] * (self.row[k] - self.sums[k])
            self.slopes[dim + NOISE] += shares[i] * self.values[dim + NOISE]
            start = i - i % 8
            for k in range(start, i):
                shares[k] = spare[k] = 0
            for k in range(count, end):
                shares[k] = spare[k] = 0
            for j in range(dim):
                self.gaps(j, self.places[j * room + i], i, count, spare)
                for k in range(i, count):
                    spare[k] *= self.squares[k] + additive * T[9] / (
                        (1 + T[9] * spare[k]) * (1 + T[9] * spare[k])
                    )
                self.slopes[j] -= kernels.dot(shares + start, spare + start, end - start)
        for j in range(dim):
            self.slopes[j] -= (self.logs[j] - usual_log(self, j)) / (4 * T[2] * T[2])
        self.slopes[dim + JOINT] -= (self.logs[dim + JOINT] - vlog(T[3])) / (T[4] * T[4])
        self.slopes[dim + ADDITIVE] -= (self.logs[dim + ADDITIVE] - vlog(T[5])) / (T[6] * T[6])
        self.slopes[dim + NOISE] -= (self.logs[dim + NOISE] - vlog(T[7])) / (T[8] * T[8])

    cdef void fit(self) noexcept nogil:
        cdef Py_ssize_t j, size = self.dim + VARIANCES
        cdef int _step, steps = FIT_STEPS[self.fits > 0]
        cdef double work = self.known * <double>self.known * (self.known + 10 * self.dim)
        if self.fits:
            steps = <int>clip(FIT_WORK / (work + 1), 1, steps)
        for j in range(size):
            self.logs[j] = self.logs[j] if self.fits else usual_log(self, j)
            self.steps[j], self.last_slopes[j] = 0.03 * steps, 0
        for _step in range(steps if self.known > 1 else 0):
            self.factorize(self.known)
            self.measure_slopes()
            for j in range(size):
                if self.slopes[j] * self.last_slopes[j] < 0:
                    self.steps[j] *= 0.5
                elif self.slopes[j] * self.last_slopes[j] > 0:
                    self.steps[j] = min(1.2 * self.steps[j], 1)
                self.logs[j] += self.steps[j] * ((self.slopes[j] > 0) - (self.slopes[j] < 0))
                self.logs[j], self.last_slopes[j] = clip(self.logs[j], -18, 10), self.slopes[j]
        self.fits += self.known > 1
        self.factorize(self.count)

    cdef double predict(self, const double* place) noexcept nogil:
        cdef Py_ssize_t block, end = padded(self.count)
        cdef double prior = self.values[self.dim + JOINT] + self.values[self.dim + ADDITIVE]
        self.covariances(place, 1, 0, self.count, self.row)
        memset(self.spare, 0, end * sizeof(double))
        for block from 0 <= block < end by 32:
            kernels.mix_rows(
                self.spare + block, 0, self.inverse + block, self.room, self.row,
                min(block + 32, self.count), min(<Py_ssize_t>32, end - block),
            )
        self.deviation = sqrt(max(prior - kernels.dot(self.spare, self.spare, end), 1e-12))
        return kernels.dot(self.spare, self.whitened, end)

    cdef double smoothed(self, Py_ssize_t i) noexcept nogil:
        """The mean at a known place: its target, less what is taken for noise."""
        return self.targets[i] - self.values[self.dim + NOISE] * self.weights[i]


cdef double usual_log(GaussianProcess process, Py_ssize_t j) noexcept nogil:
    """The priors' means. Lengths grow with the root of the dimension, as distances do."""
    if j < process.dim:
        return -2 * vlog(T[1] if process.is_unordered[j] else T[0]) - vlog(process.dim) - T[10] * process.is_unordered[j]
    return vlog(T[3] if j == process.dim else T[5] if j == process.dim + 1 else T[7])
