"""What a Bayesian search remembers, and the conversions between points and places."""
from libc.math cimport INFINITY, NAN, fabs, floor

from pso_core.engine.state cimport Stateful, address, padded
from pso_core.kernels.simd cimport clip, vlog

import numpy as np

# Of a range. The model cannot tell closer points apart from noise.
NEARNESS = 1e-3


cdef class Records(Stateful):
    SAVED = ("count",)

    def __init__(self, knowledge, Py_ssize_t room, allowance):
        Stateful.__init__(self, allowance)
        cdef Py_ssize_t row
        space, known = knowledge.space, knowledge.experiments
        lower, upper, cell = space.box
        self.dim, self.room, self.objectives = len(lower), room, knowledge.objectives
        self.width, self.decoder = self.objectives + MOST_LEVELS, Decoder(space, allowance)
        self.lower, self.upper = self.copy_of(lower + cell / 2), self.copy_of(upper - cell / 2)
        self.cell, self.is_unordered = self.copy_of(cell), self.copy_of(space.is_unordered)
        nearness = NEARNESS if known.nearness is None else known.nearness
        self.nearness = self.copy_of(np.where(cell, 0.5 / np.maximum(upper - lower, 1), nearness))
        self.decoded = self.reals(None, padded(space.dim))
        self.places = self.reals("places", room * self.dim)
        self.outcomes = self.reals("outcomes", room * self.width)
        self.fates = self.integers("fates", room, FATES)
        self.levels = level_count(known.levels.shape[1])
        if known.taken is not None and len(known.taken) > len(known.points):
            self.taken, self.taken_count = self.copy_of(known.taken), len(known.taken)
            for row in range(self.taken_count):
                self.locate(self.taken + row * self.dim, self.taken + row * self.dim)
        for point, values, violation, levels in zip(*known[:4]):
            point, values, levels = map(np.ascontiguousarray, (point, values, levels))
            row = self.enter(<double*>address(point))
            if violation == violation:
                self.conclude(row, <double*>address(values), violation, <double*>address(levels), len(levels))

    def expect_external(self, external):
        self.levels = level_count(external)

    def ranges(self):
        return {"count": (0, self.room)}

    cdef void settle(self, double* point, double* place) noexcept nogil:
        """Move a point to the coordinates of the values that it stands for."""
        cdef Py_ssize_t j, k
        self.decoder.decode(point, self.decoded)
        for k in range(self.decoder.dim):
            j = self.decoder.columns[k].source
            if j >= 0 and self.cell[j]:
                point[j] = clip(floor(point[j] + 0.5), self.lower[j], self.upper[j])
            elif j >= 0 and self.decoder.columns[k].whole:
                point[j] = vlog(self.decoded[k])
        self.locate(point, place)

    cdef void locate(self, const double* point, double* place) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.dim):
            place[j] = (0.5 * point[j] - 0.5 * self.lower[j]) / (0.5 * self.upper[j] - 0.5 * self.lower[j])
            place[j] = clip(place[j], -1e6, 1e6)

    cdef void lay(self, const double* place, double* point) noexcept nogil:
        cdef Py_ssize_t j
        cdef double share
        for j in range(self.dim):
            share = clip(place[j], 0, 1)
            point[j] = clip((1 - share) * self.lower[j] + share * self.upper[j], self.lower[j], self.upper[j])

    cdef bint has(self, const double* place, double share) noexcept nogil:
        """An experiment within this share of the nearness."""
        cdef Py_ssize_t i, j, dim = self.dim
        cdef const double* other
        for i in range(-self.taken_count, self.count):
            other, j = self.places + i * dim if i >= 0 else self.taken + (-1 - i) * dim, 0
            while j < dim and fabs(other[j] - place[j]) <= share * self.nearness[j]:
                j += 1
            if j == dim:
                return True
        return False

    cdef Py_ssize_t enter(self, const double* point) noexcept nogil:
        """As under way. -1 if there is no room."""
        cdef Py_ssize_t k, row = self.count
        if row == self.room:
            return -1
        self.locate(point, self.places + row * self.dim)
        for k in range(self.width):
            self.outcomes[row * self.width + k] = NAN
        self.fates[row], self.count = UNDER_WAY, row + 1
        return row

    cdef void conclude(self, Py_ssize_t row, const double* values, double violation,
                       const double* levels, Py_ssize_t count) noexcept nogil:
        """`values` and `levels` may be NULL. An infinite violation is a failure."""
        cdef Py_ssize_t k
        if not 0 <= row < self.count:
            return
        cdef double* outcome = self.outcomes + row * self.width
        self.fates[row] = FEASIBLE if violation == 0 else INFEASIBLE if violation < INFINITY else FAILED
        for k in range(self.objectives if values and violation < INFINITY else 0):
            outcome[k] = values[k]
        outcome += self.objectives
        for k in range(count if levels and violation < INFINITY else 0):
            if count <= MOST_LEVELS:
                outcome[k] = clip(levels[k], -1e300, 1e300)
            elif not levels[k] <= outcome[0]:
                outcome[0] = clip(levels[k], -1e300, 1e300)


def level_count(external):
    return external if external <= MOST_LEVELS else 1
