"""How much room the members of a front have."""
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from pso_core.engine.score cimport Score, rank


cdef void crowding_distances(const double* values, Py_ssize_t objectives, const int64_t* rows,
                             Py_ssize_t count, double* distances, Score* keys,
                             int64_t* order) noexcept nogil:
    """Deb's distance of the members listed in `rows`, into distances[row].

    `keys` has room for `count` scores, and `order` for twice as many entries.
    """
    cdef Py_ssize_t i, k
    cdef double span, gap
    for i in range(count):
        distances[rows[i]] = 0
    for k in range(objectives if count else 0):
        for i in range(count):
            keys[i] = Score(values[rows[i] * objectives + k], 0)
        rank(order, keys, count, 0)
        span = keys[order[count - 1]].value - keys[order[0]].value
        distances[rows[order[0]]] = distances[rows[order[count - 1]]] = INFINITY
        for i in range(1, count - 1 if 0 < span < INFINITY else 0):
            gap = keys[order[i + 1]].value - keys[order[i - 1]].value
            distances[rows[order[i]]] += gap / span
