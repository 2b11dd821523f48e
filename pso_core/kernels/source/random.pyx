# Rows of random numbers.
from libc.math cimport M_PI
from libc.stdint cimport uint64_t

from pso_core.kernels.simd cimport (
    LANES, WIDTH, Stream, close_stream, draw, open_stream, store, unit, vcos, vec, vlog, vsin,
    vsqrt,
)


cdef void fill_uniform(uint64_t* state, double* out, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t lane, j
    cdef Stream stream
    for lane from 0 <= lane < LANES by WIDTH:
        stream = open_stream(state, lane)
        for j from lane <= j < n by LANES:
            store(out + j, unit(draw(&stream)))
        close_stream(stream, state, lane)


cdef void fill_normal(uint64_t* state, double* out, Py_ssize_t n) noexcept nogil:
    """Box-Muller: each pair of draws fills two blocks of lanes."""
    cdef Py_ssize_t lane, j
    cdef Stream stream
    cdef vec radius, angle
    for lane from 0 <= lane < LANES by WIDTH:
        stream = open_stream(state, lane)
        j = lane
        while j < n:
            radius = vsqrt(-2.0 * vlog(1.0 - unit(draw(&stream))))
            angle = 2.0 * M_PI * unit(draw(&stream))
            store(out + j, radius * vcos(angle))
            if j + LANES < n:
                store(out + j + LANES, radius * vsin(angle))
            j += 2 * LANES
        close_stream(stream, state, lane)
