from libc.stdint cimport int64_t

from pso_core.control.defuzzify cimport Canvas
from pso_core.control.membership cimport Term
from pso_core.engine.state cimport Stateful
from pso_core.kernels.table cimport Combination


# The rest of OPERATORS in tables.py, after those of Combination.
cdef enum:
    NOT = 9
    TRUE = 10

# What an evaluation has to report, as bits.
cpdef enum Finding:
    NOT_FINITE = 1
    OUT_OF_RANGE = 2
    NO_RULE_FIRED = 4

cdef struct Input:
    double low
    double high
    Py_ssize_t first_term
    Py_ssize_t end_term
    const double* universe      # NULL unless sampled
    Py_ssize_t points

cdef struct Output:
    Canvas canvas
    double default              # where no rule fires
    Combination accumulation    # of the rules that conclude one set
    bint accumulates            # Sugeno: the divisor is the sum over sets, not over all rules
    Py_ssize_t set_count
    const Term* terms
    const int64_t* sets         # (term, negated)
    const int64_t* links        # (rule, set)
    Py_ssize_t link_count


# A compiled controller. Evaluating writes only to the caller's `work` (work_size doubles), which
# begins with the input memberships and the rule strengths, so any number of threads may share one.
cdef class Inference(Stateful):
    cdef readonly Py_ssize_t input_count
    cdef readonly Py_ssize_t output_count
    cdef Py_ssize_t rule_count
    cdef Py_ssize_t input_terms
    cdef Py_ssize_t work_size
    cdef Py_ssize_t depth       # of the stack that the conditions need
    cdef Py_ssize_t most_sets
    cdef Py_ssize_t longest_grid
    cdef bint sugeno
    cdef bint sampled
    cdef Combination implication
    cdef Combination aggregation
    cdef Input* inputs
    cdef Output* outputs
    cdef Term* terms
    cdef const int64_t* code
    cdef const int64_t* rule_ends
    cdef double* params         # of all terms, then the rule weights; call tabulate after a change
    cdef double* weights

    cdef void tabulate(self) noexcept nogil
    cdef void fuzzify(self, Py_ssize_t index, double x, double* work) noexcept nogil
    cdef void fire(self, double* work) noexcept nogil
    cdef double conclude(self, Py_ssize_t index, const double* row, double* work,
                         bint* fired) noexcept nogil
    cdef bint weigh_functions(self, const Output* output, const double* row, double* work,
                              double* result) noexcept nogil
    cdef bint merge_sets(self, const Output* output, double* work, double* result) noexcept nogil
    cdef int infer(self, const double* row, double* work, double* results,
                   unsigned char* unfired) noexcept nogil
