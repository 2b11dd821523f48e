"""Lets an algorithm that works in batches share the workers of an asynchronous run."""
from libc.string cimport memcpy

from pso_core.engine.algorithm cimport Algorithm
from pso_core.engine.context cimport Context
from pso_core.engine.score cimport Score
from pso_core.engine.state cimport Stateful, padded


cdef class Lane(Stateful):
    SAVED = ("size", "handed", "returned")

    def __init__(self, Algorithm algorithm):
        Stateful.__init__(self, algorithm.allowance)
        self.algorithm, self.context = algorithm, algorithm.context
        self.parts = {"context": self.context, "algorithm": algorithm}
        self.context.point_stride = padded(self.context.knowledge.space.dim)
        self.scores = <Score*>self.reals("scores", 2 * algorithm.capacity)
        self.points = self.reals("points", algorithm.capacity * self.context.point_stride)

    def ranges(self):
        return {
            "size": (0, self.algorithm.capacity), "handed": (0, self.size),
            "returned": (0, self.handed),
        }

    def expect_told(self, told):
        self.context.told_stride = told
        self.told = self.reals("told", self.algorithm.capacity * told)
        self.algorithm.expect_told(told)

    def expect_details(self, count):
        self.context.detail_count = count
        self.details = self.reals("details", self.algorithm.capacity * count)
        self.algorithm.expect_details(count)

    cdef Py_ssize_t hand_out(self, double* point) noexcept nogil:
        """The row; -1 if all are out."""
        cdef Py_ssize_t stride = self.context.stride
        while self.size == 0:
            self.size, self.handed, self.returned = self.algorithm.propose(), 0, 0
            if self.size == 0:
                self.algorithm.update(self.scores)
                self.context.starts = 0
        if self.handed == self.size:
            return -1
        memcpy(point, self.algorithm.points() + self.handed * stride, stride * sizeof(double))
        self.handed += 1
        return self.handed - 1

    cdef bint take(self, double noted_row, Score score, Context source) noexcept nogil:
        """Whether that completes the batch, which the caller is then to close and update."""
        cdef Py_ssize_t stride = self.context.point_stride, told = self.context.told_stride
        cdef Py_ssize_t details = self.context.detail_count
        if not (0 <= noted_row < self.handed and self.returned < self.handed):
            return False
        cdef Py_ssize_t row = <Py_ssize_t>noted_row
        self.scores[row] = score
        memcpy(self.points + row * stride, source.points, stride * sizeof(double))
        if told:
            memcpy(self.told + row * told, source.told, told * sizeof(double))
        if details:
            memcpy(self.details + row * details, source.details, details * sizeof(double))
        self.returned, self.context.used = self.returned + 1, self.context.used + 1
        self.context.points, self.context.told = self.points, self.told
        self.context.details = self.details
        return self.returned == self.size

    cdef const Score* close(self) noexcept nogil:
        self.size = self.handed = self.returned = 0
        return self.scores
