"""Any swarm, without the wait at the end of a step."""
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from pso_core.algorithms.swarm.swarm cimport Swarm
from pso_core.engine.algorithm cimport Algorithm
from pso_core.engine.context cimport Context
from pso_core.engine.score cimport Score, ahead, best_of, failure

from pso_core.algorithms.registry import implementation


cdef class SteadySwarm(Algorithm):
    """The swarm takes a step whenever all its points are out, on the bests that are known by then.

    A result goes to its particle however far that has flown since, so one particle may have
    several points out. Until the first result the swarm stays as it is, and scatters more points.
    """

    SAVED = ("next_row", "rows", "results")
    cdef Swarm swarm
    cdef double* point
    cdef int64_t* order
    cdef public int64_t next_row
    cdef public int64_t rows    # of this step
    cdef public int64_t results

    def __init__(self, Context context, name, options):
        Algorithm.__init__(self, context, 1)
        self.swarm = self.parts["swarm"] = implementation(name)(context, name, options)
        self.point = self.reals("point", context.stride)
        self.note, self.note_size = self.reals("note", 1), 1
        self.order = self.integers(None, 2 * self.swarm.size)
        self.rows = self.swarm.propose()
        for i in range(self.swarm.size):
            self.swarm.score[i] = failure()

    @property
    def REVISION(self):
        return self.swarm.REVISION

    def ranges(self):
        return {"next_row": (0, self.rows), "rows": (1, self.swarm.capacity)}

    def extend(self):
        self.swarm.extend()

    cdef bint searches_agree(self) noexcept nogil:
        return self.swarm.searches_agree()

    cdef Py_ssize_t propose(self) noexcept nogil:
        cdef Py_ssize_t stride = self.context.stride
        if self.next_row == self.rows and not self.results:
            self.context.scatter(self.point)
            self.note[0] = self.context.status.in_flight % self.swarm.size
            return 1
        if self.next_row == self.rows:
            if self.context.status.constrained:
                self.context.reduce_epsilon(self.swarm.score, self.swarm.size, self.order)
            self.swarm.leader = best_of(
                self.swarm.best_score, self.swarm.size, self.swarm.leader, self.context.epsilon
            )
            self.swarm.steps += 1
            self.rows, self.next_row = self.swarm.propose(), 0
        memcpy(self.point, self.swarm.position + self.next_row * stride, stride * sizeof(double))
        self.note[0] = self.next_row
        self.next_row += 1
        return 1

    cdef double* points(self) noexcept nogil:
        return self.point

    cdef void update(self, const Score* scores) noexcept nogil:
        # Rows behind the particles are mutants of the leader.
        cdef Py_ssize_t i = self.swarm.leader
        if 0 <= self.note[0] < self.swarm.size:
            i = <Py_ssize_t>self.note[0]
            self.swarm.score[i], self.swarm.age[i] = scores[0], self.swarm.age[i] + 1
        self.results += 1
        self.offer(i, self.point, scores[0])

    cdef void adopt(self, Py_ssize_t place, const double* point, Score score) noexcept nogil:
        self.offer(place % self.swarm.size, point, score)

    cdef void offer(self, Py_ssize_t i, const double* point, Score score) noexcept nogil:
        cdef Py_ssize_t stride = self.context.stride
        if ahead(score, self.swarm.best_score[i], self.context.epsilon):
            memcpy(self.swarm.best + i * stride, point, stride * sizeof(double))
            self.swarm.best_score[i], self.swarm.age[i] = score, 0
