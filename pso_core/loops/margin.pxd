from libc.stdint cimport int64_t

from pso_core.engine.state cimport Stateful
from pso_core.kernels.closed_loop cimport Form
from pso_core.loops.runner cimport Law


# A sampled plant at one frequency, as a ratio b / a; w is 1 - 1/z. linear.py makes the rows.
cdef struct Frequency:
    double omega
    double w[2]
    double a[2]
    double b[2]


# How far a law's linear part is from instability, on each of some linear plants.
cdef class Margins(Stateful):
    cdef double dt
    cdef Form form
    cdef double centre[3]       # see `centre_of` in schedule.py
    cdef const Frequency* rows
    cdef const int64_t* ends    # of each plant's rows
    cdef readonly Py_ssize_t count

    cdef double of_plant(self, const Law* law, Py_ssize_t plant) noexcept nogil
    cdef double least(self, const Law* law) noexcept nogil
