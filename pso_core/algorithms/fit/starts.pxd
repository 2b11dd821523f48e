from libc.stdint cimport int64_t

from pso_core.algorithms.fit.arguments cimport Arguments
from pso_core.engine.context cimport Context
from pso_core.engine.state cimport Stateful

cdef enum Drawing:
    FRESH       # all the parameters that are drawn
    VARIED      # one or two of them
    DIRECTED    # one, to where the residuals of the best fit stand out
    NUDGED      # one that the loss jumps with, by a step of any size


# Draws values for a fit's parameters. Sizes are powers of ten; NaN means unknown.
cdef class FitStarts(Stateful):
    cdef Context context
    cdef Arguments arguments
    cdef object clues
    cdef Py_ssize_t count           # of the parameters that are drawn
    cdef const int64_t* drawn       # the offsets last
    cdef const int64_t* offset_of   # each coordinate's place among the offsets, or -1
    cdef Py_ssize_t jumping_count
    cdef const int64_t* jumping
    cdef Py_ssize_t clued_count
    cdef const int64_t* clued
    cdef const double* lower        # the real box
    cdef const double* upper
    cdef const double* is_plain     # a real number on a plain scale
    cdef const double* guesses
    cdef const double* usual
    cdef const double* least
    cdef const double* greatest
    cdef const double* growth
    cdef const double* is_periodic
    cdef const double* lengths      # over which a callable's residuals bend; 0 if unknown
    cdef double decades             # from the data's span to its spacing
    # Tables as formula/clues.py describes them.
    cdef double* sizes
    cdef double* in_data
    cdef double* in_residuals
    cdef bint has_read_data
    cdef public bint is_positive

    cdef void read_data(self) noexcept nogil
    cdef bint read_residuals(self, const double* point) noexcept nogil
    cdef const double* clue(self, const double* table, Py_ssize_t j) noexcept nogil
    cdef double value(self, Py_ssize_t j, bint is_positive) noexcept nogil
    cdef void place(self, double* point, Py_ssize_t k, const double* clue) noexcept nogil
    cdef void vary(self, double* point, Py_ssize_t j, const double* table) noexcept nogil
    cdef void nudge(self, double* point, Py_ssize_t j) noexcept nogil
    cdef void draw(self, double* point, Drawing kind) noexcept nogil
    cdef void draw_all(self, double* point) noexcept nogil
