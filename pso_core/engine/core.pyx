"""The ask/tell engine."""
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

from pso_core.engine.score cimport failure, rank
from pso_core.engine.state cimport Stateful, address, padded

import numpy as np

from pso_core.errors import InputError

STOP_REASONS = (None, "target", "max_evaluations", "stall_evaluations", "max_seconds")


cdef inline double now() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec + 1e-9 * time.tv_nsec


cdef pad_rows(rows):
    return np.pad(rows, ((0, 0), (0, padded(rows.shape[1]) - rows.shape[1])))


cdef class Engine(Stateful):
    SAVED = ("size", "recorded", "batches", "elapsed")

    def __init__(self, settings, Algorithm algorithm, Decoder decoder, Evaluator constraints):
        Stateful.__init__(self, algorithm.allowance)
        self.context, self.algorithm = algorithm.context, algorithm
        self.decoder, self.constraints = decoder, constraints
        self.dim = settings.space.dim
        self.stride = padded(self.dim)
        self.ledger = Ledger(self.dim, self.context.budget, self.allowance)
        self.parts = {"context": self.context, "ledger": self.ledger, "algorithm": algorithm}

        self.sign = -1 if settings.maximize else 1
        self.has_target = settings.target is not None
        if self.has_target:
            self.ledger.milestone = self.sign * settings.target
        self.stall_limit = settings.stall_evaluations or 0
        self.time_limit = settings.max_seconds or INFINITY

        self.starts = len(settings.x0)
        if self.starts:
            self.start_points = self.copy_of(pad_rows(settings.x0))
            self.start_coordinates = self.copy_of(pad_rows(settings.space.encode(settings.x0)))
        self.capacity = algorithm.capacity + self.starts
        if self.starts or decoder is not None:
            self.decoded = self.reals(None, self.capacity * self.stride)
        self.values = self.reals(None, self.capacity)
        self.scores = <Score*>self.reals("scores", 2 * self.capacity)
        self.order = self.integers(None, 2 * self.starts)
        self.chunk = 1
        self.clocked_at = now()

    cdef Stop stop(self) noexcept nogil:
        # Target and stall wait for the end of a batch, so that they cannot depend on timing.
        if self.recorded == 0 and self.has_target and self.ledger.violation == 0:
            if self.ledger.value <= self.ledger.milestone:
                return TARGET
        if self.context.used >= self.context.budget:
            return BUDGET
        if self.recorded == 0 and self.stall_limit:
            if self.context.used - self.ledger.improved_at >= self.stall_limit:
                return STALL
        return TIME if self.elapsed >= self.time_limit else RUNNING

    cdef void open_batch(self) noexcept nogil:
        if self.size == 0:
            self.size = self.algorithm.propose() + (0 if self.batches else self.starts)
            self.size = min(self.size, self.context.budget - self.context.used)
            self.present()

    cdef void present(self) noexcept nogil:
        """Point `batch` at the open batch in the user's terms."""
        cdef Py_ssize_t i, starts = 0 if self.batches else self.starts
        cdef const double* proposed = self.algorithm.points()
        if self.decoder is None and starts == 0:
            self.batch = proposed
            return
        self.batch = self.decoded
        if starts:
            memcpy(self.decoded, self.start_points, starts * self.stride * sizeof(double))
        for i in range(starts, self.size):
            if self.decoder is None:
                memcpy(self.decoded + i * self.stride, proposed, self.stride * sizeof(double))
            else:
                self.decoder.decode(proposed, self.decoded + i * self.stride)
            proposed += self.context.stride

    cdef void record(self, Py_ssize_t first, Py_ssize_t count, const double* values,
                     const double* told) noexcept nogil:
        """Take the results of rows first .. first + count of the open batch."""
        cdef Py_ssize_t i, row
        cdef double value, violation = 0, time
        cdef bint constrained = self.context.constrained
        if constrained:
            self.feasibility.record(first, count, self.batch + first * self.stride, told)
        for i in range(count):
            row, value = first + i, self.sign * values[i]
            if constrained:
                violation = self.feasibility.violation(row)
            if not (fabs(value) < INFINITY and violation < INFINITY):
                self.scores[row] = failure()
                self.ledger.failures += 1
                continue
            self.scores[row].value, self.scores[row].violation = value, violation
            if violation < self.ledger.violation or (
                violation == self.ledger.violation and value < self.ledger.value
            ):
                self.ledger.improve(
                    self.batch + row * self.stride, value, violation, self.context.used + i + 1
                )
        self.context.used += count
        self.recorded += count
        if self.recorded == self.size:
            self.close_batch()
        time = now()
        self.elapsed += time - self.clocked_at
        self.clocked_at = time

    cdef void close_batch(self) noexcept nogil:
        cdef Py_ssize_t place, starts = 0 if self.batches else self.starts
        if self.context.used < self.context.budget:
            if self.context.constrained and self.ledger.violation < INFINITY:
                self.feasibility.weigh(self.scores, self.size)
            rank(self.order, self.scores, starts, self.context.tolerance)
            for place in range(starts):
                self.algorithm.adopt(
                    place,
                    self.start_coordinates + self.order[place] * self.context.stride,
                    self.scores[self.order[place]],
                )
            self.algorithm.update(self.scores + starts)
        self.size = self.recorded = 0
        self.batches += 1

    cdef bint run(self, Evaluator objective, double seconds, bint one_batch) noexcept nogil:
        """Evaluate for about `seconds`, in chunks that grow while they take under 2 ms."""
        cdef double began, deadline = now() + seconds
        cdef Py_ssize_t wanted, done
        while self.stop() == RUNNING:
            self.open_batch()
            began = self.clocked_at
            wanted = min(self.chunk * objective.grain, self.size - self.recorded)
            done = objective.evaluate(self.batch + self.recorded * self.stride, wanted, self.values)
            self.record(self.recorded, done, self.values, NULL)
            if done < wanted:
                return False
            if self.clocked_at - began < 0.002:
                self.chunk = min(2 * self.chunk, self.capacity)
            else:
                self.chunk = max(self.chunk // 2, 1)
            if self.clocked_at >= deadline or (one_batch and self.size == 0):
                break
        return True

    cdef expect_columns(self, Py_ssize_t told):
        if self.feasibility is not None and told == self.feasibility.told:
            return
        # Failed evaluations say nothing about the number of constraints.
        if self.ledger.violation < INFINITY:
            raise InputError(
                "constraints",
                f"expected {self.feasibility.told} constraint values per point as before, "
                f"got {told}",
            )
        self.feasibility = Feasibility(self.context, self.constraints, told, self.capacity)
        self.parts["feasibility"] = self.feasibility

    def advance(self, Evaluator objective not None, double seconds, bint one_batch=False):
        """Run a compiled objective without the GIL."""
        cdef bint succeeded
        self.expect_columns(0)
        with nogil:
            succeeded = self.run(objective, seconds, one_batch)
        if not succeeded:
            raise objective.error()

    def ask(self):
        """A copy of the points of the open batch that have no result yet."""
        cdef Py_ssize_t i
        with nogil:
            self.open_batch()
        points = np.empty((self.size - self.recorded, self.dim))
        cdef double* out = <double*>address(points)
        for i in range(self.size - self.recorded):
            memcpy(
                out + i * self.dim,
                self.batch + (self.recorded + i) * self.stride,
                self.dim * sizeof(double),
            )
        return points

    def tell(self, values, constraint_values=None, row=None):
        """Record the next results, given as C-ordered float64 arrays.

        `row` skips ahead in the batch. That is for a run that ends with the batch incomplete.
        """
        cdef Py_ssize_t count = len(values), first = self.recorded if row is None else row
        cdef const double* told = NULL
        cdef const double* source = <double*>address(values)
        if first < self.recorded or first + count > self.size or count == 0:
            raise RuntimeError("these results belong to no open batch")
        self.expect_columns(0 if constraint_values is None else constraint_values.shape[1])
        if constraint_values is not None:
            told = <double*>address(constraint_values)
        with nogil:
            self.record(first, count, source, told)

    def start_clock(self):
        """Leave the time since the last result out of `elapsed`."""
        self.clocked_at = now()

    @property
    def stop_reason(self):
        return STOP_REASONS[<int>self.stop()]

    @property
    def told_columns(self):
        """The number of constraint values that come with each result; None while it is open."""
        return self.feasibility.told if self.ledger.violation < INFINITY else None

    def snapshot(self):
        told = None if self.feasibility is None else self.feasibility.told
        return {**Stateful.snapshot(self), "told_columns": told}

    def restore(self, state, prefix=""):
        self.ledger.violation = INFINITY
        if state["told_columns"] is not None:
            self.expect_columns(state["told_columns"])
        Stateful.restore(self, state, prefix)
        if not 0 <= self.recorded <= self.size <= self.capacity:
            raise ValueError("the open batch does not fit this run")
        if self.size:
            self.present()
        self.start_clock()
