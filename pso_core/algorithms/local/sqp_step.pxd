from pso_core.algorithms.local.linearization cimport Linearization
from pso_core.algorithms.local.quasi_newton cimport QuasiNewton
from pso_core.engine.state cimport Stateful
from pso_core.linalg.quadratic_program cimport QuadraticProgram


# From a linearization to a step, and the merit function that judges it. Steps are shares of the
# box, and each constraint is measured by its distance: its level over its gradient's length.
cdef class StepPlanner(Stateful):
    cdef Linearization model
    cdef QuasiNewton hessian
    cdef QuadraticProgram program   # None in too many dimensions: then there are only bounds
    cdef Py_ssize_t dim
    cdef Py_ssize_t stride
    cdef public double unit         # the objective is measured in this
    cdef public bint restores       # the step only seeks feasibility
    cdef public bint is_active      # some constraint is, other than a bound
    cdef double* step
    cdef double* correction         # of second order: the path is t step + t^2 correction
    cdef double* gradient
    cdef double* normals
    cdef double* lengths
    cdef double* aim_low            # the levels that the step aims between
    cdef double* aim_high
    cdef double* depths             # the furthest that each external constraint was seen to hold
    cdef double* multipliers
    cdef double* penalties
    cdef double* change
    cdef double* matrix

    cdef void observe(self, const double* levels) noexcept nogil
    cdef void begin(self, double reach, bint is_surveyed) noexcept nogil
    cdef void learn(self, const double* moved) noexcept nogil
    cdef void normalize(self) noexcept nogil
    cdef bint may_be_equality(self, Py_ssize_t k) noexcept nogil
    cdef void take_aim(self, double margin, bint is_final) noexcept nogil
    cdef void set_limits(self, const double* levels, const double* made) noexcept nogil
    cdef double plan(self) noexcept nogil
    cdef double plan_in_box(self) noexcept nogil
    cdef double plan_restoration(self) noexcept nogil
    cdef bint plan_correction(self, const double* levels, double at) noexcept nogil
    cdef bint plan_projection(self, double margin) noexcept nogil
    cdef double miss(self, Py_ssize_t k, double level) noexcept nogil
    cdef double merit(self, double value, const double* levels) noexcept nogil
