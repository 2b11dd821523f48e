"""Runs a fit's program with rows, not points, in the lanes: one point fills the vectors."""
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

from pso_core.engine.state cimport address, padded
from pso_core.engine.threaded cimport Divisible, segment_length
from pso_core.kernels.dispatch cimport kernels
from pso_core.kernels.simd cimport LANES
from pso_core.kernels.table cimport Instruction, Loop
from pso_core.linalg.dense cimport absorb_rows

import numpy as np


cdef enum:
    MOST_UNDIVIDED_ROWS = 8192
    SHORTEST_SEGMENT = 2048     # a multiple of the block
    MOST_SEGMENTS = 128


cdef class RowwiseEvaluator(Divisible):
    """The program's variables are the point, and then a block of each data column.

    Its outputs are blocks too: the Jacobian's columns, the residuals and, for a robust loss, each
    row's loss. A point's aux outputs are R of [Jacobian, residuals] = Q R, and then its total loss.
    """

    cdef const Instruction* code
    cdef const Loop* loops
    cdef Py_ssize_t loop_count
    cdef Py_ssize_t block       # rows
    cdef Py_ssize_t rows
    cdef Py_ssize_t order
    cdef Py_ssize_t column_count
    cdef bint is_robust
    cdef object arrays_held
    cdef const double** columns
    cdef double* work
    cdef double* results
    cdef Divisible values       # the objective itself, if it is more than the total loss
    cdef object program
    cdef Py_ssize_t segment     # rows
    cdef Py_ssize_t segments
    cdef double* partials       # each segment's aux outputs
    cdef double* transposed     # one segment's triangle, as padded columns
    # The evaluation that is running in segments.
    cdef const double* point
    cdef bint wants_triangle

    def __init__(self, program, columns, block, dim, is_robust, allowance, Divisible values=None):
        Divisible.__init__(self, dim, allowance, 1, 1 if values is None else values.grain)
        self.code = <Instruction*>self.integer_copy_of(program.code)
        self.loops = <Loop*>self.integer_copy_of(program.loops)
        self.loop_count, self.block, self.rows = len(program.loops), block, len(columns[0])
        self.is_robust, self.values = is_robust, values
        self.order = len(program.outputs) * LANES // block - self.is_robust
        self.aux_count = self.order * self.order + 1
        self.arrays_held = [np.ascontiguousarray(column) for column in columns]
        self.column_count = len(columns)
        self.columns = <const double**>self.integers(None, self.column_count)
        for k, column in enumerate(self.arrays_held):
            self.columns[<Py_ssize_t>k] = <double*>address(column)
        self.work = self.reals(None, program.work_size)
        self.results = self.work + <Py_ssize_t>program.outputs[0]
        for offset, value in program.constants.items():
            for lane in range(LANES):
                self.work[<Py_ssize_t>(offset + lane)] = value
        self.program, self.shares_rows = program, self.rows > MOST_UNDIVIDED_ROWS
        if self.shares_rows:
            self.segment = segment_length(self.rows, SHORTEST_SEGMENT, MOST_SEGMENTS)
            self.segments = (self.rows - 1) // self.segment + 1
            self.partials = self.reals(None, self.segments * padded(self.aux_count))
            self.transposed = self.reals(None, self.order * padded(self.order))

    def duplicate(self):
        return RowwiseEvaluator(
            self.program, self.arrays_held, self.block, self.dim, self.is_robust, self.allowance,
            None if self.values is None else self.values.twin(),
        )

    cdef void set_point(self, const double* point) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.dim * LANES):
            self.work[j] = point[j // LANES]

    cdef Py_ssize_t run_block(self, Py_ssize_t first) noexcept nogil:
        """Returns how many rows there are. The results of the spare ones are 0."""
        cdef Py_ssize_t k, count = min(self.block, self.rows - first)
        for k in range(self.column_count):
            memcpy(
                self.work + self.dim * LANES + k * self.block, self.columns[k] + first,
                count * sizeof(double),
            )
        kernels.run_loops(self.loops, self.loop_count, self.code, NULL, self.work)
        for k in range(self.order + self.is_robust if count < self.block else 0):
            memset(self.results + k * self.block + count, 0, (self.block - count) * sizeof(double))
        return count

    cdef double loss_of_rows(self, const double* point, Py_ssize_t start, Py_ssize_t end,
                             double* triangle) noexcept nogil:
        cdef Py_ssize_t first, k, block = self.block
        cdef const double* residuals = self.results + (self.order - 1) * block
        cdef double total = 0
        self.set_point(point)
        if triangle:
            memset(triangle, 0, self.aux_count * sizeof(double))
        for first from start <= first < end by block:
            self.run_block(first)
            if self.is_robust:
                for k in range(block):
                    total += residuals[block + k]
            else:
                total += kernels.dot(residuals, residuals, block)
            if not total < INFINITY:
                break
            if triangle:
                for k in range(self.order - 1):
                    drop_undefined(self.results + k * block, block)
                absorb_rows(triangle, self.order, self.results, block, block)
        if triangle:
            triangle[self.aux_count - 1] = total
        return total

    cdef void reduce_segment(self, RowwiseEvaluator leader, Py_ssize_t index) noexcept nogil:
        cdef double* aux = leader.partials + index * padded(self.aux_count)
        cdef Py_ssize_t start = index * self.segment
        aux[self.aux_count - 1] = self.loss_of_rows(
            leader.point, start, min(start + self.segment, self.rows),
            aux if leader.wants_triangle else NULL,
        )

    cdef double total_loss(self, const double* point, double* triangle) noexcept nogil:
        cdef Py_ssize_t index, i, j, order = self.order, height = padded(order)
        cdef const double* aux
        cdef double total = 0
        if not self.shares_rows:
            return self.loss_of_rows(point, 0, self.rows, triangle)
        self.point, self.wants_triangle = point, triangle != NULL
        self.run_segments(take_segment, self.segments)
        if triangle:
            memset(triangle, 0, self.aux_count * sizeof(double))
        for index in range(self.segments):
            aux = self.partials + index * padded(self.aux_count)
            total += aux[self.aux_count - 1]
            if triangle and total < INFINITY:
                # A segment's triangle stands for its rows.
                for j in range(order):
                    for i in range(height):
                        self.transposed[j * height + i] = aux[i * order + j] if i <= j else 0
                absorb_rows(triangle, order, self.transposed, height, height)
        if triangle:
            triangle[self.aux_count - 1] = total
        return total

    cdef Py_ssize_t evaluate(self, const double* points, Py_ssize_t count,
                             double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count if self.aux or self.values is None else 0):
            out[i] = self.total_loss(
                points + i * padded(self.dim),
                self.aux + i * self.aux_count if self.aux else NULL,
            )
        if self.values is not None:
            self.values.pool = self.pool if self.values.shares_rows else NULL
            self.values.evaluate(points, count, out)
        return count

    def last_output(self, point):
        """For every row."""
        cdef Py_ssize_t first, count
        column = np.empty(self.rows)
        cdef double* out = <double*>address(column)
        self.set_point(<double*>address(point))
        for first from 0 <= first < self.rows by self.block:
            count = self.run_block(first)
            memcpy(
                out + first, self.results + (self.order - 1) * self.block, count * sizeof(double)
            )
        return column


cdef void take_segment(void* leader, Py_ssize_t thread, Py_ssize_t index) noexcept nogil:
    cdef void* worker = (<Divisible>leader).worker(thread)
    (<RowwiseEvaluator>worker).reduce_segment(<RowwiseEvaluator>leader, index)


cdef inline void drop_undefined(double* column, Py_ssize_t length) noexcept nogil:
    """A derivative such as that of t^b at t = 0 is undefined where the value is not: take 0."""
    cdef Py_ssize_t k
    if not kernels.dot(column, column, length) < INFINITY:
        for k in range(length):
            if not fabs(column[k]) < 1e295:
                column[k] = 0
