from libc.stdint cimport int64_t

from pso_core.engine.context cimport Context
from pso_core.engine.state cimport Stateful

# A window that closes in on a point is still this share of the coordinate's size.
cdef double CLOSE_UP


# The part of an open or huge box that searches see, and each coordinate's origin and scale. It sets
# the context's box and units. Move it only between searches, which measure everything by it.
cdef class Window(Stateful):
    cdef Context context
    cdef bint may_move          # it has the arrays below
    cdef public bint moves      # in some coordinate
    cdef bint is_finite         # no end is open
    cdef double* floor          # the real box
    cdef double* ceiling
    cdef double* magnitudes     # of the guess; 0 for a coordinate that shows its whole range
    cdef double* sizes          # the same, unless another scale has been measured
    cdef double* origins        # from which distances count: 0, unless that is far out of scale
    cdef double* gauged_at      # the point of the last calibration
    cdef double* sides          # the lower ends, the upper ends, and the units
    cdef public int64_t calibrations
    cdef public double growth   # at the next push

    cdef double extent(self, Py_ssize_t j, double x) noexcept nogil
    cdef bint can_spare(self) noexcept nogil
    cdef bint is_gauged(self, Py_ssize_t j) noexcept nogil
    cdef bint is_far_from_gauged(self, const double* point) noexcept nogil
    cdef void calibrate(self, Py_ssize_t j, double centre, double size) noexcept nogil
    cdef void note_calibration(self, const double* point) noexcept nogil
    cdef bint follow(self, Window other) noexcept nogil
    cdef void place(self, Py_ssize_t j, double centre, double radius) noexcept nogil
    cdef void apply(self) noexcept nogil
    cdef void focus(self, const double* point, double least_share, double zoom) noexcept nogil
    cdef void focus_at_random(self, const double* point) noexcept nogil
    cdef bint shows(self, const double* point) noexcept nogil
    cdef bint is_at_wall(self, const double* point, Py_ssize_t j) noexcept nogil
    cdef bint widen_at(self, const double* point) noexcept nogil
