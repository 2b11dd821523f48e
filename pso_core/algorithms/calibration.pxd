from libc.stdint cimport int64_t

from pso_core.algorithms.episode cimport Episode, Incumbent
from pso_core.algorithms.local.sqp cimport SQP
from pso_core.algorithms.window cimport Window
from pso_core.engine.score cimport Score


# What is known of one coordinate's scale. Lengths are in the coordinate's own units.
cdef struct Gauge:
    double step         # of the next two probes; 0 once the coordinate is settled
    double too_narrow   # the longest step that showed nothing,
    double too_wide     # and the shortest that overshot
    double curvature    # at that one
    double size         # the verdict; 0 for none
    double is_blind     # 1 until a step changes the value; 2 if constraints must wait for that
    double is_quadratic  # 1 if so over the last two steps, and 2 if over all


cdef class Calibration(Episode):
    cdef Window window
    cdef SQP descent    # whose model reads the constraints' levels; it or that may be None
    cdef Incumbent centre
    cdef Gauge* gauges
    cdef double* levels     # at the centre, and then at two probes
    cdef Py_ssize_t pairs   # of probes in a batch
    cdef public int64_t round
    cdef public int64_t coordinate  # the first that this round has not probed
    cdef public double deviation    # of the noise at the centre
    cdef public double promise  # the most that moving one coordinate would gain

    cdef bint launch(self, const double* point, double value) noexcept nogil
    cdef Py_ssize_t constraints(self) noexcept nogil
    cdef Py_ssize_t centre_rows(self) noexcept nogil
    cdef void read_noise(self, const Score* scores) noexcept nogil
    cdef void lay_probes(self, Py_ssize_t j, double* places) noexcept nogil
    cdef double constraint_reach(self, double step, double a, double b) noexcept nogil
    cdef void read_probes(self, Py_ssize_t j, const Score* scores, Py_ssize_t row) noexcept nogil
    cdef void step_towards(self, Py_ssize_t j, double reach) noexcept nogil
    cdef void conclude(self) noexcept nogil
