"""Feeds points to a formula's program, LANES at a time."""
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from pso_core.engine.evaluator cimport Evaluator
from pso_core.engine.state cimport padded
from pso_core.engine.threaded cimport Divisible, segment_length
from pso_core.kernels.dispatch cimport kernels
from pso_core.kernels.simd cimport LANES
from pso_core.kernels.table cimport Instruction, Loop, Operand


cdef enum:
    SHORTEST_SEGMENT = 512
    MOST_SEGMENTS = 256
    MEASURED_ROWS = 32


cdef class FormulaEvaluator(Divisible):
    cdef object program
    cdef const Instruction* code
    cdef const Loop* loops
    cdef Py_ssize_t loop_count
    cdef const int64_t* is_long     # for each loop: whether it runs in segments
    cdef bint has_long_loops
    cdef const int64_t* results
    cdef const double* data
    cdef object data_owner          # keeps a twin's `data` alive
    cdef double* work
    cdef Py_ssize_t work_size
    # The long loop that is running.
    cdef const Loop* loop
    cdef Instruction* body          # this thread's copy, moved to its segment
    cdef Py_ssize_t segment
    cdef double* partials           # each segment's result, behind the work area
    cdef double* inputs             # the work area as the loop found it
    cdef int64_t round              # counts such loops
    cdef int64_t copied_round       # in a twin: the leader's round whose inputs it has

    def __init__(self, program, data, dim, allowance, FormulaEvaluator original=None):
        Divisible.__init__(self, dim, allowance, len(program.outputs), LANES)
        self.program, self.work_size = program, program.work_size
        self.code = <Instruction*>self.integer_copy_of(program.code)
        self.loops = <Loop*>self.integer_copy_of(program.loops)
        self.loop_count = len(program.loops)
        self.results = self.integer_copy_of(program.outputs)
        if original is None:
            self.data = self.copy_of(data)
        else:
            self.data, self.data_owner = original.data, original.unnamed
        self.is_long = self.integer_copy_of(is_long := [*map(program.is_long, program.loops)])
        self.has_long_loops = any(is_long)
        self.work = self.reals(None, self.work_size + self.has_long_loops * MOST_SEGMENTS * LANES)
        for offset, value in program.constants.items():
            for lane in range(LANES):
                self.work[<Py_ssize_t>(offset + lane)] = value
        if self.has_long_loops:
            self.body = <Instruction*>self.integer_copy_of(program.code)
            self.partials = self.work + self.work_size
            # Each thread copies the work area, which has to cost far less than the loop.
            self.shares_rows = self.work_size < 2 * max([loop[2] for loop in program.loops])
            self.inputs = self.reals(None, self.shares_rows * self.work_size)

    def duplicate(self):
        return FormulaEvaluator(self.program, None, self.dim, self.allowance, self)

    cdef void reduce_segment(self, FormulaEvaluator leader, Py_ssize_t index) noexcept nogil:
        cdef Py_ssize_t k, first = index * leader.segment, count = leader.loop.count
        cdef Loop loop = Loop(0, count, min(leader.segment, leader.loop.length - first))
        cdef Instruction* step
        if self is not leader and self.copied_round != leader.round:
            self.copied_round = leader.round
            memcpy(self.work, leader.inputs, self.work_size * sizeof(double))
        for k in range(count):
            step = self.body + k
            step[0] = self.code[leader.loop.first + k]
            step.a.offset += first * step.a.travel
            step.b.offset += first * step.b.travel
            step.c.offset += first * step.c.travel
        kernels.run_loops(&loop, 1, self.body, self.data, self.work)
        memcpy(
            leader.partials + index * LANES, self.work + self.body[count - 1].target,
            LANES * sizeof(double),
        )

    cdef void reduce_in_segments(self, const Loop* loop) noexcept nogil:
        cdef Instruction join = self.code[loop.first + loop.count - 1]
        self.loop, self.round = loop, self.round + 1
        self.segment = segment_length(loop.length, SHORTEST_SEGMENT, MOST_SEGMENTS)
        cdef Loop segments = Loop(0, 1, (loop.length - 1) // self.segment + 1)
        if self.pool:
            memcpy(self.inputs, self.work, self.work_size * sizeof(double))
        self.run_segments(take_segment, segments.length)
        join.a = Operand(self.work_size, LANES, LANES)
        kernels.run_loops(&segments, 1, &join, NULL, self.work)

    cdef void run_program(self) noexcept nogil:
        cdef Py_ssize_t i
        if not self.has_long_loops:
            kernels.run_loops(self.loops, self.loop_count, self.code, self.data, self.work)
            return
        for i in range(self.loop_count):
            if self.is_long[i]:
                self.reduce_in_segments(self.loops + i)
            else:
                kernels.run_loops(self.loops + i, 1, self.code, self.data, self.work)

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
            self.run_program()
            for lane in range(min(<Py_ssize_t>LANES, count - first)):
                for j in range(self.outputs):
                    out[(first + lane) * self.outputs + j] = work[self.results[j] + lane]
        return count


cdef void take_segment(void* leader, Py_ssize_t thread, Py_ssize_t index) noexcept nogil:
    cdef void* worker = (<Divisible>leader).worker(thread)
    (<FormulaEvaluator>worker).reduce_segment(<FormulaEvaluator>leader, index)


cdef class Measuring(Evaluator):
    """A formula whose columns are a point's, followed by the outputs of `measured` there."""

    cdef Evaluator measured
    cdef Evaluator formula
    cdef double* measures
    cdef double* rows

    def __init__(self, Evaluator measured, Evaluator formula):
        Evaluator.__init__(self, measured.dim, formula.allowance, formula.outputs, measured.grain)
        self.measured, self.formula = measured, formula
        self.measures = self.reals(None, MEASURED_ROWS * measured.outputs)
        self.rows = self.reals(None, MEASURED_ROWS * padded(formula.dim))

    cdef Py_ssize_t evaluate(self, const double* points, Py_ssize_t count,
                             double* out) noexcept nogil:
        cdef Py_ssize_t first, i, size, dim = self.dim, width = self.measured.outputs
        cdef double* row
        for first from 0 <= first < count by MEASURED_ROWS:
            size = min(<Py_ssize_t>MEASURED_ROWS, count - first)
            self.measured.evaluate(points + first * padded(dim), size, self.measures)
            for i in range(size):
                row = self.rows + i * padded(dim + width)
                memcpy(row, points + (first + i) * padded(dim), dim * sizeof(double))
                memcpy(row + dim, self.measures + i * width, width * sizeof(double))
            self.formula.evaluate(self.rows, size, out + first * self.outputs)
        return count
