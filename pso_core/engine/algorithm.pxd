from pso_core.engine.context cimport Context
from pso_core.engine.score cimport Score
from pso_core.engine.state cimport Stateful


# What the engine asks of an algorithm. It calls propose and update in turn, and skips the last
# update if the budget ends inside a batch. The state may be saved between any two calls.
cdef class Algorithm(Stateful):
    cdef Context context
    cdef readonly Py_ssize_t capacity   # the most points in a batch

    # Make the next batch, inside the box, and return its size.
    cdef Py_ssize_t propose(self) noexcept nogil
    # The rows of that batch.
    cdef double* points(self) noexcept nogil
    # Take one score per row.
    cdef void update(self, const Score* scores) noexcept nogil
    # Take the user's starting points, best (place 0) first, just before the first update.
    cdef void adopt(self, Py_ssize_t place, const double* point, Score score) noexcept nogil
