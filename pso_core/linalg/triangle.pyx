"""Householder's QR, a block of rows at a time. It loses only half as many digits as J^T J."""
from libc.math cimport sqrt

from pso_core.kernels.dispatch cimport kernels


cdef void absorb_rows(double* triangle, Py_ssize_t order, double* columns, Py_ssize_t spacing,
                      Py_ssize_t length) noexcept nogil:
    cdef Py_ssize_t j, k
    cdef const double* pivot
    cdef double* row
    cdef double squares, norm, head, weight
    for k in range(order):
        pivot, row = columns + k * spacing, triangle + k * order
        squares = kernels.dot(pivot, pivot, length)
        if squares == 0:
            continue
        # The reflector is (head, pivot). The row's sign is then turned, to keep the diagonal >= 0.
        norm = sqrt(row[k] * row[k] + squares)
        head, row[k] = row[k] + norm, norm
        for j in range(k + 1, order):
            weight = -(row[j] + kernels.dot(pivot, columns + j * spacing, length) / head) / norm
            row[j] = -(row[j] + weight * head)
            kernels.mix_rows(columns + j * spacing, 1, pivot, 0, &weight, 1, length)
