"""The stability margin of a sampled loop: the least |1 + L|, made negative if it is unstable.

Its inverse is the peak sensitivity. With the plant b / a and the law n / d as polynomials in 1/z,
the loop is stable if a d + b n has no zero outside the unit circle. By the argument principle it
then is positive at z = 1, and does not wind around 0 as z goes along the circle to -1. This holds
for unstable and integrating plants too.
"""
from libc.math cimport INFINITY, sqrt

from pso_core.engine.state cimport address
from pso_core.kernels.closed_loop cimport ADDITIVE, FACTORS, SURFACE
from pso_core.loops.runner cimport filter_time

import numpy as np


cdef struct Complex:
    double re
    double im


cdef inline Complex times(Complex x, const double* y) noexcept nogil:
    return Complex(x.re * y[0] - x.im * y[1], x.re * y[1] + x.im * y[0])


cdef inline Complex quadratic(const double* weights, const double* w) noexcept nogil:
    cdef Complex value = times(Complex(weights[1] + weights[2] * w[0], weights[2] * w[1]), w)
    return Complex(weights[0] + value.re, value.im)


cdef inline double vertex(const Frequency* middle, double before, double at,
                          double after) noexcept nogil:
    """The least of the parabola through three neighbours, of which the middle one is lowest."""
    cdef double left = middle.omega - middle[-1].omega, right = middle[1].omega - middle.omega
    cdef double fall = (at - before) / left, rise = (after - at) / right
    cdef double bend = (rise - fall) / (left + right), slope = fall + bend * left
    # Beside a pole the values are no parabola.
    return max(at - slope * slope / (4 * bend), 0) if max(before, after) < at + 1 else at


cdef class Margins(Stateful):
    def __init__(self, tables, double dt, Form form, centre, allowance=None):
        Stateful.__init__(self, allowance)
        self.dt, self.form, self.centre, self.count = dt, form, centre, len(tables)
        self.rows = <Frequency*>self.copy_of(np.concatenate([np.empty((0, 7)), *tables]))
        self.ends = self.integer_copy_of(np.cumsum([0, *map(len, tables)]))

    cdef double of_plant(self, const Law* law, Py_ssize_t plant) noexcept nogil:
        # With time in samples, the law is p + i / w + (d w + both) / (1 + lag w).
        cdef double dt = self.dt, lag = filter_time(law) / dt, both = 0
        cdef double p = law.kp, i = law.kp * dt / law.ti, d = law.kp * law.td / dt
        if self.form == FACTORS:
            p, i, d = p * self.centre[0], i * self.centre[1], d * self.centre[2]
        elif self.form == ADDITIVE:
            p += law.output_scales[0] * self.centre[0]
            i += law.output_scales[1] * self.centre[1] * dt
            d += law.output_scales[2] * self.centre[2] / dt
        elif self.form == SURFACE:
            p, i, d = p * self.centre[0], i * self.centre[0], d * self.centre[1]
            both = d * dt / law.ti
        cdef double[3] above = [i, p + i * lag + both, p * lag + d]
        cdef double[3] below = [0, 1, lag]
        if i == 0:
            above[0], above[1], above[2] = above[1], above[2], 0
            below[0], below[1], below[2] = 1, lag, 0

        cdef const Frequency* row
        cdef Complex opened, closed, last = Complex(1, 0)
        cdef double square, previous = 0, earlier = 0, least = INFINITY, turn
        cdef Py_ssize_t k, windings = 0, first = self.ends[plant], end = self.ends[plant + 1]
        cdef bint are_ends_positive = True
        for k in range(first, end):
            row = self.rows + k
            opened = times(quadratic(below, row.w), row.a)
            closed = times(quadratic(above, row.w), row.b)
            closed = Complex(closed.re + opened.re, closed.im + opened.im)
            if k == first or k == end - 1:
                are_ends_positive &= closed.re > 0
            if (closed.im < 0) != (last.im < 0):
                # The chord crosses the real axis, and this tells on which side of 0.
                turn = last.re * closed.im - last.im * closed.re
                if closed.im < 0 < turn:
                    windings += 1
                elif turn < 0 <= closed.im:
                    windings -= 1
            square = (closed.re * closed.re + closed.im * closed.im) / (
                opened.re * opened.re + opened.im * opened.im
            )
            if k > first + 1 and earlier > previous <= square:
                least = min(least, vertex(row - 1, earlier, previous, square))
            if square < least:
                least = square
            last, earlier, previous = closed, previous, square
        return sqrt(least) if are_ends_positive and not windings else -sqrt(least)

    cdef double least(self, const Law* law) noexcept nogil:
        """Over the plants; 1 if there are none."""
        cdef double found = INFINITY if self.count else 1
        cdef Py_ssize_t plant
        for plant in range(self.count):
            found = min(found, self.of_plant(law, plant))
        return found

    def __call__(self, laws):
        """The least margin of each row of parameters."""
        laws = np.ascontiguousarray(laws, np.float64).reshape(-1, sizeof(Law) // 8)
        found = np.empty(len(laws))
        cdef const Law* numbers = <Law*>address(laws)
        cdef double* out = <double*>address(found)
        cdef Py_ssize_t k, count = len(laws)
        with nogil:
            for k in range(count):
                out[k] = self.least(numbers + k)
        return found
