"""The steps of sequential quadratic programming: Nocedal and Wright, "Numerical Optimization",
chapter 18, with an l1 merit function and a second-order correction.

An external constraint that was never seen to hold by much may be an equality, |h| - tolerance,
whose far side no gradient shows. A step goes only a little deeper into it than any point has been.
"""
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from pso_core.engine.state cimport Stateful
from pso_core.kernels.dispatch cimport kernels
from pso_core.linalg.dense cimport add_scaled, cholesky, largest_entry

# Distances, as shares of the box: how far inside an inequality a step aims, and the depth from
# which a constraint is taken for no equality.
cdef double MARGIN = 1e-13
cdef double LEAST_DEPTH = 1e-3
cdef double DEEPENING = 10
# The free minimum of the model lies at most about this many boxes away.
cdef double FARTHEST = 1e4


cdef class StepPlanner(Stateful):
    SAVED = ("unit", "restores", "is_active")

    def __init__(self, Linearization model, bint is_dense):
        Stateful.__init__(self, model.allowance)
        cdef Py_ssize_t count = model.count, stride = model.stride
        self.model, self.dim, self.stride = model, model.context.dim, stride
        self.hessian = QuasiNewton(self.dim, is_dense, self.allowance)
        self.parts = {"hessian": self.hessian}
        if is_dense:
            self.program = QuadraticProgram(self.dim, count, self.allowance)
        self.step, self.correction = self.reals("step", stride), self.reals("correction", stride)
        self.gradient, self.change = self.reals("gradient", stride), self.reals(None, stride)
        self.normals = self.reals("normals", count * stride)
        self.lengths, self.depths = self.reals("lengths", count), self.reals("depths", count)
        self.aim_low, self.aim_high = self.reals("aim_low", count), self.reals("aim_high", count)
        self.multipliers = self.reals("multipliers", count)
        self.penalties = self.reals("penalties", count)
        self.matrix = self.hessian.factor

    cdef void observe(self, const double* levels) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.model.external):
            self.depths[k] = max(self.depths[k], -levels[k])

    cdef void begin(self, double reach, bint is_surveyed) noexcept nogil:
        """Start from a survey's curvatures, or else with a first step about `reach` long."""
        cdef Py_ssize_t j
        cdef double curvature, length, largest = largest_entry(self.model.gradient, self.dim)
        self.unit = largest if largest > 0 else 1
        memset(self.penalties, 0, self.model.count * sizeof(double))
        self.normalize()
        self.hessian.reset(1)
        length = max(sqrt(kernels.dot(self.gradient, self.gradient, self.stride)), 1e-3)
        for j in range(self.dim):
            self.hessian.diagonal[j] = length / reach
            if is_surveyed:
                # Where the parabola has no minimum within a box's width, go half as far.
                curvature = fabs(self.model.curvatures[j]) / self.unit
                if curvature <= fabs(self.gradient[j]):
                    curvature = max(2 * fabs(self.gradient[j]), 1e-12)
                self.hessian.diagonal[j] = curvature

    cdef void learn(self, const double* moved) noexcept nogil:
        """Take in how the Lagrangian's gradient has changed over the last step."""
        cdef Py_ssize_t j, k, stride = self.stride
        cdef const double* row
        cdef double weight
        cdef bint has_turned
        for j in range(self.dim):
            self.change[j] = self.model.gradient[j] / self.unit - self.gradient[j]
        for k in range(self.model.count):
            if self.multipliers[k] != 0 and not self.restores:
                row, weight = self.model.jacobian + k * stride, self.multipliers[k]
                add_scaled(self.change, weight, self.normals + k * stride, self.dim)
                has_turned = kernels.dot(row, self.normals + k * stride, stride) < 0
                if has_turned and self.may_be_equality(k):
                    weight = -weight    # the step has crossed h = 0
                add_scaled(self.change, -weight / self.lengths[k], row, self.dim)
        if not self.restores:
            self.hessian.learn(moved, self.change, 0.2 if self.is_active else 1e-6)
        self.normalize()

    cdef void normalize(self) noexcept nogil:
        cdef Py_ssize_t j, k, stride = self.stride
        cdef double* normal
        cdef double length
        for j in range(self.dim):
            self.gradient[j] = self.model.gradient[j] / self.unit
        for k in range(self.model.count):
            normal = self.normals + k * stride
            length = largest_entry(self.model.jacobian + k * stride, self.dim)
            for j in range(self.dim):
                normal[j] = self.model.jacobian[k * stride + j] / length if length else 0
            if length:
                self.lengths[k] = sqrt(kernels.dot(normal, normal, stride))
                for j in range(self.dim):
                    normal[j] /= self.lengths[k]
            self.lengths[k] = length and length * self.lengths[k]

    cdef bint may_be_equality(self, Py_ssize_t k) noexcept nogil:
        return k < self.model.external and self.depths[k] < LEAST_DEPTH * self.lengths[k]

    cdef void take_aim(self, double margin, bint is_final) noexcept nogil:
        """`margin` is a multiple of the least one."""
        cdef Py_ssize_t k
        cdef double low, high, inset, clearance, least = MARGIN
        cdef double spacing = largest_entry(self.model.spacing, self.dim)
        for k in range(self.dim):
            least = max(least, self.model.rounding(k))
        for k in range(self.model.count):
            low, high = self.model.low[k], self.model.high[k]
            inset = margin * least * self.lengths[k] + 1e-15 * min(fabs(low), fabs(high))
            inset = min(inset, 0.5 * (high - low))
            low, high = low + inset, high - inset
            if self.may_be_equality(k):
                # Until the end, keep the differences from straddling h = 0.
                clearance = 3 * spacing * self.lengths[k]
                if self.depths[k] < clearance and not is_final:
                    high = clearance
                low = high if is_final else -DEEPENING * max(self.depths[k], clearance)
            self.aim_low[k], self.aim_high[k] = low, high

    cdef void set_limits(self, const double* levels, const double* made) noexcept nogil:
        """The program's limits, from the levels that were found after the step `made`."""
        cdef Py_ssize_t j, k
        cdef double* low = self.program.low
        cdef double* high = self.program.high
        cdef double along
        for j in range(self.dim):
            low[j] = high[j] = 0
            if self.model.spacing[j]:
                along = self.model.centre[j]
                low[j] = (self.model.context.lower[j] - along) / self.model.context.width[j]
                high[j] = (self.model.context.upper[j] - along) / self.model.context.width[j]
        for k in range(self.model.count):
            j = self.dim + k
            low[j], high[j] = -INFINITY, INFINITY
            if self.lengths[k] and fabs(levels[k]) < INFINITY:
                along = 0
                if made:
                    along = kernels.dot(self.normals + k * self.stride, made, self.stride)
                low[j] = (self.aim_low[k] - levels[k]) / self.lengths[k] + along
                high[j] = (self.aim_high[k] - levels[k]) / self.lengths[k] + along

    cdef double plan(self) noexcept nogil:
        """Set the step, and return the merit function's slope along it."""
        cdef Py_ssize_t k, stride = self.stride
        cdef double needed, slope
        memset(self.correction, 0, stride * sizeof(double))
        self.restores = self.is_active = False
        if self.program is None:
            return self.plan_in_box()
        if self.model.count:
            needed = largest_entry(self.gradient, self.dim) / FARTHEST / self.hessian.diagonal[0]
            if self.hessian.curvature < needed:
                self.hessian.curvature, self.hessian.is_factored = needed, False
        self.hessian.factorize()
        self.take_aim(1, False)
        self.set_limits(self.model.levels, NULL)
        if not self.program.solve(self.hessian.factor, self.gradient, self.normals):
            for k in range(self.model.external):
                self.program.low[self.dim + k] = -INFINITY
            if not self.program.solve(self.hessian.factor, self.gradient, self.normals):
                return self.plan_restoration()
        memcpy(self.step, self.program.solution, stride * sizeof(double))
        slope = kernels.dot(self.gradient, self.step, stride)
        for k in range(self.model.count):
            self.multipliers[k] = self.program.multipliers[self.dim + k]
            # Powell's rule, with some to spare.
            needed = 1.5 * fabs(self.multipliers[k])
            self.penalties[k] = max(needed, 0.5 * (self.penalties[k] + needed))
            self.is_active |= needed > 0
            slope -= self.penalties[k] * self.miss(k, self.model.levels[k])
        return slope

    cdef double plan_in_box(self) noexcept nogil:
        """A quasi-Newton step in the coordinates that no wall holds."""
        cdef Py_ssize_t j, _pass
        cdef double x
        for j in range(self.dim):
            self.step[j] = -self.gradient[j]
        for _pass in range(2):
            if _pass:
                self.hessian.divide(self.step)
            for j in range(self.dim):
                x = self.model.centre[j]
                if (
                    not self.model.spacing[j]
                    or x <= self.model.context.lower[j] and self.gradient[j] > 0
                    or x >= self.model.context.upper[j] and self.gradient[j] < 0
                ):
                    self.step[j] = 0
        return kernels.dot(self.gradient, self.step, self.stride)

    cdef double plan_restoration(self) noexcept nogil:
        """The linear constraints conflict: take a damped Gauss-Newton step on their misses."""
        cdef Py_ssize_t i, k, stride = self.stride
        cdef const double* normal
        cdef double miss, worst = 0
        self.restores = self.is_active = True
        self.hessian.is_factored = False
        memset(self.matrix, 0, self.dim * stride * sizeof(double))
        memset(self.change, 0, stride * sizeof(double))
        for k in range(self.model.count):
            miss, normal = self.miss(k, self.model.levels[k]), self.normals + k * stride
            if miss > 0:
                worst = max(worst, miss)
                if self.model.levels[k] < self.aim_low[k]:
                    miss = -miss
                add_scaled(self.change, miss, normal, self.dim)
                for i in range(self.dim):
                    add_scaled(self.matrix + i * stride, normal[i], normal, self.dim)
            self.program.low[self.dim + k], self.program.high[self.dim + k] = -INFINITY, INFINITY
        for i in range(self.dim):
            self.matrix[i * stride + i] += 1e-10 + 0.01 * min(worst, 1.0)
        if not (
            cholesky(self.matrix, self.matrix, self.dim, stride, self.step)
            and self.program.solve(self.matrix, self.change, self.normals)
        ):
            return 0
        memcpy(self.step, self.program.solution, stride * sizeof(double))
        return kernels.dot(self.change, self.step, stride)

    cdef bint plan_correction(self, const double* levels, double at) noexcept nogil:
        """Curve the path back to the constraints, which gave `levels` at `at` times the step."""
        cdef Py_ssize_t j, k, stride = self.stride
        cdef double expected
        cdef double* reached = self.model.ahead_levels
        for k in range(self.model.count):
            expected = self.lengths[k] * kernels.dot(self.normals + k * stride, self.step, stride)
            reached[k] = self.model.levels[k] + expected
            reached[k] += (levels[k] - self.model.levels[k] - at * expected) / (at * at)
        self.hessian.factorize()
        self.set_limits(reached, self.step)
        if not self.program.solve(self.hessian.factor, self.gradient, self.normals):
            return False
        for j in range(self.dim):
            self.change[j] = self.program.solution[j] - self.step[j]
        if not 0 < at * largest_entry(self.change, self.dim) < largest_entry(self.step, self.dim):
            return False
        memcpy(self.correction, self.change, stride * sizeof(double))
        return True

    cdef bint plan_projection(self, double margin) noexcept nogil:
        """The shortest step to `margin` times the least margin inside every constraint."""
        cdef Py_ssize_t k
        self.take_aim(margin, True)
        for k in range(self.model.external):
            if self.may_be_equality(k) and self.model.levels[k] < self.aim_low[k]:
                self.aim_low[k] = self.model.levels[k]
        self.set_limits(self.model.levels, NULL)
        if not self.program.solve(NULL, NULL, self.normals):
            return False
        memcpy(self.step, self.program.solution, self.stride * sizeof(double))
        memset(self.correction, 0, self.stride * sizeof(double))
        return True

    cdef double miss(self, Py_ssize_t k, double level) noexcept nogil:
        cdef double beneath = self.aim_low[k] - level if k >= self.model.external else 0
        if not self.lengths[k]:
            return 0
        return max(level - self.aim_high[k], beneath, 0.0) / self.lengths[k]

    cdef double merit(self, double value, const double* levels) noexcept nogil:
        """In a restoration, half the squared misses. Else the value's gain, plus the penalties."""
        cdef Py_ssize_t k
        cdef double miss, total = 0 if self.restores else (value - self.model.value) / self.unit
        if value == INFINITY:
            return INFINITY
        for k in range(self.model.count):
            miss = self.miss(k, levels[k])
            if miss > 0:
                total += miss * (0.5 * miss if self.restores else self.penalties[k])
        return total if total == total else INFINITY
