"""The best point so far, the convergence history, and which search did what."""
from libc.math cimport INFINITY, NAN, fabs
from libc.stdint cimport int64_t
from libc.string cimport memcmp, memcpy

from pso_core.engine.state cimport Stateful

UNKNOWN = ""
# What single precision, in batches of another size, may change.
cdef double SINGLE_ROUNDING = 1e-6


cdef inline int64_t next_entry(int64_t evaluation) noexcept nogil:
    # Improvements within 3% of each other share an entry, so the history grows as log(budget).
    return evaluation + evaluation // 32 + 1


cdef class Ledger(Stateful):
    SAVED = (
        "value", "violation", "stderr", "improved_at", "failures", "refusals", "refusals_in_a_row",
        "history_length", "history_due", "shows_noise",
    )
    ADDED = ("shows_noise",)

    def __init__(self, dim, int64_t budget, allowance):
        Stateful.__init__(self, allowance)
        cdef int64_t evaluation = 0, entries = 0
        while evaluation <= budget:
            evaluation, entries = next_entry(evaluation), entries + 1
        self.dim, self.history_capacity = dim, entries
        self.point = self.reals("point", dim)
        self.history_at = self.integers("history_at", entries)
        self.history_value = self.reals("history_value", entries)
        self.elastic.update(("history_at", "history_value"))
        self.value = self.violation = INFINITY
        self.milestone, self.stderr = -INFINITY, NAN

    def ranges(self):
        return {"history_length": (0, self.history_capacity)}

    cdef bint offer(self, const double* point, double value, double violation, double tie,
                    int64_t evaluation) noexcept nogil:
        """A refused point, whose value is infinite, stands only until one has been evaluated."""
        cdef bint is_better = value < INFINITY
        if (value < INFINITY) == (self.value < INFINITY):
            is_better = violation < self.violation or (
                violation == self.violation and value < self.value - tie
            )
        if is_better:
            self.improve(point, value, violation, evaluation)
        return is_better

    cdef void compare_repeat(self, const double* point, double value, double spread) noexcept nogil:
        cdef double rounding = SINGLE_ROUNDING * (fabs(value) + SINGLE_ROUNDING * spread)
        if rounding < fabs(value - self.value) < INFINITY:
            self.shows_noise |= memcmp(point, self.point, self.dim * sizeof(double)) == 0

    cdef void refuse(self, const double* point, double violation) noexcept nogil:
        self.refusals, self.refusals_in_a_row = self.refusals + 1, self.refusals_in_a_row + 1
        self.offer(point, INFINITY, violation, 0, self.improved_at)

    cdef void improve(self, const double* point, double value, double violation,
                      int64_t evaluation) noexcept nogil:
        memcpy(self.point, point, self.dim * sizeof(double))
        self.value, self.violation, self.improved_at = value, violation, evaluation
        if violation > 0:
            return
        if value <= self.milestone and not self.milestone_at:
            self.milestone_at = evaluation
        if evaluation >= self.history_due or not self.history_length:
            self.history_length = min(self.history_length + 1, self.history_capacity)
            self.history_due = next_entry(evaluation)
        self.history_at[self.history_length - 1] = evaluation
        self.history_value[self.history_length - 1] = value

    def best_point(self):
        return self.arrays["point"].copy()

    def history(self):
        return list(zip(
            self.arrays["history_at"][:self.history_length].tolist(),
            self.arrays["history_value"][:self.history_length].tolist(),
        ))


cdef class Searches(Stateful):
    def __init__(self, name, parts, allowance):
        Stateful.__init__(self, allowance)
        self.names = [name, "x0", "racing", "enumeration", "last look", *parts]
        self.rows, self.best = len(self.names), -1
        self.counts = self.integers(None, self.rows)

    def spent(self):
        spent = dict.fromkeys(self.names, 0)
        for row, name in enumerate(self.names):
            spent[name] += self.counts[row]
        return spent

    @property
    def finder(self):
        return None if self.best < 0 else self.names[self.best]

    def snapshot(self):
        return {"spent": self.spent(), "current": self.names[self.current], "finder": self.finder}

    def restore(self, state, prefix=""):
        rows = {name: row for row, name in enumerate(self.names)}
        spent = state.get(prefix + "spent", {})
        cdef int64_t rest = state["context.used"]
        for row in range(1, self.rows):
            self.counts[row] = max(min(spent.get(self.names[row], 0), rest), 0)
            rest -= self.counts[row]
        self.counts[<int>WHOLE] = rest
        self.current = rows.get(state.get(prefix + "current"), WHOLE)
        finder = state.get(prefix + "finder", UNKNOWN if state["ledger.improved_at"] else None)
        self.best = -1 if finder is None else rows.get(finder, WHOLE)
