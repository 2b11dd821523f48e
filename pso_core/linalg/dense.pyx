"""See dense.pxd."""
from libc.math cimport INFINITY, frexp, ldexp, sqrt
from libc.string cimport memcpy

from pso_core.kernels.dispatch cimport kernels


cdef bint cholesky(double* factor, const double* matrix, Py_ssize_t order, Py_ssize_t stride,
                   double* scratch) noexcept nogil:
    """The upper triangle U with U^T U = matrix, of which only the upper triangle is read.

    False if the matrix is not positive definite. The two may be the same memory.
    """
    cdef Py_ssize_t i, j, start, end = (order + 7) // 8 * 8
    cdef double* row
    cdef double scale
    for i in range(order):
        row, start = factor + i * stride, i - i % 8
        if factor != matrix:
            memcpy(row + start, matrix + i * stride + start, (end - start) * sizeof(double))
        for j in range(i):
            scratch[j] = -factor[j * stride + i]
        kernels.mix_rows(row + start, 1, factor + start, stride, scratch, i, end - start)
        if not 0 < row[i] < INFINITY:
            return False
        scale = 1 / sqrt(row[i])
        for j in range(i):
            row[j] = 0
        for j in range(i, order):
            row[j] *= scale
    return True


cdef void solve_transposed(const double* factor, double* x, Py_ssize_t order,
                           Py_ssize_t stride) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(order):
        if x[i] != 0:
            x[i] /= factor[i * stride + i]
            add_scaled(x + i + 1, -x[i], factor + i * stride + i + 1, order - i - 1)


cdef void solve_upper(const double* factor, double* x, Py_ssize_t order,
                      Py_ssize_t stride) noexcept nogil:
    cdef Py_ssize_t i, start, end = (order + 7) // 8 * 8
    cdef const double* row
    cdef double wanted
    for i in range(order - 1, -1, -1):
        row, start, wanted = factor + i * stride, i - i % 8, x[i]
        x[i] = 0
        x[i] = (wanted - kernels.dot(row + start, x + start, end - start)) / row[i]


cdef double rescale(double* column, Py_ssize_t length, double beside) noexcept nogil:
    """Multiply by the power of two that brings the largest entry, or `beside`, near 1."""
    cdef Py_ssize_t i
    cdef int exponent = 0
    frexp(min(max(largest_entry(column, length), beside), 1e308), &exponent)
    cdef double factor = ldexp(1, -max(exponent, -1000))
    for i in range(length):
        column[i] *= factor
    return factor


cdef void absorb_rows(double* triangle, Py_ssize_t order, double* columns, Py_ssize_t spacing,
                      Py_ssize_t length) noexcept nogil:
    """Householder's QR, a block of rows at a time. It loses only half as many digits as J^T J."""
    cdef Py_ssize_t j, k
    cdef double* pivot
    cdef double* row
    cdef double squares, norm, head, weight, factor
    for k in range(order):
        pivot, row = columns + k * spacing, triangle + k * order
        squares, factor = kernels.dot(pivot, pivot, length), 1
        # The pivot's scale cancels, so even one whose squares no float holds can be had.
        if not 1e-200 < squares + row[k] * row[k] < 1e20:
            factor = rescale(pivot, length, row[k])
            squares = kernels.dot(pivot, pivot, length)
        if squares == 0:
            continue
        # The reflector is (head, pivot). The row's sign is then turned, to keep the diagonal >= 0.
        head = row[k] * factor
        norm = sqrt(head * head + squares)
        head, row[k] = head + norm, norm / factor
        for j in range(k + 1, order):
            weight = -(row[j] + kernels.dot(pivot, columns + j * spacing, length) / head) / norm
            row[j] = -(row[j] + weight * head)
            kernels.mix_rows(columns + j * spacing, 1, pivot, 0, &weight, 1, length)
