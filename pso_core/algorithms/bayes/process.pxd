from libc.stdint cimport int64_t

from pso_core.engine.state cimport Stateful


# A Gaussian process over places in the unit cube. Only its hyperparameters are saved.
cdef class GaussianProcess(Stateful):
    cdef Py_ssize_t dim
    cdef Py_ssize_t room        # for places; the stride of all matrices
    cdef const double* is_unordered
    cdef Py_ssize_t count       # of the places; first those that have a target,
    cdef Py_ssize_t known       # and then those that only lessen the doubt
    cdef double* places         # a row for each coordinate
    cdef double* targets
    # Logarithms: each coordinate's inverse squared length, and then the variances of the joint
    # part, of the additive part and of the noise.
    cdef double* logs
    cdef double* steps          # of each, in the fit
    cdef double* slopes
    cdef double* last_slopes
    cdef double* values         # exp(logs)
    cdef double* factor
    cdef double* inverse
    cdef double* whitened       # the targets, through the factor's transposed inverse
    cdef double* weights        # and through the covariance's inverse
    cdef double* squares
    cdef double* sums
    cdef double* row
    cdef double* spare
    cdef public int64_t fits
    cdef double deviation       # of the last prediction

    cdef void clear(self) noexcept nogil
    cdef void add(self, const double* place, double target) noexcept nogil
    cdef void gaps(self, Py_ssize_t j, double place, Py_ssize_t first, Py_ssize_t end,
                   double* out) noexcept nogil
    cdef void covariances(self, const double* place, Py_ssize_t spacing, Py_ssize_t first,
                          Py_ssize_t end, double* out) noexcept nogil
    cdef void factorize(self, Py_ssize_t count) noexcept nogil
    cdef void measure_slopes(self) noexcept nogil
    cdef void fit(self) noexcept nogil
    cdef double predict(self, const double* place) noexcept nogil
    cdef double smoothed(self, Py_ssize_t i) noexcept nogil
