from libc.stdint cimport int64_t

from pso_core.algorithms.fronts.population cimport Population
from pso_core.engine.context cimport Context
from pso_core.engine.state cimport Stateful


cdef enum:  # operators to make a child
    CROSSOVER
    RECOMBINATION
    STEP_IN_ONE
    JUMP_IN_ONE
    SPARSE_DIFFERENCE
    NEAR_DIFFERENCE
    FAR_DIFFERENCE
    ALONG_THE_FRONT
    GAUSSIAN
    LEARNED
    OPERATORS


# Makes children, and keeps what their successes teach.
cdef class Operators(Stateful):
    cdef Context context
    cdef double* paths      # recent Gaussian steps that succeeded, as directions in the unit box
    cdef double* latest     # the last child that reached the front
    cdef double* normals
    cdef double* mixture
    cdef public int64_t steps_learned
    cdef public bint has_latest

    cdef void vary(self, Population members, Py_ssize_t place, Py_ssize_t operator,
                   bint is_isolated, double* child) noexcept nogil
    cdef void vary_choices(self, Py_ssize_t operator, const double* parent, const double* mate,
                           double* child) noexcept nogil
    cdef void vary_one(self, Py_ssize_t operator, const double* mate, double* child) noexcept nogil
    cdef void add_difference(self, Population members, Py_ssize_t place, Py_ssize_t operator,
                             double* child) noexcept nogil
    cdef void add_gaussian(self, double sigma, bint is_learned, double* child) noexcept nogil
    cdef void note_latest(self, const double* point) noexcept nogil
    cdef void learn(self, const double* step) noexcept nogil
