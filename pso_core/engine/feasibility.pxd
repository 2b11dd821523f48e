from libc.stdint cimport int64_t

from pso_core.engine.context cimport HostContext
from pso_core.engine.evaluator cimport Evaluator
from pso_core.engine.score cimport Score
from pso_core.engine.state cimport Stateful


cdef struct Gauge:  # of one constraint
    double logs     # the sum of the logarithms of its sizes,
    double terms    # and their number
    double slope    # the steepest change between two points, for a step across the box


# The constraint values g of the current batch (g <= 0 holds), and the violations made of them.
# A row has the external ones first, which come with each result, and then the compiled ones.
cdef class Feasibility(Stateful):
    cdef HostContext context
    cdef Evaluator compiled
    cdef Py_ssize_t dim     # of the user's points
    cdef readonly Py_ssize_t external
    cdef readonly Py_ssize_t columns
    cdef double* values
    cdef double* at_best    # the external columns of the best point; NaN if they are unknown
    cdef double* weights    # 1 / a constraint's usual size; all 0 before the first batch ends
    cdef Gauge* gauges      # what they are measured from, until enough points are seen
    cdef double* last       # the constraints' values at the latest of those, and its coordinates
    cdef public int64_t seen
    cdef int64_t* has_interior
    cdef double* computed

    cdef void record(self, Py_ssize_t first, Py_ssize_t count, const double* points,
                     const double* external) noexcept nogil
    cdef double violation(self, Py_ssize_t row) noexcept nogil
    cdef void measure_scales(self, const Score* scores, Py_ssize_t count, const double* points,
                             Py_ssize_t first) noexcept nogil
    cdef void detect_interiors(self, const Score* scores, Py_ssize_t count) noexcept nogil
    cdef void weigh(self, Score* scores, Py_ssize_t count) noexcept nogil


cdef void forgive_rounding(double* values, Py_ssize_t count, const double* point,
                           Py_ssize_t dim) noexcept nogil
