from pso_core.kernels.table cimport Kernels


# The kernels of the build chosen at import.
cdef Kernels kernels
