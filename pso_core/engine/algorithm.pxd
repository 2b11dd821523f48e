from libc.stdint cimport int64_t

from pso_core.engine.context cimport Context
from pso_core.engine.score cimport Score
from pso_core.engine.state cimport Stateful


# What an algorithm tells the engine. It is not saved: an algorithm sets it again when restored.
cdef struct Signals:
    int64_t search      # the place in SEARCHES of the search that made the latest batch
    bint wants_aux  # of that batch; see evaluator.pxd
    bint has_converged  # starts agree on a point at which exact slopes vanish, so the run may end
    double tie          # a new best point must be better by more than this
    double least_gain   # a last look refutes the best point only by more than this
    bint has_raised     # the engine is to halt, and call `raise_error`


# What the engine asks of an algorithm. It calls propose and update in turn; rows that the budget
# cuts off come back as failures. The state may be saved between any two calls.
#
# In an asynchronous run a batch is one point, and others are proposed before it is updated. The
# engine keeps its row and its note, and puts both back for the update. Notes may be damaged.
cdef class Algorithm(Stateful):
    cdef Context context
    cdef Signals signals
    cdef readonly Py_ssize_t capacity   # the most points in a batch
    cdef double* note
    cdef Py_ssize_t note_size

    # Make the next batch, inside the box, and return its size.
    cdef Py_ssize_t propose(self) noexcept nogil
    # The rows of that batch.
    cdef double* points(self) noexcept nogil
    # Take one score per row.
    cdef void update(self, const Score* scores) noexcept nogil
    # Take the user's starting points, best (place 0) first, just before the first update.
    cdef void adopt(self, Py_ssize_t place, const double* point, Score score) noexcept nogil
    # Whether independent searches have ended at the best point.
    cdef bint searches_agree(self) noexcept nogil
