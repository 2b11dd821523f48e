from libc.stdint cimport int64_t

from pso_core.engine.score cimport Score
from pso_core.engine.state cimport Stateful


# A linear, separable or full quadratic, fitted to the latest evaluations: whichever they support.
cdef class QuadraticModel(Stateful):
    cdef Py_ssize_t dim
    cdef Py_ssize_t stride
    cdef Py_ssize_t most_terms
    cdef Py_ssize_t width           # of a row of terms, with its value behind them
    cdef Py_ssize_t capacity
    cdef public int64_t stored      # ever; the archive is a ring
    cdef public int64_t terms       # of the last fit; 0 if there is none
    cdef double* points
    cdef Score* scores
    cdef double* coefficients       # constant, linear, squares, products
    cdef public double offset       # value = offset + unit * the model
    cdef public double unit
    # The model's variables are z = factor^-T (x - origin) / scale.
    cdef double* origin
    cdef double* scale
    cdef const double* factor       # NULL for the identity
    cdef double* design
    cdef double* normal_matrix
    cdef double* column
    cdef double* row
    cdef double* whitened
    cdef int64_t* order

    cdef void add(self, const double* point, double value) noexcept nogil
    cdef Py_ssize_t place(self, Py_ssize_t age) noexcept nogil
    cdef void expand(self, const double* point, double* row) noexcept nogil
    cdef void fit(self) noexcept nogil
    cdef double predict(self, const double* point) noexcept nogil
    cdef double concordance(self, Py_ssize_t count) noexcept nogil
    cdef bint minimum(self, double* z) noexcept nogil
