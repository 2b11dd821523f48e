"""Lets a search place an offset by its argument, and take the argument for a pivot's coordinate."""
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from pso_core.engine.state cimport Stateful, padded
from pso_core.kernels.simd cimport vexp


cdef class Arguments(Stateful):
    def __init__(self, space, clues, allowance):
        Stateful.__init__(self, allowance)
        found = clues.offsets.found if clues else []
        self.dim, self.count, self.decoder = len(space.box.lower), len(found), Decoder(space)
        self.decoded = self.reals(None, padded(space.dim + 1))
        if found:
            fields = "coordinate", "sign", "partner", "is_phase", "is_pole", "is_pivot"
            table = [[getattr(each, name) for name in fields] for each in found]
            self.offsets = <Offset*>self.integer_copy_of(table)
            self.has_pivots = any([each.is_pivot for each in found])
            self.are_coupled, self.before = clues.offsets.are_coupled, self.reals(None, self.count)
            self.program = clues.offsets.evaluator(allowance)
            self.outputs = self.reals(None, self.program.outputs)
            self.held = self.reals(None, self.program.outputs)

    cdef const double* at(self, const double* point, double share) noexcept nogil:
        self.decoder.decode(point, self.decoded)
        self.decoded[self.decoder.dim] = share
        self.program.evaluate(self.decoded, 1, self.outputs)
        return self.outputs

    cdef void set(self, double* point, Py_ssize_t k, double share, double value) noexcept nogil:
        """Move offset k so that its argument has this value at that share of its axis."""
        cdef double change = value - self.at(point, share)[k]
        cdef double* own = point + self.offsets[k].coordinate
        cdef double moved = own[0] + self.offsets[k].sign * change
        if not self.offsets[k].sign:
            moved = own[0] * vexp(change)
        if fabs(moved) < 1e299:
            own[0] = moved

    cdef void set_alone(self, double* point, Py_ssize_t k, double share) noexcept nogil:
        """As `set` to 0, while the other arguments stay. The first try shows what that takes."""
        cdef Py_ssize_t other, _try
        cdef double now, response = 1
        memcpy(self.before, self.at(point, share), self.count * sizeof(double))
        now = self.before[k]
        for _try in range(2):
            self.set(point, k, share, now - now / response)
            for other in range(self.count):
                if other != k:
                    self.set(point, other, share, self.before[other])
            now = self.at(point, share)[k]
            response = 1 - now / self.before[k]

    cdef void hold(self, const double* point) noexcept nogil:
        if self.has_pivots:
            memcpy(self.held, self.at(point, 0.5), self.program.outputs * sizeof(double))

    cdef void pivot(self, double* slopes) noexcept nogil:
        """From slopes with the pivots held still to those with their arguments held still."""
        cdef Py_ssize_t j, k, own
        cdef const double* tilt = self.held + self.count
        for k in range(self.count):
            if self.offsets[k].is_pivot:
                own = self.offsets[k].coordinate
                for j in range(self.dim):
                    if j != own and fabs(tilt[j] / tilt[own]) < INFINITY:
                        slopes[j] -= tilt[j] / tilt[own] * slopes[own]
                tilt += self.dim

    cdef void follow(self, double* point, const double* steps) noexcept nogil:
        """Set each pivot so that its argument has moved by just its own step."""
        cdef Py_ssize_t k, own
        cdef const double* tilt = self.held + self.count
        for k in range(self.count):
            if self.offsets[k].is_pivot:
                own = self.offsets[k].coordinate
                self.set(point, k, 0.5, self.held[k] + tilt[own] * steps[own])
                tilt += self.dim
