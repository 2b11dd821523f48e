"""The line scan for many workers: five batches a pass, where a scan takes five a coordinate.

Gains in different coordinates add up only if those do not interact, so that is tested first
(TESTING). Each pass then scans them all (SCANNING), and evaluates their bests as one point
(COMBINING). Passes go on while that gains.
"""
from libc.math cimport fabs
from libc.string cimport memcpy

from pso_core.algorithms.auto.line_scan cimport LineScan
from pso_core.algorithms.episode cimport Episode, Incumbent
from pso_core.engine.context cimport Context, below, uniform
from pso_core.engine.score cimport Score, ahead


cdef enum:  # phases
    TESTING
    SCANNING
    COMBINING

cdef enum:
    TESTS = 2
    PASSES = 3

# The share of the changes in value that interactions may account for.
cdef double WEAK = 0.01
MOST_VARIABLES = 64
LEAST_EVALUATIONS_PER_VARIABLE = 200


def pays_for_sweep(Context context):
    is_long = context.status.budget >= LEAST_EVALUATIONS_PER_VARIABLE * context.dim
    return is_long and 1 < context.dim <= MOST_VARIABLES


cdef class Sweep(Episode):
    SAVED = ("phase", "passes")

    def __init__(self, Context context):
        scans = [LineScan(context, Incumbent(context)) for _ in range(context.dim)]
        Episode.__init__(self, context, sum([scan.capacity for scan in scans]))
        self.base = self.parts["base"] = Incumbent(context)
        self.scans = <void**>self.integers(None, context.dim)
        self.counts = self.integers("counts", context.dim, scans[0].capacity + 1)
        for j, scan in enumerate(scans):
            self.scans[j] = <void*>scan
            self.parts.update({f"scan{j}": scan, f"line{j}": (<LineScan>scan).incumbent})
        self.finished = True

    def ranges(self):
        return {"phase": (0, COMBINING)}

    cdef void launch(self, Incumbent start) noexcept nogil:
        memcpy(self.base.point, start.point, self.context.stride * sizeof(double))
        self.base.score[0] = start.score[0]
        self.phase, self.passes, self.finished = TESTING, 0, False

    cdef void lay_test(self, double* rows) noexcept nogil:
        """A random point, and the two that share out its coordinates and the base's."""
        cdef Py_ssize_t j, dim = self.context.dim, stride = self.context.stride
        cdef Py_ssize_t first = below(self.context, dim)
        cdef bint is_left
        self.context.scatter(rows)
        for j in range(dim):
            is_left = j == first or j != (first + 1) % dim and uniform(self.context) < 0.5
            rows[stride + j] = rows[j] if is_left else self.base.point[j]
            rows[2 * stride + j] = self.base.point[j] if is_left else rows[j]

    cdef void begin_pass(self) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.context.dim):
            (<LineScan>self.scans[j]).scan_one(self.base, j, self.passes)
        self.phase = SCANNING

    cdef Py_ssize_t propose(self) noexcept nogil:
        cdef Py_ssize_t j, rows = 0, stride = self.context.stride
        if self.phase == TESTING:
            for j in range(TESTS):
                self.lay_test(self.batch + 3 * j * stride)
            return 3 * TESTS
        for j in range(self.context.dim):
            if self.phase == COMBINING:
                self.batch[j], rows = (<LineScan>self.scans[j]).incumbent.point[j], 1
                continue
            self.counts[j] = 0
            if not (<LineScan>self.scans[j]).has_left(j):
                self.counts[j] = (<LineScan>self.scans[j]).propose()
            memcpy(
                self.batch + rows * stride, (<LineScan>self.scans[j]).batch,
                self.counts[j] * stride * sizeof(double),
            )
            rows += self.counts[j]
        return rows

    cdef void update(self, const Score* scores) noexcept nogil:
        cdef Py_ssize_t j, row = 0
        cdef double whole, left, right
        cdef bint has_jumped = False, is_over = True
        if self.phase == TESTING:
            for j in range(TESTS):
                whole = scores[3 * j].value - self.base.score.value
                left = scores[3 * j + 1].value - self.base.score.value
                right = scores[3 * j + 2].value - self.base.score.value
                if not fabs(whole - left - right) < WEAK * min(fabs(left), fabs(right)):
                    self.finished = True
            self.begin_pass()
        elif self.phase == SCANNING:
            for j in range(self.context.dim):
                if self.counts[j]:
                    (<LineScan>self.scans[j]).incumbent.offer_batch(
                        self.batch + row * self.context.stride, scores + row, self.counts[j], 0
                    )
                    (<LineScan>self.scans[j]).update(scores + row)
                row += self.counts[j]
                is_over &= (<LineScan>self.scans[j]).has_left(j)
            self.phase = COMBINING if is_over else SCANNING
        else:
            for j in range(self.context.dim):
                has_jumped |= (<LineScan>self.scans[j]).scanned == 0
            self.passes += 1
            self.finished = not (has_jumped and ahead(scores[0], self.base.score[0], 0))
            self.finished |= self.passes == PASSES
            self.base.offer(self.batch, scores[0], 0)
            self.begin_pass()
