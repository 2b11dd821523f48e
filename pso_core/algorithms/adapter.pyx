"""Runs a user's `Algorithm`, which is Python, on the engine.

A batch of any size goes to the engine in pieces, and is told once all are back. An exception is
kept until the engine has halted, and the call that raised it is made again if the run goes on.
"""
from libc.string cimport memcpy

from pso_core.engine.algorithm cimport Algorithm
from pso_core.engine.context cimport Context, unspent
from pso_core.engine.score cimport Score
from pso_core.engine.state cimport address

import numpy as np

from pso_core.algorithms.custom import Caller
from pso_core.engine.abilities import Ability
from pso_core.errors import InputError

# A piece has at most this many points, and this many numbers.
MOST_POINTS = 4096
MOST_VALUES = 2**20


cdef class Adapter(Algorithm):
    ABILITIES = Ability.NOISE | Ability.RAW_VALUES

    cdef object caller
    cdef object error
    cdef double* batch
    cdef Py_ssize_t size

    def __init__(self, Context context, kind, options):
        Algorithm.__init__(self, context, max(min(MOST_POINTS, MOST_VALUES // context.stride), 1))
        if context.status.stops_on_agreement:
            raise InputError(
                "stall_evaluations",
                f"{kind.__name__} has no independent searches that could agree; give a number",
            )
        self.batch = self.reals(None, self.capacity * context.stride)
        box = context.knowledge.space.box
        self.caller = Caller(kind, options, box, context, context.lanes[0])

    @property
    def adopts(self):
        return self.caller.adopts

    def branch(self, label):
        self.caller.branch(label)

    def snapshot(self):
        return self.caller.snapshot()

    def restore(self, state, prefix=""):
        own = {name[len(prefix):]: v for name, v in state.items() if name.startswith(prefix)}
        self.caller.restore(own)
        self.lay(self.caller.open_rows(self.capacity))

    def raise_error(self):
        error, self.error, self.signals.has_raised = self.error, None, False
        raise error

    cdef lay(self, rows):
        cdef Py_ssize_t row, dim = self.context.dim
        cdef const double* source = <double*>address(rows)
        self.size = len(rows)
        for row in range(self.size):
            memcpy(self.batch + row * self.context.stride, source + row * dim, dim * sizeof(double))

    cdef double* points(self) noexcept nogil:
        return self.batch

    cdef Py_ssize_t propose(self) noexcept nogil:
        with gil:
            try:
                self.caller.ask()
                self.lay(self.caller.open_rows(self.capacity))
            except BaseException as error:
                self.error, self.signals.has_raised, self.size = error, True, 0
        return self.size

    cdef void update(self, const Score* scores) noexcept nogil:
        with gil:
            try:
                # No Python code runs until the scores are safe, and so no Ctrl-C can lose them.
                table, first = self.caller.scores, self.caller.returned
                memcpy(address(table[first:]), scores, self.size * sizeof(Score))
                self.caller.returned = first + self.size if unspent(self.context) else len(table)
                self.caller.tell()
            except BaseException as error:
                self.error, self.signals.has_raised = error, True

    cdef void adopt(self, Py_ssize_t place, const double* point, Score score) noexcept nogil:
        with gil:
            row = np.empty(self.context.dim + 2)
            memcpy(address(row), point, self.context.dim * sizeof(double))
            row[self.context.dim:] = score.value, score.violation
            self.caller.given.append(row)
