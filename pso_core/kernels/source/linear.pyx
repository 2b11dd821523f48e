# Linear algebra whose rounding is the same in every build.
from pso_core.kernels.simd cimport (
    WIDTH, Fold, fold_add, fold_from, fold_sum, load, splat, store, vec,
)


cdef double dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    cdef Fold total = fold_from(0)
    cdef Py_ssize_t j
    for j from 0 <= j < n by WIDTH:
        fold_add(&total, j, load(a + j) * load(b + j))
    return fold_sum(&total)


cdef inline void mix_columns(double* out, double keep, const double* rows, Py_ssize_t stride,
                             const double* weights, Py_ssize_t count, int vectors) noexcept nogil:
    cdef vec total[4]
    cdef Py_ssize_t i, k
    for k in range(vectors):
        total[k] = splat(0)
        if keep != 0:
            total[k] = keep * load(out + k * WIDTH)
    for i in range(count):
        for k in range(vectors):
            total[k] = total[k] + weights[i] * load(rows + i * stride + k * WIDTH)
    for k in range(vectors):
        store(out + k * WIDTH, total[k])


cdef void mix_rows(double* out, double keep, const double* rows, Py_ssize_t stride,
                   const double* weights, Py_ssize_t count, Py_ssize_t n) noexcept nogil:
    """out = keep * out + sum over i of weights[i] * rows[i]."""
    cdef Py_ssize_t j = 0
    while j + 4 * WIDTH <= n:
        mix_columns(out + j, keep, rows + j, stride, weights, count, 4)
        j += 4 * WIDTH
    while j < n:
        mix_columns(out + j, keep, rows + j, stride, weights, count, 1)
        j += WIDTH


cdef void rescale(double* out, const double* x, const double* origin, const double* scale,
                  const double* offset, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    for j from 0 <= j < n by WIDTH:
        store(out + j, (load(x + j) - load(origin + j)) * load(scale + j) + load(offset + j))
