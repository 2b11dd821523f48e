"""Resource allocation by dynamic programming (Bellman's knapsack recursion).

It measures what each coordinate costs on its own, and takes the costs to add up. The best way to
meet one linear constraint then follows, however many dips each cost has. The scans leave the
constraint; only the proposed allocations are kept within it.
"""
from libc.math cimport INFINITY, ceil, fabs, floor
from libc.string cimport memcpy

from pso_core.algorithms.episode cimport Episode
from pso_core.engine.context cimport Context, uniform
from pso_core.kernels.simd cimport clip
from pso_core.linalg.dense cimport largest_entry

cdef Py_ssize_t BATCH = 32
cdef Py_ssize_t PROPOSALS = 4
# Every other round of the constraints looks this much closer.
cdef double ZOOM = 16
MOST_PLACES = 2**14
FINEST_GRID = 1024
SHARE_OF_BUDGET = 0.1


cdef class Allocation(Episode):
    SAVED = ("turns", "coordinate", "scanned", "size", "step")

    def __init__(self, Context context, least_batch, Incumbent incumbent, Polytope polytope):
        Episode.__init__(self, context, max(BATCH, least_batch))
        self.incumbent, self.polytope = incumbent, polytope
        places = min(int(SHARE_OF_BUDGET * context.status.budget), MOST_PLACES)
        self.grid = min(max(places // context.dim, 8), FINEST_GRID)
        self.states = 4 * self.grid + 1
        self.origin, self.base = self.reals("origin", context.stride), <Score*>self.reals("base", 2)
        self.rises = self.reals("rises", context.dim * (self.grid + 3))
        self.totals = self.reals(None, 2 * self.states)
        self.choices = self.integers(None, context.dim * self.states)

    def ranges(self):
        return {
            "coordinate": (0, self.context.dim),
            "scanned": (0, self.grid + 2),
            "size": (0, self.capacity),
        }

    cdef void launch(self) noexcept nogil:
        self.turns += 1
        self.finished, self.coordinate, self.scanned = False, 0, 0
        memcpy(self.origin, self.incumbent.point, self.context.stride * sizeof(double))
        self.base[0] = self.incumbent.score[0]
        # Somewhat at random, so that no two turns share their places.
        self.step = largest_entry(self.weights(), self.context.dim) / self.grid
        self.step *= 1 + 0.2 * uniform(self.context)
        if (self.turns - 1) // self.polytope.count % 2:
            self.step /= ZOOM
        self.context.control_epsilon(0, True)
        self.skip_finished()

    cdef const double* weights(self) noexcept nogil:
        return self.polytope.normals + self.turns % self.polytope.count * self.context.stride

    cdef Py_ssize_t places(self, Py_ssize_t j, double* first, double* spacing) noexcept nogil:
        """How many places coordinate j has: evenly spaced, with the origin among them."""
        cdef double weight = fabs(self.weights()[j]), x = self.origin[j], down, up
        cdef double inset = 0.5 * self.context.cell[j]
        if weight == 0:
            return 0
        spacing[0] = min(self.step / weight, 0.25) * self.context.width[j]
        if inset:
            x, spacing[0] = floor(x + 0.5), ceil(spacing[0])
        down = ceil((x - self.context.lower[j] - inset) / spacing[0])
        up = ceil((self.context.upper[j] - inset - x) / spacing[0])
        if not down + up <= self.grid + 2:
            down, up = min(down, self.grid // 2), min(up, self.grid // 2)
        first[0] = x - down * spacing[0]
        return <Py_ssize_t>clip(down + up + 1, 1, self.grid + 3)

    cdef double place(self, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
        cdef double first = 0, spacing = 0, inset = 0.5 * self.context.cell[j]
        if not self.places(j, &first, &spacing):
            return self.origin[j]
        return clip(
            first + k * spacing, self.context.lower[j] + inset, self.context.upper[j] - inset
        )

    cdef Py_ssize_t amount(self, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
        cdef double moved = (self.place(j, k) - self.origin[j]) / self.context.width[j]
        return <Py_ssize_t>clip(
            floor(self.weights()[j] * moved / self.step + 0.5), -self.states, self.states
        )

    cdef void skip_finished(self) noexcept nogil:
        cdef double first, spacing
        while self.coordinate < self.context.dim:
            if self.scanned < self.places(self.coordinate, &first, &spacing):
                return
            self.coordinate, self.scanned = self.coordinate + 1, 0

    cdef Py_ssize_t propose(self) noexcept nogil:
        cdef Py_ssize_t k, j, stride = self.context.stride
        cdef double first, spacing
        self.skip_finished()
        j = self.coordinate
        if j == self.context.dim:
            self.size = self.propose_best()
            return self.size
        self.size = min(self.places(j, &first, &spacing) - self.scanned, self.capacity)
        for k in range(self.size):
            memcpy(self.batch + k * stride, self.origin, stride * sizeof(double))
            self.batch[k * stride + j] = self.place(j, self.scanned + k)
        return self.size

    cdef void update(self, const Score* scores) noexcept nogil:
        cdef Py_ssize_t k, row = self.coordinate * (self.grid + 3)
        self.finished = self.coordinate == self.context.dim
        for k in range(0 if self.finished else min(self.size, self.grid + 3 - self.scanned)):
            self.rises[row + self.scanned + k] = scores[k].value - self.base.value
        self.scanned += self.size
        self.skip_finished()
        self.scanned *= self.coordinate < self.context.dim

    cdef const double* least_totals(self) noexcept nogil:
        """For each total amount, the least sum of rises; `choices` says how to get there."""
        cdef Py_ssize_t j, k, state, shift, count, states = self.states
        cdef double first, spacing, rise
        cdef double* before = self.totals
        cdef double* after = self.totals + states
        cdef int64_t* choices
        for state in range(states):
            before[state] = 0 if state == states // 2 else INFINITY
        for j in range(self.context.dim):
            count, choices = self.places(j, &first, &spacing), self.choices + j * states
            if count == 0:
                continue
            for state in range(states):
                after[state] = INFINITY
            for k in range(count):
                shift, rise = self.amount(j, k), self.rises[j * (self.grid + 3) + k]
                for state in range(max(shift, 0), min(states + shift, states)):
                    if before[state - shift] + rise < after[state]:
                        after[state], choices[state] = before[state - shift] + rise, k
            before, after = after, before
        return before

    cdef Py_ssize_t propose_best(self) noexcept nogil:
        """The best allocation; and, since amounts are rounded, some that keep further inside."""
        cdef Py_ssize_t j, row, state, best, dim = self.context.dim, count = 0, last = -1
        cdef Py_ssize_t constraint = dim + self.turns % self.polytope.count
        cdef const double* totals = self.least_totals()
        cdef double* point
        cdef double low, high, inset, first, spacing
        self.polytope.measure(self.origin)
        low = self.polytope.program.low[constraint] / self.step + self.states // 2
        high = self.polytope.program.high[constraint] / self.step + self.states // 2
        for row in range(PROPOSALS):
            inset, best = min(row * row, 0.5 * (high - low)) - 0.5, -1
            for state in range(self.states):
                if low + inset <= state <= high - inset and totals[state] < INFINITY:
                    if best < 0 or totals[state] < totals[best]:
                        best = state
            if best < 0 or best == last:
                continue
            point, state, last = self.batch + count * self.context.stride, best, best
            for j in range(dim - 1, -1, -1):
                point[j] = self.origin[j]
                if self.places(j, &first, &spacing):
                    point[j] = self.place(j, self.choices[j * self.states + state])
                    state -= self.amount(j, self.choices[j * self.states + state])
            count += 1
        if count == 0:
            self.context.scatter(self.batch)
        for row in range(max(count, 1)):
            self.polytope.repair(self.batch + row * self.context.stride, NULL)
        return max(count, 1)
