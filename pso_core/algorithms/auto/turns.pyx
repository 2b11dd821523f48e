"""Shares the budget of `auto` among its kinds of search."""
from libc.math cimport INFINITY

from pso_core.engine.context cimport tried
from pso_core.engine.state cimport Stateful

# Each kind's share while none makes progress, in the order of `Turn`.
cdef double[9] PLAIN_SHARES = [0, 0.2, 1.2, 0.4, 6, 0.7, 1, 0.3, 3]
cdef double[9] INTEGER_SHARES = [0, 0.3, 0.1, 3, 3, 2, 3, 0.5, 2]
cdef double[9] CONSTRAINED_SHARES = [1, 0.3, 1, 1, 3, 2, 1, 0.5, 5]
# Evaluations per variable in the first turn of the kinds that do not end by themselves.
cdef double[9] FIRST_LENGTH = [0, 0, 0, 0, 0, 0, 0, 200, 1000]
# And about what CMA-ES takes along an edge, where others may need far less.
cdef double CONSTRAINED_LENGTH = 1000
# Evolution does best on ridges if it gets this long, so on a tight budget it gets this share.
cdef double RIDGE_LENGTH = 3000
cdef double RIDGE_SHARE = 100
# A gain multiplies a kind's share by 1 + REWARD; the extra halves with each turn without one.
cdef double REWARD = 2
# Descents are the cheapest independent searches, so a run that waits for agreement makes more.
cdef double CONFIRMING = 4


cdef class Turns(Stateful):
    SAVED = ("is_smooth", "has_ridges", "current", "began")

    def __init__(self, Context context):
        Stateful.__init__(self, context.allowance)
        self.context, self.current = context, -1
        self.has_integers = any([context.cell[j] for j in range(context.dim)])
        self.spent, self.credit = self.reals("spent", KINDS), self.reals("credit", KINDS)
        self.taken = self.integers("taken", KINDS)

    def ranges(self):
        return {"current": (-1, KINDS - 1)}

    cdef bint favours(self, int kind) noexcept nogil:
        """Evolution, on ridges, if the budget cannot pay for both it and CMA-ES."""
        cdef double both = (RIDGE_LENGTH + CONSTRAINED_LENGTH) * self.context.dim
        return kind == EVOLVING and self.has_ridges and self.context.budget < both

    cdef double length(self, int kind) noexcept nogil:
        cdef bint has_edges = self.context.constrained and self.is_smooth or self.has_ridges
        if self.favours(kind):
            return RIDGE_LENGTH * self.context.dim
        if has_edges and LARGE <= kind <= NEARBY:
            return CONSTRAINED_LENGTH * self.context.dim
        return FIRST_LENGTH[kind] * self.context.dim * (1 + self.taken[kind])

    cdef void interrupt(self) noexcept nogil:
        """Give the turn that has just begun to a descent from a point that was found elsewhere."""
        self.current = HOPPING

    cdef void advance(self, bint has_gained) noexcept nogil:
        """To the kind that is furthest behind its share, counting half of its turn in advance."""
        cdef const double* shares = PLAIN_SHARES
        cdef double share, load, least = INFINITY
        cdef int kind
        if self.context.constrained or self.has_ridges:
            shares = CONSTRAINED_SHARES
        elif self.has_integers:
            shares = INTEGER_SHARES
        if self.current >= 0:
            self.spent[self.current] += tried(self.context) - self.began
            self.taken[self.current] += 1
            self.credit[self.current] = 0.5 * self.credit[self.current] + has_gained
        self.current, self.began = SCANNING, tried(self.context)
        for kind in range(<int>KINDS):
            if kind == ALLOCATING and self.taken[kind] >= self.free_allocations:
                if self.credit[kind] < 0.5 or not self.free_allocations:
                    continue
            if (kind == DESCENDING or kind == HOPPING) and not self.can_descend:
                continue
            if LARGE <= kind <= SWARMING and self.context.is_asynchronous:
                continue    # see streaming.pyx
            share = RIDGE_SHARE if self.favours(kind) else shares[kind]
            if kind == DESCENDING and self.context.stops_on_agreement:
                share *= CONFIRMING
            load = self.spent[kind] + 0.5 * self.length(kind)
            load /= share * (1 + REWARD * self.credit[kind])
            if load < least:
                least, self.current = load, kind
