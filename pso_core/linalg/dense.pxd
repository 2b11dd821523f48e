# Dense linear algebra on the vector kernels, so that every machine rounds alike.
# Matrices are rows of `stride` doubles, padded as kernels/table.pxd describes.

cdef bint cholesky(double* factor, const double* matrix, Py_ssize_t order, Py_ssize_t stride,
                   double* scratch) noexcept nogil
# With an upper triangle U, in place: x = U^-T x, and x = U^-1 x.
cdef void solve_transposed(const double* factor, double* x, Py_ssize_t order,
                           Py_ssize_t stride) noexcept nogil
cdef void solve_upper(const double* factor, double* x, Py_ssize_t order,
                      Py_ssize_t stride) noexcept nogil
cdef double rescale(double* column, Py_ssize_t length, double beside) noexcept nogil
# Folds rows into an upper triangle R, so that R^T R stays the sum of their outer products.
# The rows come as `order` columns of `length` entries, a multiple of 8, which this uses up.
cdef void absorb_rows(double* triangle, Py_ssize_t order, double* columns, Py_ssize_t spacing,
                      Py_ssize_t length) noexcept nogil


cdef inline void add_scaled(double* out, double weight, const double* row,
                            Py_ssize_t length) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(length):
        out[j] += weight * row[j]


cdef inline double largest_entry(const double* row, Py_ssize_t length) noexcept nogil:
    cdef Py_ssize_t j
    cdef double largest = 0
    for j in range(length):
        largest = max(largest, row[j], -row[j])
    return largest
