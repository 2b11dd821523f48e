"""Starting values at many scales and signs, among them those of the data and of any guess."""
from libc.math cimport fabs

from pso_core.engine.context cimport normal, uniform
from pso_core.engine.state cimport Stateful
from pso_core.kernels.simd cimport clip, vpow

import numpy as np


cdef class FitStarts(Stateful):
    def __init__(self, Context context, residuals):
        Stateful.__init__(self, context.allowance)
        space, scales = context.knowledge.space, residuals.scales
        self.context, guesses = context, context.knowledge.guess
        self.lower, self.upper = self.copy_of(space.box.lower), self.copy_of(space.box.upper)
        self.is_plain = self.copy_of(residuals.is_plain)
        self.guesses = self.copy_of(residuals.guesses if guesses is None else guesses)
        self.usual, self.least = self.copy_of(scales.usual), self.copy_of(scales.least)
        self.greatest = self.copy_of(scales.greatest)
        self.positions = self.copy_of(scales.positions)
        self.is_periodic = self.copy_of(np.asarray(scales.is_periodic, float))

    cdef double value(self, Py_ssize_t j, bint is_positive) noexcept nogil:
        """Of either sign, unless it `is_positive`."""
        cdef double u = uniform(self.context), share = uniform(self.context), size
        cdef double sign = 1 if is_positive or uniform(self.context) < 0.7 else -1
        cdef double first = self.positions[2 * j], last = self.positions[2 * j + 1]
        cdef double guess = self.guesses[j], usual = self.usual[j]
        if guess == guess and guess != 0 and (usual != usual or uniform(self.context) < 0.3):
            return sign * guess * vpow(10, (0.3 if u < 0.5 else 1) * normal(self.context))
        if first == first and u < 0.6:
            return first + (last - first) * share
        if first == first and u < 0.85:
            size = (last - first) * vpow(10, normal(self.context) - 0.3)
            return first - size if share < 0.6 else last + size
        if usual != usual:
            return sign * vpow(10, 2 * normal(self.context))
        u = uniform(self.context)
        if u < (0.2 if self.is_periodic[j] else 0.5):
            size = usual + 0.6 * normal(self.context)
        elif u < 0.9:
            size = self.least[j] + (self.greatest[j] - self.least[j] + 1) * share - 0.5
        else:
            size = usual + 2.5 * normal(self.context)
        return sign * vpow(10, size)

    cdef double draw(self, Py_ssize_t j, bint is_positive) noexcept nogil:
        cdef double low = self.lower[j], high = self.upper[j], value
        cdef bint is_finite = max(fabs(low), fabs(high)) < 1e15
        cdef int _try
        if self.is_plain[j] and not (is_finite and uniform(self.context) < 0.15):
            for _try in range(8):
                value = self.value(j, is_positive and _try < 4)
                if low <= value <= high:
                    return value
        if not is_finite:
            low, high = self.context.lower[j], self.context.upper[j]
        return clip(low + (high - low) * uniform(self.context), low, high)
