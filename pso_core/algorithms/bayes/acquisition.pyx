"""The log of the expected improvement, times the chances of being feasible and of not failing.

Jones, Schonlau and Welch, "Efficient Global Optimization of Expensive Black-Box Functions". An
experiment that is under way counts as if it had given the model's mean. With several objectives the
improvement is in hypervolume, which is a mean over rays: Golovin and Zhang, "Random Hypervolume
Scalarizations for Provable Multi-Objective Black Box Optimization".
"""
from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt

from pso_core.algorithms.bayes.records cimport FAILED, FEASIBLE, UNDER_WAY
from pso_core.algorithms.bayes.warping cimport (
    log_below, log_improvement, normalize, normalize_levels,
)
from pso_core.engine.context cimport normal
from pso_core.engine.state cimport Stateful
from pso_core.kernels.simd cimport vlog


cdef enum:
    RAYS = 384

# Volumes count from this share of the front's span beyond it, and this many deviations more.
cdef double[2] BEYOND_FRONT = [0.15, 0.35]
# Every so many experiments they count from this many deviations further, so that a front in pieces
# is followed across its gaps.
cdef Py_ssize_t FAR_EVERY = 4
cdef double FAR = 2


cdef class Acquisition(Stateful):
    def __init__(self, Context context, Records records):
        Stateful.__init__(self, context.allowance)
        self.context, self.records, count = context, records, records.objectives
        self.limits = self.reals(None, records.width + 1)
        self.beliefs = self.reals(None, records.room * count)
        self.scratch = self.reals(None, records.room)
        self.corner, self.rays = self.reals(None, count), self.reals(None, RAYS * count)
        self.normals = self.reals(None, RAYS * count)
        self.covered, self.lengths = self.reals(None, RAYS), self.reals(None, RAYS)
        self.build_models()

    def build_models(self):
        is_unordered, room = self.context.knowledge.space.is_unordered, self.records.room
        self.model_count = self.records.objectives + self.records.levels + 1
        for k in range(self.model_count):
            if str(k) not in self.parts:
                self.parts[str(k)] = GaussianProcess(is_unordered, room, self.allowance)
            self.models[<Py_ssize_t>k] = <void*>self.parts[str(k)]
        self.parts = {str(k): self.parts[str(k)] for k in range(self.model_count)}

    cdef void fit_model(self, Py_ssize_t k, GaussianProcess model) noexcept nogil:
        cdef Py_ssize_t i, failures = 0, dim = self.records.dim, width = self.records.width
        cdef bint is_of_failures = k == self.model_count - 1
        model.clear()
        for i in range(self.records.count):
            failures += self.records.fates[i] == FAILED
            if is_of_failures and self.records.fates[i] != UNDER_WAY:
                model.add(self.records.places + i * dim, (self.records.fates[i] == FAILED) - 0.5)
            elif not is_of_failures and not isnan(self.records.outcomes[i * width + k]):
                model.add(self.records.places + i * dim, self.records.outcomes[i * width + k])
        self.limits[k] = 0 if model.known and (failures or not is_of_failures) else NAN
        if isnan(self.limits[k]):
            return
        if k >= self.records.objectives:
            self.limits[k] = normalize_levels(model.targets, model.known, self.scratch)
        else:
            # A warp would distort the volumes of several objectives.
            normalize(model.targets, model.known, self.scratch, self.records.objectives == 1)
            for i in range(self.records.count):
                if isnan(self.records.outcomes[i * width + k]):
                    model.add(self.records.places + i * dim, NAN)
        model.fit()

    cdef void believe(self, Py_ssize_t k, GaussianProcess model) noexcept nogil:
        cdef Py_ssize_t i, known = 0
        cdef double belief
        cdef bint is_known
        for i in range(self.records.count):
            is_known, belief = not isnan(self.records.outcomes[i * self.records.width + k]), NAN
            if self.records.fates[i] == FEASIBLE and is_known:
                belief, self.has_best = model.smoothed(known), True
            elif self.records.fates[i] == UNDER_WAY and model.known:
                belief = model.predict(self.records.places + i * self.records.dim)
            known += is_known
            self.beliefs[i * self.records.objectives + k] = belief
            self.best = belief if belief < self.best else self.best

    cdef void update(self) noexcept nogil:
        cdef Py_ssize_t k
        self.has_best, self.best = False, INFINITY
        for k in range(self.model_count):
            self.fit_model(k, <GaussianProcess>self.models[k])
            if k < self.records.objectives:
                self.believe(k, <GaussianProcess>self.models[k])
        if self.records.objectives > 1 and self.has_best:
            self.cast_rays()

    cdef bint is_dominated(self, Py_ssize_t row) noexcept nogil:
        """Also if it has no values."""
        cdef Py_ssize_t i, k, count = self.records.objectives
        cdef const double* own = self.beliefs + row * count
        cdef bint is_better
        for i in range(self.records.count):
            k, is_better = 0, False
            while k < count and self.beliefs[i * count + k] <= own[k]:
                is_better, k = is_better or self.beliefs[i * count + k] < own[k], k + 1
            if k == count and is_better:
                return True
        return isnan(own[0])

    cdef void cast_rays(self) noexcept nogil:
        cdef Py_ssize_t i, k, ray, count = self.records.objectives
        cdef double value, length
        cdef double* ideal = self.lengths
        for k in range(count):
            ideal[k], self.corner[k] = INFINITY, -INFINITY
        for i in range(self.records.count):
            self.scratch[i] = not self.is_dominated(i)
            for k in range(count if self.scratch[i] else 0):
                value = self.beliefs[i * count + k]
                ideal[k], self.corner[k] = min(ideal[k], value), max(self.corner[k], value)
        for k in range(count):
            self.corner[k] += BEYOND_FRONT[0] * (self.corner[k] - ideal[k]) + BEYOND_FRONT[1]
            self.corner[k] += FAR * (self.records.count % FAR_EVERY == 0)
        for ray in range(RAYS):
            length = 0
            for k in range(count):
                self.rays[k * RAYS + ray] = value = fabs(normal(self.context)) + 1e-9
                self.normals[k * RAYS + ray], length = normal(self.context), length + value * value
            for k in range(count):
                value = self.rays[k * RAYS + ray] * (self.corner[k] - ideal[k])
                self.rays[k * RAYS + ray] = sqrt(length) / value
            self.covered[ray] = 0
            for i in range(self.records.count):
                length = INFINITY if self.scratch[i] else 0
                for k in range(count if length else 0):
                    value = self.corner[k] - self.beliefs[i * count + k]
                    length = min(length, value * self.rays[k * RAYS + ray])
                self.covered[ray] = max(self.covered[ray], length)

    cdef double log_gain_in_volume(self, const double* place) noexcept nogil:
        """Where no ray gains, a score far below that still rises as the nearest miss shrinks."""
        cdef Py_ssize_t k, _power, ray, count = self.records.objectives
        cdef double room, deviation, new, old, total = 0, nearest = -INFINITY
        cdef double* lengths = self.lengths
        cdef const double* rays
        cdef const double* normals
        for ray in range(RAYS):
            lengths[ray] = INFINITY
        for k in range(count):
            room = self.corner[k] - (<GaussianProcess>self.models[k]).predict(place)
            deviation = (<GaussianProcess>self.models[k]).deviation
            rays, normals = self.rays + k * RAYS, self.normals + k * RAYS
            for ray in range(RAYS):
                lengths[ray] = min(lengths[ray], (room + deviation * normals[ray]) * rays[ray])
        for ray in range(RAYS):
            nearest = max(nearest, lengths[ray] - self.covered[ray])
            if lengths[ray] > self.covered[ray]:
                new = old = 1
                for _power in range(count):
                    new, old = new * lengths[ray], old * self.covered[ray]
                total += new - old
        return vlog(total) if total > 1e-12 else nearest - 30

    cdef double at(self, const double* place) noexcept nogil:
        cdef Py_ssize_t k, objectives = self.records.objectives
        cdef double mean, deviation, score = 0
        for k in range(objectives, self.model_count):
            if not isnan(self.limits[k]):
                mean = (<GaussianProcess>self.models[k]).predict(place)
                deviation = (<GaussianProcess>self.models[k]).deviation
                score += log_below((self.limits[k] - mean) / deviation)
        if not self.has_best:
            return score
        if objectives > 1:
            return score + self.log_gain_in_volume(place)
        mean = (<GaussianProcess>self.models[0]).predict(place)
        deviation = (<GaussianProcess>self.models[0]).deviation
        return score + vlog(deviation) + log_improvement((self.best - mean) / deviation)
