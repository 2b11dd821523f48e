"""The turns that `auto`'s searches take, and how they share the budget.

To change what `auto` does, change TABLE. Its numbers and the constants below were tuned together:
the shares without constraints on BBOB and bbob-mixint, and the others on CEC 2006 and CEC 2011.
benchmarks/answers.py measures a change, and docs/algorithms.md says what each turn is good for.
"""
from libc.math cimport INFINITY

from pso_core.engine.context cimport tried
from pso_core.engine.state cimport Stateful

SEARCH_NAMES = (
    "sample", "descent", "cmaes", "line scan", "flpso", "differential evolution", "calibration",
    "allocation", "least squares", "bayes",
)


def turn(search, start, shares, steps=(0, 0), population=1, grows=False, tolfun_rel=1e-3,
         survey_chance=1, length=0):
    """A row of the table.

    shares: of the evaluations while no turn gains, as (plain, with integers, with constraints).
    steps: the first step is drawn between these shares of the box; by default it is `sigma`.
    population: of CMA-ES, in multiples of the usual. If it `grows`, it doubles with each turn.
    tolfun_rel: the search gives up once it gains under this share of its lag behind the best.
    survey_chance: that a descent begins with wide differences, which lead to the same trend from
        everywhere.
    length: evaluations per variable in the first turn of a search that does not end by itself.
    """
    return locals()


# In the order in which they first come up.
TABLE = [
    turn(ALLOCATION, AT_BEST, (0, 0, 1)),
    turn(SCAN, AT_BEST, (0.2, 0.3, 0.3)),
    turn(DESCENT, ANYWHERE, (1.2, 0.1, 1), tolfun_rel=0.1, survey_chance=0.5),
    turn(DESCENT, NEAR_BEST, (0.4, 3, 1), steps=(0.03, 0.3), tolfun_rel=0.002),
    turn(STRATEGY, ANYWHERE, (6, 3, 3), steps=(0.08, 0.2), population=12, grows=True),
    turn(STRATEGY, ANYWHERE, (0.7, 2, 2), steps=(0.002, 0.2), tolfun_rel=0.1),
    turn(STRATEGY, AT_BEST, (1, 3, 1), steps=(0.007, 0.07), population=4),
    turn(SWARM, ANYWHERE, (0.3, 0.5, 0.5), length=200),
    turn(EVOLUTION, ANYWHERE, (3, 2, 5), length=1000),
]

# The evaluations per variable that CMA-ES takes along an edge, where others may need far less.
cdef double CONSTRAINED_LENGTH = 1000
# Evolution does best on ridges if it gets this long, so on a tight budget it gets this share.
cdef double RIDGE_LENGTH = 3000
cdef double RIDGE_SHARE = 100
# A gain multiplies a turn's share by 1 + REWARD; the extra halves with each turn without one.
cdef double REWARD = 2
# Descents are the cheapest independent searches, so a run that waits for agreement makes more.
cdef double CONFIRMING = 4

cdef enum:
    MOST_ROWS = 32

cdef Turn[<int>MOST_ROWS] TURNS
cdef Py_ssize_t ROWS = len(TABLE)
cdef Py_ssize_t HOP = [entry["start"] for entry in TABLE].index(NEAR_BEST)
assert ROWS <= MOST_ROWS
for place, entry in enumerate(TABLE):
    TURNS[place] = entry


cdef class Turns(Stateful):
    SAVED = ("is_smooth", "has_ridges", "current", "began")

    def __init__(self, Context context):
        Stateful.__init__(self, context.allowance)
        self.context, self.current = context, OPENING
        self.has_integers = any([context.cell[j] for j in range(context.dim)])
        self.spent, self.credit = self.reals("spent", ROWS), self.reals("credit", ROWS)
        self.taken = self.integers("taken", ROWS)

    def ranges(self):
        return {"current": (OPENING, ROWS - 1)}

    cdef const Turn* turn(self) noexcept nogil:
        """NULL during the opening."""
        return NULL if self.current == OPENING else &TURNS[self.current]

    cdef bint is_open(self, Py_ssize_t row) noexcept nogil:
        cdef Search search = TURNS[row].search
        if search == ALLOCATION and self.taken[row] >= self.free_allocations:
            return self.free_allocations > 0 and self.credit[row] >= 0.5
        if search == DESCENT:
            return self.can_descend
        if search == SWARM and self.context.has_choices:
            return False    # a particle flies through the values in their order
        # In an asynchronous run the stream does their work; see streaming.pyx.
        return not (self.context.status.is_asynchronous and search in (STRATEGY, SWARM))

    cdef bint favours(self, Py_ssize_t row) noexcept nogil:
        """Evolution, on ridges, if the budget cannot pay for both it and CMA-ES."""
        cdef double both = (RIDGE_LENGTH + CONSTRAINED_LENGTH) * self.context.dim
        cdef bint is_tight = self.context.status.budget < both
        return TURNS[row].search == EVOLUTION and self.has_ridges and is_tight

    cdef double share(self, Py_ssize_t row) noexcept nogil:
        cdef const Turn* turn = &TURNS[row]
        cdef double share = turn.shares[self.has_integers]
        if self.context.status.constrained or self.has_ridges:
            share = RIDGE_SHARE if self.favours(row) else turn.shares[2]
        if turn.search == DESCENT and turn.start == ANYWHERE:
            share *= CONFIRMING if self.context.status.stops_on_agreement else 1
        return share * (1 + REWARD * self.credit[row])

    cdef double length(self, Py_ssize_t row) noexcept nogil:
        cdef bint has_edges = self.context.status.constrained and self.is_smooth or self.has_ridges
        if self.favours(row):
            return RIDGE_LENGTH * self.context.dim
        if has_edges and TURNS[row].search == STRATEGY:
            return CONSTRAINED_LENGTH * self.context.dim
        return TURNS[row].length * self.context.dim * (1 + self.taken[row])

    cdef void count_as_hop(self) noexcept nogil:
        """Give the turn that has just begun to a descent from a point that was found elsewhere."""
        self.current = HOP

    cdef void advance(self, bint has_gained) noexcept nogil:
        """To the row that is furthest behind its share, counting half of its turn in advance."""
        cdef double load, least = INFINITY
        cdef Py_ssize_t row
        if self.current != OPENING:
            self.spent[self.current] += tried(self.context) - self.began
            self.taken[self.current] += 1
            self.credit[self.current] = 0.5 * self.credit[self.current] + has_gained
        self.began = tried(self.context)
        for row in range(ROWS):
            load = (self.spent[row] + 0.5 * self.length(row)) / self.share(row)
            if self.is_open(row) and load < least:
                least, self.current = load, row
