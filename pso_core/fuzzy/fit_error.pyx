"""A candidate controller's error on data, as a compiled objective."""
from cpython.ref cimport PyObject
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset

from pso_core.control.batch cimport Block, block_in, block_size, fire_block, infer_rows
from pso_core.control.inference cimport Inference
from pso_core.engine.evaluator cimport Evaluator
from pso_core.engine.state cimport Stateful, address, padded
from pso_core.fuzzy.decoder cimport Decoder
from pso_core.fuzzy.ridge cimport Ridge
from pso_core.kernels.dispatch cimport kernels
from pso_core.kernels.table cimport BLOCK_ROWS
from pso_core.linalg.dense cimport absorb_rows

import numpy as np

from pso_core.engine.starts import uninterrupted
from pso_core.errors import InputError

# Of a coordinate's range, for forward differences.
cdef double SPACING = 1e-7

# The entries of a record: the least training error so far, and of the iterates that set it, the
# least held-out error, whether there is one, and its point.
cdef enum:
    LEAST_ERROR
    LEAST_HELD_OUT
    HAS_POINT
    POINT


cdef struct Rows:
    Py_ssize_t count
    const double* inputs
    const double* wanted
    double* results


cdef class FitEvaluator(Evaluator):
    """The root mean square of (output - wanted) / scale.

    With `ridges`, one for each output, the Sugeno functions are solved for at each point, and those
    of the layout are the prior. The aux outputs are then the reduction of marquardt.pxd,
    of Kaufman's Jacobian in "A variable projection method for solving separable nonlinear least
    squares problems".
    """

    cdef Inference controller
    cdef Decoder decoder
    cdef Block block
    cdef Rows training
    cdef Rows held_out
    cdef const double* scales
    cdef object record_array    # keeps `record` alive
    cdef double* record
    cdef readonly list solvers
    cdef PyObject** solver_of
    cdef Py_ssize_t solver_count
    # For each output: a column for each coordinate if there are aux outputs, then the residuals.
    cdef double* columns
    cdef Py_ssize_t column_count
    cdef Py_ssize_t spacing
    cdef const double* bounds
    cdef double* nearby
    cdef double* shifted
    cdef double* solved
    cdef Py_ssize_t first_function
    cdef Py_ssize_t function_count

    def __init__(self, layout, inputs, wanted, scales, ridges=(), has_aux=False,
                 allowance=None):
        Evaluator.__init__(self, len(layout.ranges), allowance)
        self.controller = Inference(layout.definition)
        self.allowance.spend(self.controller.allowance.spent)
        self.decoder = Decoder(layout, self.allowance)
        self.block = block_in(self.controller, self.reals(None, block_size(self.controller)))
        self.training, self.scales = self.rows_of(inputs, wanted), self.copy_of(scales)
        self.solvers, self.solver_count = [], len(ridges)
        self.solver_of = <PyObject**>self.reals(None, self.solver_count)
        cdef Ridge solver
        cdef Py_ssize_t k
        for k in range(self.solver_count):
            solver = Ridge(self.controller, k, inputs, scales[k], self.allowance)
            solver.ridge, self.solver_of[k] = ridges[k], <PyObject*>solver
            self.solvers.append(solver)
            self.spacing = max(self.spacing, solver.stride + solver.order)
        self.column_count = self.dim + 1 if has_aux else 1
        self.columns = self.reals(None, self.solver_count * self.column_count * self.spacing)
        if has_aux:
            self.aux_count = self.column_count * self.column_count + 1
            self.bounds, self.nearby = self.copy_of(layout.bounds), self.reals(None, self.dim)
            self.shifted = self.reals(None, wanted.size)
            self.first_function = sum(
                [len(t.params) for variable in layout.definition.inputs for t in variable.terms]
            )
            self.function_count = layout.first_weight - self.first_function
            self.solved = self.reals(None, self.function_count)

    cdef Rows rows_of(self, inputs, wanted) except *:
        return Rows(
            len(inputs), self.copy_of(inputs), self.copy_of(wanted), self.reals(None, wanted.size)
        )

    def watch(self, inputs, wanted, record):
        """From now on, keep `record` up to date with these held-out rows."""
        self.held_out = self.rows_of(inputs, wanted)
        self.record_array, self.record = record, <double*>address(record)

    cdef double error_on(self, const Rows* rows) noexcept nogil:
        cdef Py_ssize_t k, row, outputs = self.controller.output_count
        cdef double total = 0, miss
        infer_rows(self.controller, &self.block, rows.inputs, rows.count, rows.results, NULL)
        for row in range(rows.count):
            for k in range(outputs):
                miss = rows.results[row * outputs + k] - rows.wanted[row * outputs + k]
                miss /= self.scales[k]
                total += miss * miss
        return sqrt(total / (rows.count * outputs))

    cdef double* column(self, Py_ssize_t output, Py_ssize_t index) noexcept nogil:
        return self.columns + (output * self.column_count + index) * self.spacing

    cdef void difference(self, Py_ssize_t output, Py_ssize_t index, const double* a,
                         const double* b, double step) noexcept nogil:
        """Set a column to (a - b) / step, less what the output's functions can make up for."""
        cdef double* column = self.column(output, index)
        cdef Py_ssize_t row, place
        cdef double unit = step * self.scales[output]
        memset(column, 0, self.spacing * sizeof(double))
        for row in range(self.training.count):
            place = row * self.solver_count + output
            column[row] = (a[place] - b[place]) / unit
        (<Ridge>self.solver_of[output]).project(column)

    cdef bint adopt(self, const double* point) noexcept nogil:
        """Make the controller that of `point`. False if its functions cannot be solved for."""
        cdef Py_ssize_t first, k, rows = self.training.count
        self.decoder.decode(point, self.controller.params)
        self.controller.tabulate()
        if not self.solver_count:
            return True
        self.error_on(&self.training)
        for first from 0 <= first < rows by BLOCK_ROWS:
            fire_block(
                self.controller, &self.block,
                self.training.inputs + first * self.controller.input_count,
                min(<Py_ssize_t>BLOCK_ROWS, rows - first),
            )
            for k in range(self.solver_count):
                (<Ridge>self.solver_of[k]).take_shares(&self.block, first)
        for k in range(self.solver_count):
            (<Ridge>self.solver_of[k]).square()
            if not (<Ridge>self.solver_of[k]).factorize():
                return False
            self.difference(
                k, self.column_count - 1, self.training.results, self.training.wanted, 1
            )
            (<Ridge>self.solver_of[k]).apply()
        return True

    cdef void reduce(self, const double* point, double* aux) noexcept nogil:
        cdef Py_ssize_t j, k
        cdef double* functions = self.controller.params + self.first_function
        cdef double step
        memcpy(self.solved, functions, self.function_count * sizeof(double))
        memcpy(self.nearby, point, self.dim * sizeof(double))
        for j in range(self.dim):
            step = SPACING * (self.bounds[2 * j + 1] - self.bounds[2 * j])
            self.nearby[j] += step if point[j] + step <= self.bounds[2 * j + 1] else -step
            step = self.nearby[j] - point[j]
            self.decoder.decode(self.nearby, self.controller.params)
            memcpy(functions, self.solved, self.function_count * sizeof(double))
            infer_rows(
                self.controller, &self.block, self.training.inputs, self.training.count,
                self.shifted, NULL,
            )
            for k in range(self.solver_count):
                self.difference(k, j, self.shifted, self.training.results, step if step else 1)
            self.nearby[j] = point[j]
        memset(aux, 0, self.aux_count * sizeof(double))
        for k in range(self.solver_count):
            aux[self.aux_count - 1] += kernels.dot(
                self.column(k, self.dim), self.column(k, self.dim), self.spacing
            )
            for j from 0 <= j < self.spacing by 512:
                absorb_rows(
                    aux, self.column_count, self.column(k, 0) + j, self.spacing,
                    min(<Py_ssize_t>512, self.spacing - j),
                )

    cdef void keep(self, const double* point, double error) noexcept nogil:
        cdef double held_out = self.error_on(&self.held_out)
        self.record[LEAST_ERROR] = error
        if held_out <= self.record[LEAST_HELD_OUT]:
            self.record[LEAST_HELD_OUT], self.record[HAS_POINT] = held_out, 1
            memcpy(self.record + POINT, point, self.dim * sizeof(double))

    cdef Py_ssize_t evaluate(self, const double* points, Py_ssize_t count,
                             double* out) noexcept nogil:
        cdef Py_ssize_t i
        cdef const double* point
        for i in range(count):
            point = points + i * padded(self.dim)
            out[i] = self.error_on(&self.training) if self.adopt(point) else INFINITY
            if self.record != NULL and out[i] < self.record[LEAST_ERROR]:
                self.keep(point, out[i])
            if self.aux != NULL and self.aux_count > 0 and out[i] < INFINITY:
                self.reduce(point, self.aux + i * self.aux_count)
        return count

    def parameters(self, point):
        """All the numbers of the controller at `point`."""
        numbers, params = np.array(point, np.float64), np.empty(self.decoder.size)
        if numbers.size != self.dim:
            raise ValueError(f"expected {self.dim} coordinates, got {numbers.size}")
        cdef const double* coordinates = <double*>address(numbers)
        with nogil:
            self.adopt(coordinates)
        memcpy(address(params), self.controller.params, params.nbytes)
        return params


cdef class RebuildingEvaluator(FitEvaluator):
    """For an encoding that changes more than the numbers, so that each point is compiled anew."""

    cdef object encoding
    cdef Stateful block_memory

    def __init__(self, encoding, inputs, wanted, scales, allowance=None):
        FitEvaluator.__init__(self, encoding.layout, inputs, wanted, scales, allowance=allowance)
        self.encoding, self.dim = encoding, len(encoding.bounds)

    cdef bint adopt(self, const double* point) noexcept nogil:
        with gil:
            return uninterrupted(self.rebuild, [point[k] for k in range(self.dim)])

    def rebuild(self, point):
        try:
            self.controller = Inference(self.encoding.definition(np.array(point)))
        except InputError:  # a gain has taken a number past its limit
            return False
        self.block_memory = Stateful()
        self.block = block_in(
            self.controller, self.block_memory.reals(None, block_size(self.controller))
        )
        return True
