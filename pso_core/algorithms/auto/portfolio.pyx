"""`auto`: a descent, then several kinds of search in turns. docs/algorithms.md has the policy."""
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from pso_core.algorithms.auto.allocation cimport Allocation
from pso_core.algorithms.auto.differential cimport LSHADE
from pso_core.algorithms.auto.line_scan cimport LineScan
from pso_core.algorithms.auto.turns cimport (
    ALLOCATING, DESCENDING, HOPPING, LARGE, NEARBY, SCANNING, SMALL, SWARMING, Turns,
)
from pso_core.algorithms.cma.assisted cimport AssistedCMAES
from pso_core.algorithms.cma.ipop cimport IPOPCMAES
from pso_core.algorithms.episode cimport Episode, Incumbent
from pso_core.algorithms.local.sqp cimport SQP
from pso_core.algorithms.window cimport Window
from pso_core.engine.context cimport Context, below, normal, tried, uniform
from pso_core.engine.score cimport Score, failure
from pso_core.kernels.simd cimport clip, vpow

from pso_core.algorithms.auto.polytope import polytope_of
from pso_core.algorithms.cma.surrogate import pays_for_model
from pso_core.algorithms.options import BOUNDARY, resolve
from pso_core.algorithms.swarm.flpso import FLPSO

POLISH_SIGMA = 0.002
# A descent's curvature over that of the wide trend: below the first its basin is a wide one, and
# above the second it is in a ripple.
cdef double WIDE_BASIN = 3
cdef double RIPPLE = 30
cdef int64_t MOST_OPENING_DESCENTS = 4
cdef int64_t MOST_CONFIRMING_DESCENTS = 10
cdef double EVALUATIONS_PER_MEMBER = 150
MOST_MEMBERS = 300


