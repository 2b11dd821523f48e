from libc.stdint cimport int64_t

from pso_core.engine.state cimport Stateful


# The best point so far, and how the run got there. Values are signed so that less is better;
# violations are in the user's units.
cdef class Ledger(Stateful):
    cdef Py_ssize_t dim
    cdef double* point
    cdef public double value
    cdef public double violation        # infinite until a point succeeds or is refused
    cdef public double stderr           # of a value that is a mean; else NaN
    cdef public int64_t improved_at
    cdef public int64_t failures
    cdef public int64_t refusals
    cdef public int64_t refusals_in_a_row
    cdef public bint shows_noise        # the best point has given two different values
    cdef public double milestone        # a value of interest
    cdef public int64_t milestone_at    # the evaluation that first reached it, or 0
    cdef int64_t* history_at
    cdef double* history_value
    cdef Py_ssize_t history_capacity
    cdef public int64_t history_length
    cdef public int64_t history_due

    cdef bint offer(self, const double* point, double value, double violation, double tie,
                    int64_t evaluation) noexcept nogil
    cdef void compare_repeat(self, const double* point, double value, double spread) noexcept nogil
    cdef void refuse(self, const double* point, double violation) noexcept nogil
    cdef void improve(self, const double* point, double value, double violation,
                      int64_t evaluation) noexcept nogil


cdef enum:  # rows of Searches
    WHOLE       # the algorithm, if it is one search; and what older files leave unexplained
    STARTS
    RACING
    ENUMERATION
    LAST_LOOK
    FIRST_PART  # of the algorithm's SEARCHES


# The evaluations of each kind of search. They are saved by name, and so outlast the algorithm.
cdef class Searches(Stateful):
    cdef list names
    cdef Py_ssize_t rows
    cdef int64_t* counts
    cdef Py_ssize_t current     # whose the open batch is
    cdef Py_ssize_t best        # who found the ledger's point; -1 if none of them
