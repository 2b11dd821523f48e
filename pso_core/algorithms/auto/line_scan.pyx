"""Scans the best point's coordinates one at a time, each over its whole range.

FLPSO's elite learning mutates one coordinate at random; this does so by plan. A grid finds the
dips along the line, and a few rounds close in on the deepest ones.
"""
from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from pso_core.algorithms.episode cimport Episode
from pso_core.engine.context cimport Context, below, uniform
from pso_core.engine.score cimport ahead, failure, rank
from pso_core.kernels.simd cimport clip


cdef enum:
    GRID = 32
    DIPS = 4
    ROUNDS = 4
    WINDOWS = 3     # successive passes look at all, a quarter, and a sixteenth of the range


cdef class LineScan(Episode):
    SAVED = ("passes", "coordinate", "scanned", "patience", "round", "spacing", "origin")

    def __init__(self, Context context, Incumbent incumbent):
        Episode.__init__(self, context, GRID)
        self.incumbent = incumbent
        self.places = self.reals("places", DIPS + GRID)
        self.scores = <Score*>self.reals("scores", 2 * DIPS)
        self.order = self.integers(None, 2 * GRID)

    def ranges(self):
        return {"coordinate": (0, self.context.dim - 1), "round": (0, ROUNDS)}

    cdef void launch(self) noexcept nogil:
        """Go on from the coordinate at which the last scan stopped."""
        self.finished, self.scanned, self.round = False, 0, 0
        self.patience = min(self.context.dim, 4 + self.context.dim // 8)
        self.context.control_epsilon(0, True)

    cdef void scan_one(self, Incumbent start, Py_ssize_t j, int64_t passes) noexcept nogil:
        """Begin on coordinate j, from a copy of `start`. After a jump, `scanned` is 0."""
        memcpy(self.incumbent.point, start.point, self.context.stride * sizeof(double))
        self.incumbent.score[0] = start.score[0]
        self.coordinate, self.passes, self.round, self.scanned = j, passes, 0, 0

    cdef bint has_left(self, Py_ssize_t j) noexcept nogil:
        return self.coordinate != j

    cdef Py_ssize_t few_values(self) noexcept nogil:
        """How many values the coordinate takes, if one batch can try them all; else 0.

        Choices with no order have no dips to close in on, so a batch tries as many as it can.
        """
        cdef double width = self.context.width[self.coordinate]
        if self.context.choices[self.coordinate]:
            width = min(width, <double>GRID)
        return <Py_ssize_t>width if self.context.cell[self.coordinate] and width <= GRID else 0

    cdef void lay_grid(self) noexcept nogil:
        cdef Py_ssize_t k, j = self.coordinate
        cdef double span = self.context.width[j] / (1 << 2 * (self.passes % WINDOWS))
        cdef double phase = uniform(self.context), first
        self.origin, self.spacing = self.incumbent.point[j], span / GRID
        first = clip(self.origin - 0.5 * span, self.context.lower[j], self.context.upper[j] - span)
        for k in range(GRID):
            self.places[DIPS + k] = first + (k + phase) * self.spacing

    cdef Py_ssize_t propose(self) noexcept nogil:
        cdef Py_ssize_t k, first, values, j = self.coordinate, stride = self.context.stride
        cdef Py_ssize_t count = 2 * DIPS if self.round else GRID
        if self.few_values():
            count, self.origin, self.spacing = self.few_values(), self.incumbent.point[j], 0
            values = <Py_ssize_t>self.context.width[j]
            first = below(self.context, values) if values > count else 0
            for k in range(count):
                self.places[DIPS + k] = self.context.lower[j] + (first + k) % values + 0.5
        elif self.round == 0:
            self.lay_grid()
        else:
            for k in range(count):
                self.places[DIPS + k] = self.places[k // 2] + (k % 2 - 0.5) * (
                    self.spacing / (1 << (self.round - 1))
                )
        for k in range(count):
            memcpy(self.batch + k * stride, self.incumbent.point, stride * sizeof(double))
            self.batch[k * stride + j] = clip(
                self.places[DIPS + k], self.context.lower[j], self.context.upper[j]
            )
        return count

    cdef void keep_best_dips(self, const Score* scores) noexcept nogil:
        cdef Score dips[GRID]
        cdef Py_ssize_t k
        for k in range(GRID):
            dips[k] = scores[k]
            if (k > 0 and not ahead(scores[k], scores[k - 1], 0)) or (
                k < GRID - 1 and ahead(scores[k + 1], scores[k], 0)
            ):
                dips[k] = failure()
        rank(self.order, dips, GRID, 0)
        for k in range(DIPS):
            self.places[k] = self.places[DIPS + self.order[k]]
            self.scores[k] = scores[self.order[k]]

    cdef void update(self, const Score* scores) noexcept nogil:
        cdef Py_ssize_t k
        if self.few_values():
            self.round = ROUNDS
        elif self.round == 0:
            self.keep_best_dips(scores)
        else:
            for k in range(2 * DIPS):
                if ahead(scores[k], self.scores[k // 2], 0):
                    self.places[k // 2], self.scores[k // 2] = self.places[DIPS + k], scores[k]
        self.round += 1
        if self.round > ROUNDS:
            self.end_line()

    cdef void end_line(self) noexcept nogil:
        """A jump to another dip shows that scanning pays, and earns a pass in every window."""
        self.round = 0
        self.scanned += 1
        if fabs(self.incumbent.point[self.coordinate] - self.origin) > self.spacing:
            self.scanned = 0
            self.patience = min(2 * self.patience, WINDOWS * self.context.dim)
        self.coordinate = (self.coordinate + 1) % self.context.dim
        self.passes += self.coordinate == 0
        self.finished = self.scanned >= self.patience
