from pso_core.algorithms.cma.cmaes cimport CMAES
from pso_core.algorithms.cma.quadratic_model cimport QuadraticModel


# A CMA-ES run with a quadratic model of the objective. A subclass allocates the fields.
cdef class SurrogateCMAES(CMAES):
    cdef QuadraticModel model   # None where it would not pay
    cdef double* direction      # to the model's minimum

    cdef add_model(self)
    cdef void lay_mean(self, double* point) noexcept nogil
    cdef void refit(self) noexcept nogil
    cdef bint inject_optimum(self) noexcept nogil
