"""Searches at the scale of each coordinate of a guess, and widens from there."""
from libc.math cimport ceil, fabs, floor

from pso_core.engine.context cimport below, uniform
from pso_core.engine.state cimport Stateful, address
from pso_core.kernels.simd cimport clip

import numpy as np

# A box is huge if it is this many times as wide as the guess is large; or, for a guess of 0,
# as wide as the second figure.
HUGE_BESIDE_GUESS = 100
HUGE_BESIDE_ZERO = 1e4
CLOSE_UP = 1e-3
cdef double RADIUS = 2
cdef double FIRST_GROWTH = 4
cdef double[8] ZOOMS = [1, 1, 3, 10, 30, 100, 1e4, 1e8]
cdef double WHOLE = 1e300


cdef class Window(Stateful):
    SAVED = ("growth",)

    def __init__(self, Context context, bint always_moves=False):
        Stateful.__init__(self, context.allowance)
        space, guess = context.knowledge.space, context.knowledge.guess
        lower, upper, cell = space.box
        start, moves = space.anchor if guess is None else guess, space.open_ends.any(axis=1)
        self.is_finite = not moves.any()
        if guess is not None or always_moves:
            least = np.where(start == 0, HUGE_BESIDE_ZERO, HUGE_BESIDE_GUESS * np.abs(start))
            moves = moves | (upper - lower > (HUGE_BESIDE_GUESS if guess is None else least))
        self.context, self.moves, self.growth = context, moves.any(), FIRST_GROWTH
        if self.moves:
            self.floor, self.ceiling = self.copy_of(lower), self.copy_of(upper)
            sizes = np.maximum(np.where(start, np.abs(start), 1), 4 * cell)
            self.sizes = self.copy_of(moves * sizes)
            self.ends = self.reals("ends", 2 * context.dim)
            start = np.ascontiguousarray(start, np.float64)
            self.focus(<double*>address(start), 1, 1)

    def restore(self, state, prefix=""):
        Stateful.restore(self, state, prefix)
        if self.moves:
            self.apply()

    cdef void place(self, Py_ssize_t j, double centre, double radius) noexcept nogil:
        cdef double low = self.floor[j], high = self.ceiling[j]
        if self.sizes[j] and radius < WHOLE:
            centre, radius = clip(centre, low, high), max(radius, 1e-280, 4 * self.context.cell[j])
            low, high = max(centre - radius, low), min(centre + radius, high)
            if self.context.cell[j]:
                low, high = floor(low + 0.5) - 0.5, ceil(high - 0.5) + 0.5
        self.ends[j], self.ends[self.context.dim + j] = low, high

    cdef void apply(self) noexcept nogil:
        cdef Py_ssize_t j, dim = self.context.dim
        for j in range(dim):
            self.context.set_side(j, self.ends[j], self.ends[dim + j])

    cdef void focus(self, const double* point, double least_share, double zoom) noexcept nogil:
        """Around a point, at `zoom` times its own size or that share of the guess's."""
        cdef Py_ssize_t j
        if self.moves:
            for j in range(self.context.dim):
                self.place(
                    j, point[j], RADIUS * zoom * max(fabs(point[j]), least_share * self.sizes[j])
                )
            self.growth = FIRST_GROWTH
            self.apply()

    cdef void focus_at_random(self, const double* point) noexcept nogil:
        """A view at random: half the time all of a finite box, and else near or far."""
        cdef Py_ssize_t j, zoom
        if not self.moves:
            return
        if self.is_finite and uniform(self.context) < 0.5:
            for j in range(self.context.dim):
                self.place(j, 0, WHOLE)
            self.apply()
        else:
            zoom = below(self.context, 8)
            self.focus(point, 1 if zoom else CLOSE_UP, ZOOMS[zoom])

    cdef bint shows(self, const double* point) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.context.dim):
            if not self.context.lower[j] <= point[j] <= self.context.upper[j]:
                return False
        return True

    cdef bint is_at_wall(self, const double* point, Py_ssize_t j) noexcept nogil:
        cdef double near = max(0.01 * self.context.width[j], self.context.cell[j])
        if point[j] <= self.context.lower[j] + near and self.context.lower[j] > self.floor[j]:
            return True
        return point[j] >= self.context.upper[j] - near and self.context.upper[j] < self.ceiling[j]

    cdef bint widen_at(self, const double* point) noexcept nogil:
        """Widen, faster each time, wherever the point is at a wall that is not the box's."""
        cdef Py_ssize_t j
        cdef bint has_moved = False
        for j in range(self.context.dim if self.moves else 0):
            if self.is_at_wall(point, j):
                self.place(j, point[j], self.growth * max(self.context.width[j], fabs(point[j])))
                has_moved = True
        if has_moved:
            self.growth = min(2 * self.growth, 1e12)
            self.apply()
        return has_moved
