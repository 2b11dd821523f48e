# Folds rows into an upper triangle R, so that R^T R stays the sum of their outer products.
# The rows come as `order` columns of `length` entries, a multiple of 8, which this uses up.
cdef void absorb_rows(double* triangle, Py_ssize_t order, double* columns, Py_ssize_t spacing,
                      Py_ssize_t length) noexcept nogil
