cdef void normalize(double* values, Py_ssize_t count, double* scratch, bint warps) noexcept nogil
cdef double normalize_levels(double* levels, Py_ssize_t count, double* scratch) noexcept nogil
cdef double log_below(double z) noexcept nogil
cdef double log_improvement(double z) noexcept nogil
