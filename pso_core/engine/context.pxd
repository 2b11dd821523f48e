from libc.math cimport floor
from libc.stdint cimport int64_t, uint64_t

from pso_core.engine.score cimport Score
from pso_core.engine.state cimport Stateful
from pso_core.kernels.dispatch cimport kernels

cdef enum:
    POOL = 256


cdef class Random(Stateful):
    cdef uint64_t* lanes
    cdef double* pool           # U[0, 1) numbers for single draws
    cdef public int64_t unused  # how many of them are left


# What kind of run this is, and how far it has come.
cdef struct Status:
    bint is_asynchronous
    bint is_noisy
    bint stops_on_agreement
    bint constrained
    bint has_interior   # every constraint can hold with room to spare, as an equality cannot
    int64_t budget
    int64_t used
    int64_t spared      # points that were answered without an evaluation
    int64_t in_flight   # points that are out, in an asynchronous run
    double spread       # of the values so far; see scale.pxd
    Py_ssize_t starts   # the user's points that will be adopted before the next update


# The batch that is being updated: the points as the objective saw them, and what came with each.
cdef struct Results:
    const double* points
    Py_ssize_t point_stride
    const double* external
    Py_ssize_t external_stride
    const double* aux
    Py_ssize_t aux_count


# A search's view of its run. Rows are padded as kernels/table.pxd describes.
cdef class Context(Random):
    # What a search reads.
    cdef readonly Py_ssize_t dim
    cdef Py_ssize_t stride
    cdef const double* cell     # the width of one integer or choice; 0 for a real
    cdef const double* choices  # their number, if there are three or more in no order; else 0
    cdef readonly bint has_choices
    cdef object knowledge       # see runs/knowledge.py
    cdef const Status* status
    cdef const Results* results

    # What a search may change, beside the generator. First the box, through `set_side`:
    cdef const double* lower
    cdef const double* upper
    cdef const double* width
    cdef const double* unit     # each coordinate's scale: its range, unless that is open or huge
    cdef const double* start_lower  # the range that starting points come from
    cdef const double* start_width
    # And, through `control_epsilon`, Takahama and Sakai's epsilon-constraint method, in which a
    # violation up to epsilon ranks as feasible:
    cdef public double epsilon
    cdef public double initial_epsilon  # negative until it is measured
    cdef public int64_t control_began
    cdef public int64_t control_span    # the evaluations in which epsilon falls to 0
    cdef public bint fast_control       # it halves with each batch, if `has_interior`

    cdef void set_side(self, Py_ssize_t j, double lower, double upper, double unit) noexcept nogil
    cdef void scatter(self, double* row) noexcept nogil
    cdef void control_epsilon(self, int64_t evaluations, bint fast) noexcept nogil
    cdef void reduce_epsilon(self, const Score* scores, Py_ssize_t count,
                             int64_t* order) noexcept nogil


# A context as it is held by whoever runs the search, who alone can write what the search reads.
cdef class HostContext(Context):
    cdef Status own_status
    cdef Results own_results

    cdef void share_units(self, Context other) noexcept nogil


cdef inline int64_t tried(Context context) noexcept nogil:
    """The clock of a search that has to move on even if none of its points is evaluated."""
    return context.status.used + context.status.spared


cdef inline int64_t unspent(Context context) noexcept nogil:
    return context.status.budget - context.status.used


cdef inline double uniform(Random random) noexcept nogil:
    if random.unused <= 0:
        kernels.fill_uniform(random.lanes, random.pool, POOL)
        random.unused = POOL
    random.unused -= 1
    return random.pool[random.unused]


cdef inline Py_ssize_t below(Random random, Py_ssize_t limit) noexcept nogil:
    return <Py_ssize_t>(uniform(random) * limit)


cdef inline Py_ssize_t other_than(Random random, Py_ssize_t taken, Py_ssize_t limit) noexcept nogil:
    cdef Py_ssize_t drawn = below(random, limit - 1)
    return drawn + (drawn >= taken)


cdef inline double other_choice(Context context, Py_ssize_t j, double x) noexcept nogil:
    cdef Py_ssize_t count = <Py_ssize_t>context.choices[j]
    return other_than(context, choice_at(context, j, x), count)


cdef inline Py_ssize_t choice_at(Context context, Py_ssize_t j, double x) noexcept nogil:
    return <Py_ssize_t>min(max(0.0, floor(x + 0.5)), context.choices[j] - 1)


cdef double normal(Random random) noexcept nogil
