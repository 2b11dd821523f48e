"""Drives the engine from Cython, without the GIL. Build: python setup.py build_ext --inplace"""
from libc.stdlib cimport free, malloc

from pso_core cimport capi


cdef double bowl(const double* x, Py_ssize_t dim) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t j
    for j in range(dim):
        total += (x[j] - 1) * (x[j] - 1)
    return total


def solve(optimizer):
    cdef capi.Run run = capi.attach(optimizer)
    cdef const double* points
    cdef Py_ssize_t i, count, stride
    cdef double* values = <double*>malloc(capi.capacity(run) * sizeof(double))
    if values == NULL:
        raise MemoryError
    with nogil:
        count = capi.ask(run, &points, &stride)
        while count:
            for i in range(count):
                values[i] = bowl(points + i * stride, capi.dimension(run))
            capi.tell(run, values)
            count = capi.ask(run, &points, &stride)
    free(values)
    return optimizer.result()
