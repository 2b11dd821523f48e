cdef struct Sample:
    double at
    double value


# What is known along one line: the best sample, and its nearest neighbours.
cdef struct Line:
    double start        # the value at 0
    double slope        # there
    Sample before
    Sample best
    Sample after        # at infinity while nothing lies beyond the best


cdef void begin_line(Line* line, double value, double slope) noexcept nogil
cdef bint add_sample(Line* line, double at, double value) noexcept nogil
cdef double likely_minimum(const Line* line) noexcept nogil
