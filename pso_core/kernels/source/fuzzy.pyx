# Mamdani implication and aggregation over an output's grid.
from pso_core.kernels.simd cimport WIDTH, load, splat, store, vec, vmax, vmin
from pso_core.kernels.table cimport MAXIMUM, MINIMUM, SUM, Combination


cdef void aggregate(double* shape, const double* membership, double strength,
                    Combination implication, Combination aggregation,
                    Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    cdef vec implied, so_far
    for j from 0 <= j < n by WIDTH:
        so_far = load(shape + j)
        if implication == MINIMUM:
            implied = vmin(load(membership + j), splat(strength))
        else:
            implied = strength * load(membership + j)
        if aggregation == MAXIMUM:
            store(shape + j, vmax(so_far, implied))
        elif aggregation == SUM:
            store(shape + j, so_far + implied)
        else:
            store(shape + j, so_far + implied - so_far * implied)
