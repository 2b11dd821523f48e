"""Feeds points to a formula's program, LANES at a time."""
from libc.stdint cimport int64_t

from pso_core.engine.evaluator cimport Evaluator
from pso_core.engine.state cimport padded
from pso_core.kernels.dispatch cimport kernels
from pso_core.kernels.simd cimport LANES
from pso_core.kernels.table cimport Instruction, Loop


cdef class FormulaEvaluator(Evaluator):
    cdef const Instruction* code
    cdef const Loop* loops
    cdef Py_ssize_t loop_count
    cdef const int64_t* results
    cdef const double* data
    cdef double* work

    def __init__(self, program, data, dim, allowance):
        Evaluator.__init__(self, dim, allowance, len(program.outputs), LANES)
        self.code = <Instruction*>self.integer_copy_of(program.code)
        self.loops = <Loop*>self.integer_copy_of(program.loops)
        self.loop_count = len(program.loops)
        self.results = self.integer_copy_of(program.outputs)
        self.data = self.copy_of(data)
        self.work = self.reals(None, program.work_size)
        for offset, value in program.constants.items():
            for lane in range(LANES):
                self.work[<Py_ssize_t>(offset + lane)] = value

    cdef Py_ssize_t evaluate(self, const double* points, Py_ssize_t count,
                             double* out) noexcept nogil:
        cdef Py_ssize_t first, lane, j, dim = self.dim
        cdef const double* rows[LANES]
        cdef double* work = self.work
        for first from 0 <= first < count by LANES:
            for lane in range(LANES):
                # Spare lanes repeat the last point.
                rows[lane] = points + min(first + lane, count - 1) * padded(dim)
            for j in range(dim):
                for lane in range(LANES):
                    work[j * LANES + lane] = rows[lane][j]
            kernels.run_loops(self.loops, self.loop_count, self.code, self.data, work)
            for lane in range(min(<Py_ssize_t>LANES, count - first)):
                for j in range(self.outputs):
                    out[(first + lane) * self.outputs + j] = work[self.results[j] + lane]
        return count