cdef class Portfolio(IPOPCMAES):
    REVISION = 2
    SAVED = ("opening_descents", "has_focused", "has_closed")
    TAKES_OPEN_ENDS = True

    @staticmethod
    def options(name):
        return [*IPOPCMAES.options(name), BOUNDARY]

    def __init__(self, Context context, name, options):
        self.window = Window(context, context.knowledge.residuals is not None)
        least_batch = options["swarm_size"] or 1
        is_assisted = least_batch == 1 and pays_for_model(context) and not context.is_asynchronous
        IPOPCMAES.__init__(self, context, name, options, AssistedCMAES if is_assisted else None)
        self.has_least_batch = least_batch > 1
        self.polytope, self.found = polytope_of(context), Incumbent(context)
        self.turns = Turns(context)
        self.to_beat = <Score*>self.reals("to_beat", 2)
        self.parts.update(found=self.found, turns=self.turns, window=self.window)

        swarm_options = {"swarm_size": max(20, self.base_size), "boundary": options["boundary"]}
        members = max(min(int(context.budget / EVALUATIONS_PER_MEMBER), MOST_MEMBERS), 1)
        members = max(min(members, max(100, 2**15 // context.stride)), self.base_size)
        self.swarm = FLPSO(context, name, resolve(name, FLPSO.options(name), swarm_options))
        self.scan = LineScan(context, self.incumbent)
        self.evolution = LSHADE(context, max(members, 8), self.incumbent, self.polytope)
        self.descent = SQP(context, least_batch, self.incumbent)
        if self.polytope is not None:
            self.allocation = Allocation(context, least_batch, self.incumbent, self.polytope)
            self.turns.free_allocations = 2 * self.polytope.count
        for index, part, search in (
            (SCAN, "scan", self.scan), (SWARM, "swarm", self.swarm),
            (EVOLUTION, "evolution", self.evolution), (DESCENT, "descent", self.descent),
            (ALLOCATION, "allocation", self.allocation),
        ):
            if search is not None:
                self.searches[<int>index], self.parts[part] = <void*>search, search
                self.capacity = max(self.capacity, search.capacity)

    def expect_told(self, told):
        self.descent.expect_told(told)
        self.turns.can_descend = self.descent.model is not None

    def restore(self, state, prefix=""):
        IPOPCMAES.restore(self, state, prefix)
        self.fit_to_window()

    def extend(self):
        IPOPCMAES.extend(self)
        self.has_closed = False

    def ranges(self):
        has_begun = {
            EVOLUTION: self.evolution.size,
            DESCENT: self.turns.can_descend,
            ALLOCATION: self.allocation is not None and self.allocation.turns,
        }
        return {
            **IPOPCMAES.ranges(self),
            "active": (-1, ALLOCATION if has_begun.get(self.active, True) else 0),
        }

    cdef Py_ssize_t propose(self) noexcept nogil:
        cdef Py_ssize_t k
        if self.context.starts and not self.has_least_batch:
            self.size = 0   # a guess needs no sample
            return 0
        IPOPCMAES.propose(self)
        if self.polytope is not None and self.active < DESCENT:
            for k in range(self.size):
                self.polytope.repair(self.points() + k * self.context.stride, NULL)
        return self.size

    cdef void update(self, const Score* scores) noexcept nogil:
        cdef bint was_sample = self.active < 0
        self.found.offer_batch(self.points(), scores, self.size, 0)
        IPOPCMAES.update(self, scores)
        if was_sample:
            self.open(scores)
        elif self.active != FIT and self.window.widen_at(self.incumbent.point):
            self.fit_to_window()
            self.search_from(self.incumbent.point, self.incumbent.score[0])
        elif self.active < DESCENT and not self.has_closed and self.is_closing_time():
            self.has_closed = True
            self.refine(self.incumbent)

    cdef void refine(self, Incumbent best) noexcept nogil:
        """A descent with short steps, in a window of the point's own scale."""
        self.window.focus(best.point, 1e-3, 1)
        self.fit_to_window()
        self.descend(best.point, best.score[0], POLISH_SIGMA, False)

    cdef void offer(self, const double* point, Score score) noexcept nogil:
        """Take a point from a search that runs beside this one, unless a scan builds on its own."""
        if self.active != SCAN and self.active != ALLOCATION:
            self.incumbent.offer(point, score, 0)

    cdef void fit_to_window(self) noexcept nogil:
        if self.window.moves:
            self.swarm.fit_to_box()
            if self.polytope is not None:
                self.polytope.fit_to_box()

    cdef void open(self, const Score* scores) noexcept nogil:
        if self.turns.can_descend:
            self.descent.observe(scores, self.size)
        self.window.focus(self.start.point, 1, 1)
        self.fit_to_window()
        self.search_from(self.start.point, self.start.score[0])

    cdef void search_from(self, const double* start, Score score) noexcept nogil:
        if self.turns.can_descend and score.value < INFINITY:
            self.descend(start, score, self.first_sigma, True)
        else:
            self.run_strategy(start, self.first_sigma, self.base_size)

    cdef bint is_closing_time(self) noexcept nogil:
        """Whether what is left is about eight steps of a descent, or 2% of the budget."""
        cdef double budget = self.context.budget
        cdef double kept = clip(8 * (self.context.dim + 2), 0.02 * budget, 0.15 * budget)
        return self.turns.can_descend and budget - self.context.used < kept

    cdef void descend(self, const double* start, Score score, double reach,
                      bint surveys) noexcept nogil:
        self.descent.launch(start, score, reach, surveys)
        self.active = DESCENT

    cdef void descend_from_sample(self, double reach, double tolfun_rel) noexcept nogil:
        if self.polytope is not None:
            self.polytope.repair(self.sample, NULL)
        # A survey leads towards the same trend from everywhere, so not every restart makes one.
        cdef bint surveys = self.turns.current != DESCENDING or uniform(self.context) < 0.5
        surveys &= not self.context.stops_on_agreement
        self.descend(self.sample, failure(), reach, surveys)
        self.descent.tolfun_rel = tolfun_rel

    cdef void run_strategy(self, const double* start, double sigma, Py_ssize_t size) noexcept nogil:
        self.strategy.launch(start, sigma, size)
        self.active = STRATEGY

    cdef bint search_is_over(self) noexcept nogil:
        if self.active == SWARM:
            return tried(self.context) >= self.turns.began + self.swarm.span
        if self.active == DESCENT and self.turns.current < 0 and not self.start_is_given:
            if self.descent.relative_curvature() > RIPPLE:
                return True
        if self.active == STRATEGY and self.strategy.creeps and not self.context.constrained:
            self.turns.has_ridges = True
            return True
        return (<Episode>self.searches[self.active]).finished

    cdef bint gained(self) noexcept nogil:
        """Whether this turn beat the old incumbent by more than rounding."""
        cdef Score old = self.to_beat[0], new = self.found.score[0]
        if old.violation > 0:
            return new.violation < 0.999 * old.violation
        return new.violation == 0 and old.value - new.value > 1e-10 * fabs(old.value)

    cdef void start_next_search(self) noexcept nogil:
        self.turns.is_smooth |= self.active == DESCENT and self.descent.converged
        if not (self.continue_opening() if self.turns.current < 0 else self.polish()):
            self.next_turn()

    cdef void next_turn(self) noexcept nogil:
        cdef int kind = self.turns.current
        self.agreement.conclude(kind == DESCENDING or kind >= LARGE and kind != NEARBY)
        self.turns.advance(self.gained())
        self.has_focused = False
        self.to_beat[0], self.found.score[0] = self.incumbent.score[0], failure()
        self.window.focus_at_random(self.incumbent.point)
        self.fit_to_window()
        self.launch_turn()

    cdef bint continue_opening(self) noexcept nogil:
        """More descents while they end in wide basins; then CMA-ES from the best point."""
        if self.active != DESCENT:
            return False
        self.agreement.conclude(True)
        self.opening_descents += 1
        # The first may have had nothing left to do after its survey.
        cdef bint is_smooth = self.descent.iterations > 1 or self.opening_descents == 1
        cdef bint confirms = self.context.stops_on_agreement and self.descent.finished and (
            is_smooth and self.opening_descents < MOST_CONFIRMING_DESCENTS
        )
        if self.context.constrained and self.turns.is_smooth and not confirms:
            return False
        if confirms or (
            self.descent.converged and self.descent.relative_curvature() < WIDE_BASIN
            and self.opening_descents < MOST_OPENING_DESCENTS
        ):
            self.context.scatter(self.sample)
            self.descend_from_sample(self.first_sigma, 0.01)
        else:
            self.run_strategy(self.incumbent.point, 0.7 * self.first_sigma, self.base_size)
        return True

    cdef bint polish(self) noexcept nogil:
        """The other searches find basins. A descent finishes the job or, failing that, CMA-ES."""
        cdef bint is_population = self.active == SWARM or self.active == EVOLUTION
        if self.window.moves and self.gained() and not self.has_focused:
            # A wide view finds a basin, and only its own scale shows the bottom.
            self.window.focus(self.found.point, 1e-3, 1)
            self.fit_to_window()
            self.search_from(self.found.point, self.found.score[0])
            self.has_focused = True
            return True
        if self.active == STRATEGY or not (is_population or self.gained()):
            return False
        if self.active == DESCENT and self.descent.converged:
            return False
        if self.active != DESCENT and self.turns.can_descend:
            self.descend(self.found.point, self.found.score[0], POLISH_SIGMA, False)
        else:
            self.run_strategy(self.found.point, POLISH_SIGMA, self.base_size)
            self.context.control_epsilon(0, True)
        return True

    cdef double log_uniform(self, double smallest, double largest) noexcept nogil:
        return smallest * vpow(largest / smallest, uniform(self.context))

    cdef void hop(self) noexcept nogil:
        """Basin hopping: move some of the best point's coordinates, and descend from there."""
        cdef double size = self.log_uniform(0.03, 0.3)
        cdef double share = self.log_uniform(1.0 / self.context.dim, 1)
        cdef Py_ssize_t j, chosen = below(self.context, self.context.dim)
        cdef double x, step
        for j in range(self.context.dim):
            x, step = self.incumbent.point[j], 0
            if j == chosen or uniform(self.context) < share:
                step = size * self.context.width[j] * normal(self.context)
                if fabs(step) < self.context.cell[j]:
                    step = 1 if step > 0 else -1
            if not self.context.lower[j] <= x + step <= self.context.upper[j]:
                step = -step
            self.sample[j] = clip(x + step, self.context.lower[j], self.context.upper[j])
        self.descend_from_sample(0.5 * size, 0.002)

    cdef void launch_turn(self) noexcept nogil:
        cdef int kind = self.turns.current
        cdef double left = self.context.budget - self.context.used
        cdef int64_t members, span = 1 + <int64_t>min(self.turns.length(kind), 0.8 * left)
        if kind == ALLOCATING:
            self.allocation.launch()
            self.active = ALLOCATION
        elif kind == SCANNING:
            self.scan.launch()
            self.active = SCAN
        elif kind == DESCENDING:
            self.context.scatter(self.sample)
            self.descend_from_sample(self.first_sigma, 0.1)
        elif kind == HOPPING:
            self.hop()
        elif kind == LARGE:
            # Small populations have turns of their own, so this starts at twelve times the base.
            self.grown_size = max(self.grown_size, 6 * self.base_size)
            self.launch_larger(self.log_uniform(0.08, 0.2))
        elif kind == SMALL:
            self.context.scatter(self.sample)
            self.run_strategy(self.sample, self.log_uniform(0.002, 0.2), self.base_size)
            self.strategy.tolfun_rel = 0.1
        elif kind == NEARBY:
            self.run_strategy(
                self.incumbent.point, self.log_uniform(0.007, 0.07), 4 * self.base_size
            )
        elif kind == SWARMING:
            self.swarm.restart(span)
            self.active = SWARM
        else:
            members = max(<int64_t>(span / EVALUATIONS_PER_MEMBER), self.base_size)
            self.evolution.launch(members, span)
            self.active = EVOLUTION
