"""The archive that leads a swarm with several objectives."""
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memmove

from pso_core.algorithms.fronts.front_search cimport DOMINATED, DOMINATES, Relation, relation
from pso_core.engine.context cimport Context, below
from pso_core.engine.score cimport Score
from pso_core.engine.state cimport Stateful


# A bounded set of non-dominated points, thinned where they are most crowded. Until a point is
# feasible it has the least infeasible one.
cdef class Leaders(Stateful):
    SAVED = ("count", "violation")

    cdef Context context
    cdef Py_ssize_t objectives
    cdef Py_ssize_t limit
    cdef double* points
    cdef double* values
    cdef double* distances
    cdef int64_t* rows      # the members by their first value, and then the free rows
    cdef Score* keys
    cdef int64_t* order
    cdef public int64_t count
    cdef public double violation

    def __init__(self, Context context, Py_ssize_t limit):
        Stateful.__init__(self, context.allowance)
        self.context, self.objectives, self.limit = context, context.knowledge.objectives, limit
        self.points = self.reals("points", (limit + 1) * context.stride)
        self.values = self.reals("values", (limit + 1) * self.objectives)
        self.distances = self.reals("distances", limit + 1)
        self.rows = self.integers("rows", limit + 1, limit + 1)
        self.arrays["rows"][:] = range(limit + 1)
        self.keys = <Score*>self.reals(None, 2 * limit + 2)
        self.order, self.violation = self.integers(None, 2 * limit + 2), INFINITY

    def ranges(self):
        return {"count": (0, self.limit)}

    cdef void offer(self, const double* point, const double* values,
                    double violation) noexcept nogil:
        cdef Py_ssize_t place, row, m = self.objectives, stride = self.context.stride
        if max(violation, self.violation) > self.context.epsilon:
            if violation >= self.violation:
                return
            self.count, self.violation = 0, 0
        place = self.make_way(values)
        if place < 0:
            return
        # That of the worst member, so that all go once epsilon has fallen below it.
        self.violation = max(self.violation, violation) if self.count else violation
        row = self.rows[self.count]
        memmove(self.rows + place + 1, self.rows + place, (self.count - place) * sizeof(int64_t))
        self.rows[place], self.count = row, self.count + 1
        memcpy(self.values + row * m, values, m * sizeof(double))
        memcpy(self.points + row * stride, point, stride * sizeof(double))
        if m > 2:
            crowding_distances(
                self.values, m, self.rows, self.count, self.distances, self.keys, self.order
            )
        if self.count > self.limit:
            self.remove(self.most_crowded())

    cdef Py_ssize_t make_way(self, const double* values) noexcept nogil:
        """Remove what a point dominates, and return its place; -1 if it is not wanted."""
        cdef Py_ssize_t i, middle, low = 0, high = self.count, m = self.objectives
        cdef Relation found
        while low < high:
            middle = (low + high) // 2
            if self.values[self.rows[middle] * m] < values[0]:
                low = middle + 1
            else:
                high = middle
        # With two objectives, only its neighbours can dominate it or be dominated.
        i = max(low - 1, 0) if m == 2 else 0
        while i < self.count:
            found = relation(values, self.values + self.rows[i] * m, m)
            if found >= DOMINATED:
                return -1
            if found == DOMINATES:
                self.remove(i)
            elif m == 2 and i >= low:
                break
            else:
                i += 1
        return min(low, self.count)

    cdef void remove(self, Py_ssize_t place) noexcept nogil:
        cdef int64_t row = self.rows[place]
        self.count -= 1
        memmove(self.rows + place, self.rows + place + 1, (self.count - place) * sizeof(int64_t))
        self.rows[self.count] = row

    cdef double room_of(self, Py_ssize_t place) noexcept nogil:
        """The crowding distance; with two objectives, times both their spans."""
        if self.objectives != 2:
            return self.distances[self.rows[place]]
        if place == 0 or place == self.count - 1:
            return INFINITY
        cdef const double* first = self.values + 2 * self.rows[0]
        cdef const double* last = self.values + 2 * self.rows[self.count - 1]
        cdef const double* left = self.values + 2 * self.rows[place - 1]
        cdef const double* right = self.values + 2 * self.rows[place + 1]
        cdef double wide = last[0] - first[0], high = first[1] - last[1]
        return (right[0] - left[0]) * high + (left[1] - right[1]) * wide

    cdef Py_ssize_t most_crowded(self) noexcept nogil:
        cdef Py_ssize_t place, found = self.count // 2
        cdef double room, least = INFINITY, wide = 0, high = 0
        cdef const double* left
        cdef const double* right
        if self.objectives == 2:
            left = self.values + 2 * self.rows[0]
            right = self.values + 2 * self.rows[self.count - 1]
            wide, high = right[0] - left[0], left[1] - right[1]
            for place in range(1, self.count - 1):
                left = self.values + 2 * self.rows[place - 1]
                right = self.values + 2 * self.rows[place + 1]
                room = (right[0] - left[0]) * high + (left[1] - right[1]) * wide
                if room < least:
                    found, least = place, room
            return found
        for place in range(self.count):
            if self.room_of(place) < least:
                found, least = place, self.room_of(place)
        return found

    cdef const double* pick(self) noexcept nogil:
        """The less crowded of two."""
        cdef Py_ssize_t a = below(self.context, self.count), b = below(self.context, self.count)
        a = b if self.room_of(b) > self.room_of(a) else a
        return self.points + self.rows[a] * self.context.stride
