"""Starting values at many scales and signs: the data's, any guess's, and those of the clues."""
from libc.math cimport INFINITY, fabs, floor
from libc.string cimport memcpy

from pso_core.engine.context cimport below, normal, other_choice, uniform
from pso_core.engine.state cimport Stateful, address
from pso_core.kernels.simd cimport clip, vlog, vpow

import numpy as np

from pso_core.engine.starts import uninterrupted
from pso_core.formula import clues as clue_tables

cdef Py_ssize_t CLUES = clue_tables.CLUES
# The share of the draws that follow a clue, where there is one.
cdef double CLUED = 0.4
# A parameter that bends the residuals within this share of its size has a far origin.
cdef double FAR_ORIGIN = 0.03


cdef class FitStarts(Stateful):
    SAVED = ("is_positive",)

    def __init__(self, Context context, residuals, Arguments arguments, bint draws_all):
        Stateful.__init__(self, context.allowance)
        space, scales, self.clues = context.knowledge.space, residuals.scales, residuals.clues
        self.context, self.arguments, guesses = context, arguments, context.knowledge.guess
        self.lower, self.upper = self.copy_of(space.box.lower), self.copy_of(space.box.upper)
        self.is_plain = self.copy_of(residuals.is_plain)
        self.guesses = self.copy_of(residuals.guesses if guesses is None else guesses)
        self.usual, self.least = self.copy_of(scales.usual), self.copy_of(scales.least)
        self.greatest, self.growth = self.copy_of(scales.greatest), self.copy_of(scales.growth)
        self.is_periodic = self.copy_of(residuals.is_periodic)
        offsets = [arguments.offsets[k].coordinate for k in range(arguments.count)]
        drawn = [j for j in range(context.dim) if draws_all or not residuals.is_linear[j]]
        drawn = [j for j in drawn if j not in offsets] + offsets
        self.drawn, self.count = self.integer_copy_of(drawn), len(drawn)
        places = np.full(context.dim, -1)
        places[offsets] = range(len(offsets))
        self.offset_of = self.integer_copy_of(places)
        jumping = np.flatnonzero(residuals.jumps)
        self.jumping, self.jumping_count = self.integer_copy_of(jumping), len(jumping)
        clued = self.clues.coordinates if self.clues else []
        self.clued, self.clued_count = self.integer_copy_of(clued), len(clued)
        self.decades = 0.5 + (len(str(self.clues.model.rows)) if self.clues else 3)
        self.sizes = self.copy_of(np.tile([0, INFINITY], context.dim))
        self.in_data = self.copy_of(np.full(2 * CLUES * context.dim, np.nan))
        self.in_residuals = self.reals("in_residuals", 2 * CLUES * context.dim)
        self.arrays["in_residuals"][:] = np.nan

    cdef void read_data(self) noexcept nogil:
        self.has_read_data = True
        with gil:
            uninterrupted(self.copy_clues_in_data)

    def copy_clues_in_data(self):
        sizes, table = self.clues.sizes(), self.clues.in_data()
        memcpy(self.sizes, address(sizes), sizes.nbytes)
        memcpy(self.in_data, address(table), table.nbytes)

    cdef bint read_residuals(self, const double* point) noexcept nogil:
        """Whether they hold more than noise."""
        if not self.clued_count:
            return False
        self.arguments.decoder.decode(point, self.arguments.decoded)
        with gil:
            return uninterrupted(self.copy_clues_in_residuals)

    def copy_clues_in_residuals(self):
        point = np.array([self.arguments.decoded[k] for k in range(self.arguments.decoder.dim)])
        table, is_striking = self.clues.in_residuals(point)
        self.arrays["in_residuals"][:] = table.ravel()
        return is_striking

    cdef const double* clue(self, const double* table, Py_ssize_t j) noexcept nogil:
        """The stronger, the likelier. NULL if the one that is drawn is missing."""
        cdef double u = uniform(self.context)
        cdef const double* row = table + 2 * (j * CLUES + <Py_ssize_t>(CLUES * u * u))
        return row if row[0] == row[0] else NULL

    cdef double value(self, Py_ssize_t j, bint is_positive) noexcept nogil:
        """Of either sign, unless it `is_positive`."""
        cdef double u = uniform(self.context), share = uniform(self.context), size
        cdef double sign = 1 if is_positive or uniform(self.context) < 0.7 else -1
        cdef double guess = self.guesses[j] if self.offset_of[j] < 0 else 0, usual = self.usual[j]
        if guess == guess and guess != 0 and (usual != usual or uniform(self.context) < 0.3):
            return sign * guess * vpow(10, (0.3 if u < 0.5 else 1) * normal(self.context))
        if usual != usual:
            return sign * vpow(10, 2 * normal(self.context))
        if u < (0.2 if self.is_periodic[j] else 0.5):
            size = usual + 0.6 * normal(self.context)
        elif u < 0.9:
            size = self.least[j] + (self.greatest[j] - self.least[j] + 1) * share - 0.5
        else:
            size = usual + 2.5 * normal(self.context)
        return sign * vpow(10, size)

    cdef void place(self, double* point, Py_ssize_t k, const double* clue) noexcept nogil:
        """Put the zero of offset k's argument at a clue, among the data, or beside them."""
        cdef Py_ssize_t j = self.arguments.offsets[k].coordinate
        cdef Py_ssize_t partner = self.arguments.offsets[k].partner
        cdef double u = uniform(self.context), share = uniform(self.context), size
        u = 0 if clue else 0.55 + 0.45 * u if self.arguments.offsets[k].is_pole else u
        if clue and partner >= 0:
            size = self.usual[partner] + self.growth[partner] * vlog(clue[1] / 2) / vlog(10)
            size = vpow(10, size + 0.15 * normal(self.context))
            size = -size if point[partner] < 0 else size
            point[partner] = clip(size, self.lower[partner], self.upper[partner])
        share = clue[0] if clue else share
        if self.arguments.are_coupled and self.arguments.offsets[k].sign and u < 0.5:
            self.arguments.set_alone(point, k, share)
            return
        # From 0, since a value that is far out would round the new one.
        point[j] = clip(0, self.lower[j], self.upper[j])
        if not self.arguments.offsets[k].sign:
            point[j] = self.value(j, self.is_positive)
            self.arguments.set(point, k, share * (u < 0.6), vlog(fabs(point[j])))
            return
        if u > 0.85:
            self.arguments.set(point, k, 0, self.value(j, self.is_positive))
            return
        if u > 0.6:
            size = vpow(10, normal(self.context) - 0.3)
            share = -size if share < 0.6 else 1 + size
        self.arguments.set(point, k, share, 0)

    cdef void vary(self, double* point, Py_ssize_t j, const double* table) noexcept nogil:
        cdef double low = self.lower[j], high = self.upper[j], old = point[j]
        cdef double length = self.lengths[j] if self.lengths else 0
        cdef bint is_finite = max(fabs(low), fabs(high)) < 1e15
        cdef Py_ssize_t _try, k = self.offset_of[j]
        cdef const double* clue
        if self.is_plain[j] and (table or not (is_finite and uniform(self.context) < 0.15)):
            for _try in range(8):
                clue = self.clue(table, j) if table and _try < 6 else NULL
                if k >= 0 and not self.arguments.offsets[k].is_phase:
                    self.place(point, k, clue)
                elif clue:
                    point[j] = clue[0]
                elif 0 < length < FAR_ORIGIN * fabs(old) and uniform(self.context) < 0.8:
                    point[j] = old + length * normal(self.context) * vpow(10, uniform(self.context))
                else:
                    point[j] = self.value(j, self.is_positive and _try < 4)
                if low <= point[j] <= high and (
                    _try >= 6 or self.sizes[2 * j] <= fabs(point[j]) <= self.sizes[2 * j + 1]
                ):
                    return
        if not is_finite:
            low, high = self.context.lower[j], self.context.upper[j]
        point[j] = clip(low + (high - low) * uniform(self.context), low, high)

    cdef void nudge(self, double* point, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t k = self.offset_of[j]
        cdef double u = uniform(self.context), step = fabs(point[j]) or 1
        if k >= 0:
            step = self.arguments.at(point, 1)[k]
            step = fabs(step - self.arguments.at(point, 0)[k])
        step = min(step, self.upper[j] - self.lower[j])
        if self.context.cell[j]:
            step = floor(vpow(step + 3, u * u))
        else:
            step *= vpow(10, -self.decades * u)
        step = step if uniform(self.context) < 0.5 else -step
        if self.context.choices[j]:
            point[j] = other_choice(self.context, j, point[j])
        elif fabs(step) < INFINITY:
            point[j] = clip(point[j] + step, self.lower[j], self.upper[j])

    cdef void draw(self, double* point, Drawing kind) noexcept nogil:
        cdef Py_ssize_t j, k
        cdef const double* table
        if kind == NUDGED:
            self.nudge(point, self.jumping[below(self.context, self.jumping_count)])
            return
        if self.clued_count and not self.has_read_data:
            self.read_data()
        if kind == DIRECTED:
            self.vary(point, self.clued[below(self.context, self.clued_count)], self.in_residuals)
            return
        for k in range(self.count if kind == FRESH else 1 + (uniform(self.context) < 0.3)):
            j = self.drawn[k if kind == FRESH else below(self.context, self.count)]
            table = self.in_data if self.clued_count and uniform(self.context) < CLUED else NULL
            self.arguments.hold(point)
            self.vary(point, j, table)
            for j in range(0 if kind == FRESH or self.offset_of[j] >= 0 else self.arguments.count):
                if self.arguments.offsets[j].is_pivot and not self.arguments.offsets[j].is_phase:
                    self.arguments.set(point, j, 0.5, self.arguments.held[j])

    cdef void draw_all(self, double* point) noexcept nogil:
        """The guesses, and draws where there is none."""
        cdef Py_ssize_t j, turn
        cdef bint is_offset
        for j in range(self.context.dim):
            point[j] = self.guesses[j] if self.guesses[j] == self.guesses[j] else 0
        for turn in range(2):
            for j in range(self.context.dim):
                is_offset = self.offset_of[j] >= 0
                if is_offset == turn and self.guesses[j] != self.guesses[j]:
                    self.vary(point, j, NULL)
