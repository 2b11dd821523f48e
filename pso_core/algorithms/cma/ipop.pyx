"""CMA-ES with restarts: Auger and Hansen, "A Restart CMA Evolution Strategy With Increasing
Population Size"."""
from pso_core.engine.algorithm cimport Algorithm
from pso_core.engine.context cimport Context
from pso_core.engine.score cimport Score

import math

from pso_core.algorithms.options import LARGEST_SWARM, Number, Switch, Whole

# Above this, learning a full matrix takes more evaluations and time than it saves.
FULL_COVARIANCE_UP_TO = 100
MOST_GROWTH = 64
MOST_BATCH_VALUES = 2**17

SIGMA = Number("sigma", 0.2, "first step size, as a share of the box", 1e-12, 0.4)


def base_population(Context context, options):
    """Eq. 48 of Hansen's tutorial, unless the options set it."""
    return max(options["swarm_size"] or 4 + int(3 * math.log(context.dim)), 4)


def is_diagonal(Context context, options):
    given = options["diagonal"]
    return context.dim > FULL_COVARIANCE_UP_TO if given is None else given


cdef class IPOPCMAES(Algorithm):
    REVISION = 2
    SAVED = ("active", "size", "grown_size", "start_is_given")

    @staticmethod
    def options(name):
        return [
            Whole("swarm_size", None, "least batch size; default 4 + 3 ln(dim)", 2, LARGEST_SWARM),
            SIGMA,
            Switch("diagonal", None, "learn no correlations; default: above 100 variables"),
        ]

    def __init__(self, Context context, name, options, kind=None):
        self.base_size = base_population(context, options)
        largest = min(
            MOST_GROWTH * self.base_size, context.budget // 100, MOST_BATCH_VALUES // context.stride
        )
        Algorithm.__init__(self, context, max(self.base_size, largest))
        diagonal = is_diagonal(context, options)
        self.incumbent, self.start = Incumbent(context), Incumbent(context)
        self.strategy = (kind or CMAES)(context, self.capacity, diagonal, self.incumbent)
        self.parts = {"incumbent": self.incumbent, "start": self.start, "strategy": self.strategy}
        self.agreement = self.parts["agreement"] = Agreement(context)
        self.searches[0] = <void*>self.strategy
        self.sample = self.reals("sample", self.base_size * context.stride)
        self.first_sigma = options["sigma"]
        self.active, self.grown_size = -1, self.base_size

    def ranges(self):
        return {
            "active": (-1, 0),
            "size": (0, self.capacity),
            "grown_size": (self.base_size, self.capacity),
        }

    def restore(self, state, prefix=""):
        Algorithm.restore(self, state, prefix)
        if self.active >= 0 and not self.strategy.size:
            raise ValueError(f"{prefix}active names a search that has not begun")

    def extend(self):
        self.agreement.forget()

    cdef bint searches_agree(self) noexcept nogil:
        return self.agreement.is_reached()

    cdef Py_ssize_t propose(self) noexcept nogil:
        cdef Py_ssize_t k
        if self.active >= 0:
            self.size = (<Algorithm>self.searches[self.active]).propose()
            return self.size
        self.size = self.base_size
        for k in range(self.size):
            self.context.scatter(self.sample + k * self.context.stride)
        return self.size

    cdef double* points(self) noexcept nogil:
        if self.active < 0:
            return self.sample
        return (<Algorithm>self.searches[self.active]).points()

    cdef void adopt(self, Py_ssize_t place, const double* point, Score score) noexcept nogil:
        self.incumbent.offer(point, score, 0)
        self.start.offer(point, score, 0)
        self.start_is_given = True

    cdef void update(self, const Score* scores) noexcept nogil:
        self.incumbent.offer_batch(self.points(), scores, self.size, 0)
        self.agreement.observe(self.points(), scores, self.size)
        if self.active < 0:
            if not self.start_is_given:
                self.start.offer_batch(self.sample, scores, self.size, 0)
            self.strategy.launch(self.start.point, self.first_sigma, self.base_size)
            self.active = 0
            return
        (<Algorithm>self.searches[self.active]).update(scores)
        if self.search_is_over():
            self.start_next_search()

    cdef bint search_is_over(self) noexcept nogil:
        return self.strategy.finished

    cdef void start_next_search(self) noexcept nogil:
        self.agreement.conclude(True)
        self.launch_larger(self.first_sigma)

    cdef void launch_larger(self, double sigma) noexcept nogil:
        """Restart anywhere with twice the population, or with as many as can still converge."""
        cdef int64_t affordable = max(affordable_population(self.context), self.base_size)
        self.grown_size = min(2 * self.grown_size, self.strategy.capacity)
        self.context.scatter(self.sample)
        self.strategy.launch(self.sample, sigma, min(self.grown_size, affordable))
        self.active = 0
