from libc.math cimport floor
from libc.stdint cimport int64_t

from pso_core.engine.state cimport Stateful


# As in space/steps.py.
cdef struct Steps:
    double origin
    double stride
    double divisor
    double top


# How one column of the user's point comes from the algorithm's coordinates.
cdef struct Column:
    int64_t source      # the coordinate; -1 if the variable is fixed
    bint log
    bint whole
    double low
    double high
    const double* table     # the numbers that the indices of a choice stand for, or NULL
    const Steps* steps      # or NULL


cdef inline double value_of(const Column* column, double index) noexcept nogil:
    cdef const Steps* steps = column.steps
    if steps:
        return min((steps.origin + index * steps.stride) / steps.divisor, steps.top)
    return index if column.table == NULL else column.table[<Py_ssize_t>index]


cdef inline double index_of(const Column* column, double value) noexcept nogil:
    cdef const Steps* steps = column.steps
    cdef Py_ssize_t index = 0
    if steps:
        return floor((value * steps.divisor - steps.origin) / steps.stride + 0.5)
    while column.table and index < column.high and column.table[index] != value:
        index += 1
    return index if column.table else value


cdef class Decoder(Stateful):
    cdef Py_ssize_t dim
    cdef Column* columns

    cdef void decode(self, const double* coordinates, double* point) noexcept nogil
