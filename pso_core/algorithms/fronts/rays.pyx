"""Estimates what each member of a front adds to its hypervolume."""
from libc.math cimport sqrt
from libc.string cimport memset

from pso_core.engine.context cimport Random, normal


cdef class Rays(Stateful):
    def __init__(self, Context context, Py_ssize_t rows, Py_ssize_t count):
        cdef Random random = Random(0)
        cdef Py_ssize_t k, ray
        cdef double length
        Stateful.__init__(self, context.allowance)
        self.objectives, self.count = context.knowledge.objectives, count
        self.slowness = self.reals(None, self.objectives * count)
        self.volumes = self.reals(None, rows * count)
        self.first, self.second = self.reals(None, count), self.reals(None, count)
        self.owner = self.integers(None, count)
        for ray in range(count):
            length = 0
            for k in range(self.objectives):
                self.slowness[k * count + ray] = abs(normal(random)) + 1e-9
                length += self.slowness[k * count + ray] * self.slowness[k * count + ray]
            for k in range(self.objectives):
                self.slowness[k * count + ray] = sqrt(length) / self.slowness[k * count + ray]

    cdef void clear(self) noexcept nogil:
        memset(self.first, 0, self.count * sizeof(double))
        memset(self.second, 0, self.count * sizeof(double))

    cdef double add(self, Py_ssize_t row, const double* margins) noexcept nogil:
        """`margins` are how far a member is ahead of the reference. Returns the volume gained."""
        cdef Py_ssize_t k, ray, count = self.count
        cdef double* volumes = self.volumes + row * count
        cdef const double* slowness
        cdef double margin = max(margins[0], 0), reach, gain = 0
        for ray in range(count):
            volumes[ray] = margin * self.slowness[ray]
        for k in range(1, self.objectives):
            margin, slowness = max(margins[k], 0), self.slowness + k * count
            for ray in range(count):
                volumes[ray] = min(volumes[ray], margin * slowness[ray])
        for ray in range(count):
            reach = volumes[ray]
            for _ in range(1, self.objectives):
                volumes[ray] *= reach
            if volumes[ray] > self.first[ray]:
                gain += volumes[ray] - self.first[ray]
                self.second[ray], self.first[ray] = self.first[ray], volumes[ray]
                self.owner[ray] = row
            elif volumes[ray] > self.second[ray]:
                self.second[ray] = volumes[ray]
        return gain / count

    cdef void remove(self, Py_ssize_t row, const int64_t* others, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t i, ray
        cdef double volume
        cdef const double* removed = self.volumes + row * self.count
        for ray in range(self.count):
            if removed[ray] < self.second[ray] or not removed[ray]:
                continue
            self.first[ray] = self.second[ray] = 0
            for i in range(count):
                volume = self.volumes[others[i] * self.count + ray]
                if volume > self.first[ray]:
                    self.second[ray], self.first[ray] = self.first[ray], volume
                    self.owner[ray] = others[i]
                elif volume > self.second[ray]:
                    self.second[ray] = volume

    cdef void credit(self, double* worth) noexcept nogil:
        """Add each member's own volume to worth[row]."""
        cdef Py_ssize_t ray
        for ray in range(self.count):
            worth[self.owner[ray]] += self.first[ray] - self.second[ray]
