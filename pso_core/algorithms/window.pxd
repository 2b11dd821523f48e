from pso_core.engine.context cimport Context
from pso_core.engine.state cimport Stateful

# A window that closes in on a point is still this share of the guess's size.
cdef double CLOSE_UP


# The part of an open or huge box that searches see: the context's lower, upper and width.
# Move it only between searches, which measure everything by it.
cdef class Window(Stateful):
    cdef Context context
    cdef bint moves             # in some coordinate
    cdef bint is_finite         # no end is open
    cdef double* floor          # the real box
    cdef double* ceiling
    cdef double* sizes          # of the guess; 0 for a coordinate that always shows its whole range
    cdef double* ends           # the lower ends, and then the upper ones
    cdef public double growth   # at the next push

    cdef void place(self, Py_ssize_t j, double centre, double radius) noexcept nogil
    cdef void apply(self) noexcept nogil
    cdef void focus(self, const double* point, double least_share, double zoom) noexcept nogil
    cdef void focus_at_random(self, const double* point) noexcept nogil
    cdef bint shows(self, const double* point) noexcept nogil
    cdef bint is_at_wall(self, const double* point, Py_ssize_t j) noexcept nogil
    cdef bint widen_at(self, const double* point) noexcept nogil
