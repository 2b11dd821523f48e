"""`auto` for asynchronous and for noisy runs. docs/algorithms.md has the policy."""
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from pso_core.algorithms.agreement cimport Agreement
from pso_core.algorithms.auto.lane cimport Lane
from pso_core.algorithms.auto.polytope cimport Polytope
from pso_core.algorithms.auto.portfolio cimport FIT, POLISH_SIGMA, STRATEGY, Portfolio
from pso_core.algorithms.auto.sweep cimport Sweep
from pso_core.algorithms.cma.ipop cimport affordable_population
from pso_core.algorithms.cma.steady cimport NOTED_ROWS, SteadyCMAES
from pso_core.algorithms.cma.trend cimport Trend
from pso_core.algorithms.episode cimport Incumbent
from pso_core.algorithms.window cimport Window
from pso_core.engine.algorithm cimport Algorithm
from pso_core.engine.context cimport Context, tried, uniform
from pso_core.engine.score cimport Score, ahead
from pso_core.kernels.simd cimport vpow

from pso_core.algorithms.auto.polytope import polytope_of
from pso_core.algorithms.auto.sweep import pays_for_sweep
from pso_core.algorithms.cma.ipop import MOST_BATCH_VALUES, base_population, is_diagonal
from pso_core.algorithms.registry import implementation

# Of the evaluations, once the opening descents are over.
cdef double LANE_SHARE = 0.3
# Ranks that are mostly noise would let sigma drift down. Below this signal it grows by this factor.
cdef double LEAST_SIGNAL = 0.15
cdef double WIDENING = 1.4
MOST_SAMPLES = 1024
# With fewer points in flight, the lane's own scan comes in time.
cdef int64_t CROWD = 4


cdef enum:
    STREAM
    LANE
    SWEEP


