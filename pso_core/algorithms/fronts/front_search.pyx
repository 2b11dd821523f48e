"""What the searches for several objectives share."""
from libc.math cimport INFINITY
from libc.stdlib cimport abort

from pso_core.engine.algorithm cimport Algorithm
from pso_core.engine.context cimport Context
from pso_core.engine.score cimport Score
from pso_core.engine.state cimport address

from pso_core.engine.abilities import Ability


cdef class FrontSearch(Algorithm):
    ABILITIES = Ability.ASYNCHRONOUS | Ability.NOISE | Ability.FRONTS
    # The most points of a front that it is given.
    MOST_ADOPTED = 100

    def __init__(self, Context context, Py_ssize_t batch_size, Py_ssize_t note_size):
        Algorithm.__init__(self, context, 1 if context.status.is_asynchronous else batch_size)
        self.objectives, self.note_size = context.knowledge.objectives, note_size
        self.signals.wants_aux = self.objectives > 1
        self.batch = self.reals("batch", self.capacity * context.stride)
        self.note = self.reals("notes", self.capacity * note_size)
        self.unknown = self.copy_of([INFINITY] * self.objectives)

    cdef void make(self, double* point, double* note) noexcept nogil:
        abort()

    cdef void take(self, const double* point, const double* values, double violation,
                   const double* note) noexcept nogil:
        abort()

    cdef Py_ssize_t propose(self) noexcept nogil:
        cdef Py_ssize_t row
        for row in range(self.capacity):
            self.make(self.batch + row * self.context.stride, self.note + row * self.note_size)
        return self.capacity

    cdef double* points(self) noexcept nogil:
        return self.batch

    cdef void update(self, const Score* scores) noexcept nogil:
        cdef Py_ssize_t row
        cdef const double* values
        for row in range(self.capacity):
            values = &scores[row].value
            if scores[row].value == INFINITY:   # refused, or failed
                values = self.unknown if scores[row].violation < INFINITY else NULL
            elif self.objectives > 1:
                values = self.context.results.aux + row * self.objectives
            self.take(
                self.batch + row * self.context.stride, values, scores[row].violation,
                self.note + row * self.note_size,
            )

    cdef void adopt(self, Py_ssize_t place, const double* point, Score score) noexcept nogil:
        """Feasible points with several values come through `adopt_front`."""
        if score.value < INFINITY and self.objectives == 1:
            self.take(point, &score.value, score.violation, NULL)
        elif 0 < score.violation < INFINITY:
            self.take(point, self.unknown, score.violation, NULL)

    def adopt_front(self, points, values):
        for point, row in zip(points, values):
            self.take(<double*>address(point), <double*>address(row), 0, NULL)
