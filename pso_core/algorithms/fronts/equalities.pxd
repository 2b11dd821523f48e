from pso_core.engine.context cimport Context
from pso_core.engine.decoder cimport Decoder
from pso_core.engine.evaluator cimport Evaluator
from pso_core.engine.state cimport Stateful
from pso_core.linalg.quadratic_program cimport QuadraticProgram


# The surface on which the compiled equalities hold. Nothing here is saved.
cdef class Equalities(Stateful):
    cdef Context context
    cdef Decoder decoder
    cdef Evaluator gaps
    cdef QuadraticProgram program
    cdef double* decoded
    cdef double* levels
    cdef double* shifted
    cdef double* normals

    cdef void measure(self, const double* point, double* levels) noexcept nogil
    cdef bint linearize(self, double* point) noexcept nogil
    cdef void project(self, double* point) noexcept nogil
