"""Remembers points, so that none is paid for twice."""
from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset

from pso_core.engine.score cimport Score, failure
from pso_core.engine.state cimport Stateful
from pso_core.kernels.simd cimport scramble

import numpy as np

MOST_EXTERNAL_VALUES = 2**21


cdef inline uint64_t mixed(uint64_t key, double number) noexcept nogil:
    """The shifts bring down the high bits, in which alone whole numbers differ."""
    cdef uint64_t bits = 0
    number += 0.0   # -0 becomes 0
    memcpy(&bits, &number, sizeof(double))
    key = (key ^ bits ^ (bits >> 37)) * <uint64_t>0x9E3779B97F4A7C15ULL
    return key ^ (key >> 29)


cdef class Cache(Stateful):
    SAVED = ("count",)

    def __init__(self, Py_ssize_t dim, Py_ssize_t room, allowance):
        Stateful.__init__(self, allowance)
        self.dim, self.room, self.mask = dim, room, 2 ** int(1.5 * room).bit_length() - 1
        self.keys = <uint64_t*>self.allocate("keys", room, np.uint64)
        self.scores = <Score*>self.reals("scores", 2 * room)
        self.slots = self.integers(None, self.mask + 1)
        self.elastic.update(("keys", "scores", "told"))
        self.expect_external(0)

    def expect_external(self, Py_ssize_t count):
        self.external_count = count if count * self.room <= MOST_EXTERNAL_VALUES else 0
        self.external = self.reals("told", self.external_count * self.room)

    def snapshot(self):
        widths = {"keys": 1, "scores": 2, "told": self.external_count}
        used = {name: self.arrays[name][:self.count * n].copy() for name, n in widths.items()}
        return {"count": self.count, **used}

    def ranges(self):
        return {"count": (0, self.room)}

    def restore(self, state, prefix=""):
        cdef Py_ssize_t entry
        Stateful.restore(self, state, prefix)
        memset(self.slots, 0, (self.mask + 1) * sizeof(int64_t))
        for entry in range(self.count):
            self.slot_of(self.keys[entry])[0] = entry + 1

    cdef uint64_t key_of(self, const double* point) noexcept nogil:
        """Four chains, since one would wait for each multiplication in turn."""
        cdef uint64_t a = 0, b = 0, c = 0, d = 0
        cdef Py_ssize_t j
        for j from 0 <= j < self.dim - 3 by 4:
            a, b = mixed(a, point[j]), mixed(b, point[j + 1])
            c, d = mixed(c, point[j + 2]), mixed(d, point[j + 3])
        for j in range(self.dim - self.dim % 4, self.dim):
            a = mixed(scramble(a), point[j])
        return scramble(scramble(scramble(scramble(a) ^ b) ^ c) ^ d)

    cdef int64_t* slot_of(self, uint64_t key) noexcept nogil:
        cdef uint64_t place = key & self.mask
        while self.slots[place] and self.keys[self.slots[place] - 1] != key:
            place = (place + 1) & self.mask
        return self.slots + place

    cdef bint has(self, const double* point) noexcept nogil:
        return self.slot_of(self.key_of(point))[0] != 0

    cdef bint has_failed(self, const double* point) noexcept nogil:
        cdef int64_t slot = self.slot_of(self.key_of(point))[0]
        return slot > self.preloaded and self.scores[slot - 1].violation == INFINITY

    def failures(self):
        """The points that have no result."""
        return int(np.isinf(self.arrays["scores"][1:2 * self.count:2]).sum())

    cdef int64_t enter(self, const double* point) noexcept nogil:
        """The point's entry, which is the last one if it is new."""
        cdef uint64_t key = self.key_of(point)
        cdef int64_t* slot = self.slot_of(key)
        if not slot[0]:
            self.keys[self.count], self.scores[self.count] = key, failure()
            self.count += 1
            slot[0] = self.count
        return slot[0] - 1

    cdef void make_room(self, Py_ssize_t count) noexcept nogil:
        """Forget everything, unless that many more points fit."""
        if self.count + count > self.room:
            self.count = 0
            memset(self.slots, 0, (self.mask + 1) * sizeof(int64_t))
