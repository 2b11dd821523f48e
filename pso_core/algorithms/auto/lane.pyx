"""Lets an algorithm that works in batches share the workers of an asynchronous run."""
from libc.stdlib cimport abort
from libc.string cimport memcpy

from pso_core.engine.algorithm cimport Algorithm
from pso_core.engine.context cimport Context, Results
from pso_core.engine.score cimport Score
from pso_core.engine.state cimport Stateful


cdef class Cooperative(Algorithm):
    cdef bint is_urgent(self) noexcept nogil:
        abort()

    cdef void offer(self, const double* point, Score score) noexcept nogil:
        abort()

    cdef void count_end(self, Agreement search, bint is_independent) noexcept nogil:
        abort()


cdef class Lane(Stateful):
    SAVED = ("search", "size", "handed", "returned")

    def __init__(self, Algorithm algorithm):
        Stateful.__init__(self, algorithm.allowance)
        self.algorithm, self.context = algorithm, algorithm.context
        self.episode = algorithm if isinstance(algorithm, Episode) else None
        self.parts = {"context": self.context, "algorithm": algorithm}
        self.scores = <Score*>self.reals("scores", 2 * algorithm.capacity)
        stride = self.context.results.point_stride
        self.points = self.reals("points", algorithm.capacity * stride)
        self.order = self.integers(None, 2 * algorithm.capacity)

    def ranges(self):
        return {
            "size": (0, self.algorithm.capacity), "handed": (0, self.size),
            "returned": (0, self.handed), "search": (0, len(self.algorithm.SEARCHES)),
        }

    def expect_external(self, external, constrained):
        self.context.own_status.constrained = constrained
        self.context.own_results.external_stride = external
        self.external = self.reals("external", self.algorithm.capacity * external)
        self.algorithm.expect_external(external)

    def expect_aux(self, count):
        self.context.own_results.aux_count = count
        self.aux = self.reals("aux", self.algorithm.capacity * count)
        self.algorithm.expect_aux(count)

    cdef void allow(self, int64_t evaluations, Context run) noexcept nogil:
        """Let the algorithm plan for that many more."""
        self.context.own_status.budget = self.context.status.used + evaluations
        self.context.own_status.has_interior = run.status.has_interior
        self.context.own_status.spread = run.status.spread

    cdef Py_ssize_t hand_out(self, double* point) noexcept nogil:
        """The row; -1 if all are out, or the search is finished."""
        cdef Py_ssize_t stride = self.context.stride
        while self.size == 0:
            if self.episode is not None and self.episode.finished:
                return -1
            self.size, self.handed, self.returned = self.algorithm.propose(), 0, 0
            self.search = self.algorithm.signals.search
            if self.size == 0:
                self.algorithm.update(self.scores)
        if self.handed == self.size:
            return -1
        memcpy(point, self.algorithm.points() + self.handed * stride, stride * sizeof(double))
        self.handed += 1
        return self.handed - 1

    cdef bint take(self, double noted_row, Score score, Context source,
                   Py_ssize_t source_row) noexcept nogil:
        """Whether that completes the batch, which the caller is then to close."""
        cdef Results* results = &self.context.own_results
        cdef Py_ssize_t stride = results.point_stride, external = results.external_stride
        cdef Py_ssize_t aux = results.aux_count
        if not (0 <= noted_row < self.handed and self.returned < self.handed):
            return False
        cdef Py_ssize_t offset, row = <Py_ssize_t>noted_row
        self.scores[row] = score
        memcpy(self.points + row * stride, source.results.points + source_row * stride, 8 * stride)
        if external:
            offset = source_row * source.results.external_stride
            memcpy(self.external + row * external, source.results.external + offset, 8 * external)
        if aux:
            memcpy(self.aux + row * aux, source.results.aux, 8 * aux)
        self.returned += 1
        self.context.own_status.used += 1
        results.points, results.external, results.aux = self.points, self.external, self.aux
        return self.returned == self.size

    cdef void close(self) noexcept nogil:
        if self.context.status.constrained:
            self.context.reduce_epsilon(self.scores, self.size, self.order)
        self.size = self.handed = self.returned = 0
        self.algorithm.update(self.scores)
