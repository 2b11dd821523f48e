from libc.stdint cimport int64_t

from pso_core.engine.score cimport Score


# Deb's crowding distance of the members listed in `rows`, into distances[row].
# `keys` has room for `count` scores, and `order` for twice as many entries.
cdef void crowding_distances(const double* values, Py_ssize_t objectives, const int64_t* rows,
                             Py_ssize_t count, double* distances, Score* keys,
                             int64_t* order) noexcept nogil