cdef class Streaming(Algorithm):
    """Steady CMA-ES runs take every worker that the lane, with the other searches, leaves free.

    Those others need exact values, so a noisy run has no lane. It may also go in batches.
    """

    REVISION = 2
    SAVED = (
        "size", "restarts", "grown_size", "has_result", "has_swept", "stream_leads", "has_polished",
    )
    cdef SteadyCMAES stream
    cdef Context stream_context
    cdef Window window
    cdef Polytope polytope
    cdef Incumbent incumbent
    cdef Agreement agreement
    cdef Trend trend
    cdef Lane lane
    cdef Portfolio portfolio
    cdef Lane sweep_lane
    cdef Sweep sweep
    cdef double* batch
    cdef double* start
    cdef int64_t* order
    cdef Py_ssize_t base_size
    cdef double first_sigma
    cdef bint has_guess
    cdef public int64_t size
    cdef public int64_t restarts
    cdef public int64_t grown_size
    cdef public bint has_result
    cdef public bint has_swept
    cdef public bint stream_leads   # it found the best point, and no descent has started there
    cdef public bint has_polished   # in the lane's last turn

    def __init__(self, Context context, name, options):
        self.base_size = base_population(context, options)
        most = min(MOST_SAMPLES, context.budget // 25, MOST_BATCH_VALUES // context.stride)
        most = max(most, self.base_size)
        Algorithm.__init__(self, context, 1 if context.is_asynchronous else most)
        own = self.stream_context = context.sibling(1)
        self.window, self.polytope = Window(own), polytope_of(own)
        self.incumbent, self.agreement = Incumbent(own), Agreement(own)
        self.trend = Trend(own, most)
        self.stream = SteadyCMAES(own, most, is_diagonal(context, options), self.incumbent)
        self.parts = {
            "context": own, "window": self.window, "incumbent": self.incumbent,
            "agreement": self.agreement, "trend": self.trend, "stream": self.stream,
        }
        if not context.is_noisy:
            kind = implementation(name, context.knowledge.residuals is not None)
            self.portfolio = kind(context.sibling(2), name, options)
            self.lane = self.parts["lane"] = Lane(self.portfolio)
            self.order = self.integers(None, 2 * self.portfolio.capacity)
            context.wants_details = context.knowledge.residuals is not None
            if pays_for_sweep(context) and not self.window.moves:
                self.sweep = Sweep(context.sibling(3))
                self.sweep_lane = self.parts["sweep"] = Lane(self.sweep)
        # A note is whose the point is, and then its row in that lane or the stream's own note.
        self.note_size = 2 + NOTED_ROWS * context.stride
        self.note = self.reals("notes", self.capacity * self.note_size)
        self.batch = self.reals("batch", self.capacity * context.stride)
        self.first_sigma, self.grown_size = options["sigma"], self.base_size
        self.has_guess = context.knowledge.guess is not None
        if self.has_guess:
            self.start = self.copy_of(context.knowledge.guess)
        else:
            self.start = self.reals(None, context.stride)
            self.stream_context.scatter(self.start)
        self.stream.launch(self.start, self.first_sigma, self.base_size)

    def ranges(self):
        return {"size": (0, self.capacity), "grown_size": (self.base_size, self.stream.capacity)}

    def restore(self, state, prefix=""):
        Algorithm.restore(self, state, prefix)
        self.fit_to_window()
        self.read_lane_context()
        if not self.stream.size:
            raise ValueError(f"{prefix}stream has not begun")

    def expect_told(self, told):
        self.stream_context.constrained = self.context.constrained
        if self.lane is not None:
            self.lane.context.constrained = self.context.constrained
            self.lane.expect_told(told)

    def expect_details(self, count):
        if self.lane is not None:
            self.lane.expect_details(count)

    def extend(self):
        self.agreement.forget()
        if self.lane is not None:
            self.portfolio.extend()

    def branch(self, label):
        self.stream_context.branch(label)
        if self.lane is not None:
            self.lane.context.branch(label)

    cdef bint searches_agree(self) noexcept nogil:
        return self.lane is not None and self.portfolio.searches_agree()

    cdef void fit_to_window(self) noexcept nogil:
        if self.window.moves and self.polytope is not None:
            self.polytope.fit_to_box()

    cdef void update_contexts(self) noexcept nogil:
        cdef int64_t left = self.context.budget - self.context.used
        self.stream_context.used = tried(self.context)
        self.stream_context.budget = tried(self.context) + left
        self.stream_context.in_flight = self.context.in_flight
        if self.lane is not None:
            self.lane.context.budget = self.lane.context.used + 1 + <int64_t>(LANE_SHARE * left)
            self.lane.context.has_interior = self.context.has_interior
        self.stream_context.has_interior = self.context.has_interior

    cdef void read_lane_context(self) noexcept nogil:
        if self.lane is not None:
            self.context.has_converged = self.lane.context.has_converged
            self.context.tie = self.lane.context.tie

    cdef bint is_lanes_turn(self) noexcept nogil:
        if self.lane is None or self.has_guess and not self.has_result:
            return False
        cdef bint is_opening = self.portfolio.turns.current < 0 or self.portfolio.has_closed
        return is_opening or self.lane.context.used < LANE_SHARE * tried(self.context)

    cdef bint is_sweeps_turn(self) noexcept nogil:
        if self.sweep is None or self.context.constrained:
            return False
        if not self.has_swept and self.context.in_flight >= CROWD and self.stream.generation > 3:
            self.has_swept = True
            self.sweep.launch(self.incumbent)
        return not self.sweep.finished

    cdef Py_ssize_t propose(self) noexcept nogil:
        cdef Py_ssize_t k
        cdef double* point
        self.update_contexts()
        self.size = 1 if self.context.is_asynchronous else self.stream.size - self.stream.count
        if self.is_sweeps_turn():
            self.note[0], self.note[1] = SWEEP, self.sweep_lane.hand_out(self.batch)
            if self.note[1] >= 0:
                return 1
        if self.is_lanes_turn():
            self.lane.context.starts = self.portfolio.active < 0 and self.portfolio.start_is_given
            self.note[0], self.note[1] = LANE, self.lane.hand_out(self.batch)
            if self.note[1] >= 0:
                return 1
        for k in range(self.size):
            point, self.note[k * self.note_size] = self.batch + k * self.context.stride, STREAM
            self.stream.draw(point, self.note + k * self.note_size + 1)
            if self.polytope is not None:
                self.polytope.repair(point, NULL)
        return self.size

    cdef double* points(self) noexcept nogil:
        return self.batch

    cdef void adopt(self, Py_ssize_t place, const double* point, Score score) noexcept nogil:
        self.has_result = True
        if self.incumbent.offer(point, score, 0) and self.lane is not None:
            self.stream_leads = self.portfolio.active >= 0
            self.portfolio.adopt(place, point, score)

    cdef void update(self, const Score* scores) noexcept nogil:
        cdef Py_ssize_t k
        self.update_contexts()
        self.has_result = True
        if self.note[0] == LANE and self.lane is not None:
            self.stream_leads &= not self.incumbent.offer(self.batch, scores[0], 0)
            if self.lane.take(self.note[1], scores[0], self.context):
                self.update_lane()
        elif self.note[0] == SWEEP and self.sweep is not None:
            self.offer(self.batch, scores[0])
            if self.sweep_lane.take(self.note[1], scores[0], self.context):
                self.update_sweep()
        else:
            for k in range(self.size):
                self.update_stream(
                    self.batch + k * self.context.stride, self.note + k * self.note_size + 1,
                    scores[k],
                )

    cdef void offer(self, const double* point, Score score) noexcept nogil:
        if self.incumbent.offer(point, score, 0) and self.lane is not None:
            self.stream_leads = True
            if self.portfolio.active != FIT and self.is_seen_by_lane(point):
                self.portfolio.offer(point, score)

    cdef void update_sweep(self) noexcept nogil:
        """If it ends on the best point, the stream finishes the job there."""
        self.sweep.update(self.sweep_lane.close())
        if self.sweep.finished and self.sweep.passes:
            if not ahead(self.incumbent.score[0], self.sweep.base.score[0], 0):
                self.stream.launch(self.incumbent.point, POLISH_SIGMA, self.base_size)

    cdef void update_lane(self) noexcept nogil:
        cdef int64_t began = self.portfolio.turns.began
        if self.context.constrained:
            self.lane.context.reduce_epsilon(self.lane.scores, self.lane.size, self.order)
        self.portfolio.update(self.lane.close())
        while self.portfolio.active == STRATEGY:
            self.portfolio.next_turn()
        if self.portfolio.turns.began != began:
            self.has_polished = self.may_polish()
            if self.has_polished:
                self.stream_leads = False
                self.portfolio.refine(self.incumbent)
                self.portfolio.turns.interrupt()
        self.read_lane_context()

    cdef bint may_polish(self) noexcept nogil:
        """Every other turn of the lane may be a descent from what the stream has found."""
        return (
            self.stream_leads and not self.has_polished and self.portfolio.turns.can_descend
            and self.incumbent.score.value < INFINITY
        )

    cdef void update_stream(self, const double* point, const double* note,
                            Score score) noexcept nogil:
        self.offer(point, score)
        if note[0] == 0 or note[0] == self.stream.launches:
            self.agreement.observe(point, &score, 1)
        if self.stream.take(point, note, score) and self.context.is_noisy:
            self.follow_noise()
        if self.context.is_noisy and self.stream.count == 0 and self.stream.generation:
            self.stream.lay_mean(self.start)
            point = self.start
        else:
            point = self.incumbent.point
        if self.stream.count == 0 and self.window.widen_at(point):
            self.fit_to_window()
            self.stream.launch(point, self.first_sigma, self.stream.least_size)
        elif self.stream.finished:
            self.restart_stream()

    cdef bint is_seen_by_lane(self, const double* point) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.context.dim):
            if not self.lane.context.lower[j] <= point[j] <= self.lane.context.upper[j]:
                return False
        return True

    cdef void follow_noise(self) noexcept nogil:
        """Where noise hides all progress, twice the population sees through half its variance."""
        self.stream.stagnant_generations = 0
        self.trend.measure_signal(
            self.stream.normals, self.stream.order, self.stream.size, self.stream_context
        )
        if self.trend.signal < LEAST_SIGNAL:
            self.stream.sigma *= WIDENING
        if self.trend.has_stalled(self.stream.values, self.stream.size):
            self.stream.least_size = min(2 * self.stream.size, self.stream.capacity)
            self.stream.fit_size()

    cdef void restart_stream(self) noexcept nogil:
        """In turn: anywhere with a larger population, near the best, anywhere with a small step."""
        cdef int kind = self.restarts % 3
        cdef Py_ssize_t size = self.base_size
        cdef double draw = uniform(self.stream_context), sigma = 0.002 * vpow(100, draw)
        if self.lane is not None:
            self.portfolio.agreement.count(self.agreement, kind != 2 or not self.restarts)
        self.restarts += 1
        if kind == 1:
            self.window.focus(self.incumbent.point, 1e-3, 1)
            self.fit_to_window()
            self.stream.launch(self.incumbent.point, 0.007 * vpow(10, draw), size)
            return
        if kind == 0:
            self.grown_size = min(2 * max(self.grown_size, self.stream.size), self.stream.capacity)
            size = max(min(self.grown_size, affordable_population(self.context)), size)
            sigma = self.first_sigma
        self.window.focus_at_random(self.incumbent.point)
        self.fit_to_window()
        self.stream_context.scatter(self.start)
        self.stream.launch(self.start, sigma, size)
