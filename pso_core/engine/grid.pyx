"""Finds points of a discrete space that have not been tried."""
from libc.math cimport floor
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from pso_core.engine.cache cimport Cache
from pso_core.engine.context cimport Context, below, other_choice, uniform
from pso_core.engine.decoder cimport Column, Decoder, index_of, value_of
from pso_core.engine.state cimport Stateful
from pso_core.kernels.simd cimport clip

cdef int WALKS = 8
cdef int DRAWS = 16


def grid_size(space):
    """The number of points, which may be infinite; None if some variable is continuous."""
    size = 1.0
    for variable, count in zip(space.variables, space.sizes):
        scale = variable._scale
        if not scale.whole and scale.low < scale.high:
            return None
        for _ in range(min(count, 1024)):
            size *= scale.high - scale.low + 1
    return size


cdef class Grid(Stateful):
    SAVED = ("cursor", "retried")
    ADDED = ("retried",)

    def __init__(self, Context context, Decoder decoder, Cache cache, double size):
        Stateful.__init__(self, context.allowance)
        self.context, self.decoder, self.cache, self.size = context, decoder, cache, size

    cdef void set_index(self, double* point, Py_ssize_t k, double index) noexcept nogil:
        cdef const Column* column = self.decoder.columns + k
        point[k] = value_of(column, clip(index, column.low, column.high))

    cdef void step(self, double* point) noexcept nogil:
        """To a neighbouring value of one variable."""
        cdef Py_ssize_t k = below(self.context, self.decoder.dim)
        cdef const Column* column = self.decoder.columns + k
        cdef double index = index_of(column, point[k])
        if column.source >= 0 and self.context.choices[column.source]:
            self.set_index(point, k, other_choice(self.context, column.source, index))
        else:
            self.set_index(point, k, index + 2 * below(self.context, 2) - 1)

    cdef void find_unseen(self, const double* near, double* point) noexcept nogil:
        """Close to `near`, which may be NULL; or anywhere; or the next in counting order.

        Some point must be left.
        """
        cdef Py_ssize_t k, attempt, dim = self.decoder.dim
        cdef const Column* columns = self.decoder.columns
        cdef int64_t count
        for attempt in range(WALKS if near else 0):
            memcpy(point, near, dim * sizeof(double))
            for _ in range(4 + 4 * attempt):
                self.step(point)
                if not self.cache.has(point):
                    return
        for _ in range(DRAWS):
            for k in range(dim):
                count = <int64_t>(columns[k].high - columns[k].low) + 1
                self.set_index(point, k, columns[k].low + floor(uniform(self.context) * count))
            if not self.cache.has(point):
                return
        while self.cache.has(point):
            self.lay(self.cursor, point)
            self.cursor += 1

    cdef void lay(self, int64_t number, double* point) noexcept nogil:
        """The point with that place in counting order."""
        cdef const Column* columns = self.decoder.columns
        cdef Py_ssize_t k
        cdef int64_t count
        for k in range(self.decoder.dim):
            count = <int64_t>(columns[k].high - columns[k].low) + 1
            self.set_index(point, k, columns[k].low + number % count)
            number //= count

    cdef bint find_failed(self, double* point) noexcept nogil:
        """The next one that has failed in this run, if any is left."""
        while self.retried < self.size:
            self.lay(self.retried, point)
            self.retried += 1
            if self.cache.has_failed(point):
                return True
        return False
