"""The engine for several objectives.

An evaluation's aux outputs are its objectives' values, and its own value is 0 unless it failed.
The ledger so keeps the failures and the least violation, and an archive keeps the front.
"""
from pso_core.engine.engine cimport Engine
from pso_core.engine.evaluator cimport Evaluator
from pso_core.engine.inbox cimport Inbox

import numpy as np

from pso_core.engine.starts import pad_rows

# The inbox is emptied whenever the evaluations have grown by this share; within these limits.
SHARE = 0.1
LEAST_INTERVAL = 20
MOST_INTERVAL = 4096
MOST_INBOX_VALUES = 2**20


cdef class FrontEngine(Engine):
    cdef readonly object archive
    cdef Py_ssize_t longest_interval

    def __init__(self, settings, archive, *parts):
        self.archive = archive
        longest = min(MOST_INTERVAL, MOST_INBOX_VALUES // settings.space.dim)
        self.longest_interval = max(min(longest, (settings.stall_evaluations or 2**60) // 4), 1)
        self.inbox = Inbox(settings.space.dim, archive.signs, parts[0].allowance)
        self.inbox.due = 1
        Engine.__init__(self, settings, *parts)

    cdef reserve(self, Py_ssize_t capacity):
        Engine.reserve(self, capacity)
        self.inbox.reserve(min(self.longest_interval, self.status.budget) + capacity)
        self.expect_aux(self.inbox.objectives)

    def unsorted(self):
        """The feasible results that the archive has yet to take."""
        return self.inbox.contents()

    def preload(self, points, scores, external, values):
        Engine.preload(self, points, scores, external)
        is_feasible = scores[:, 1] == 0
        self.archive.take(points[is_feasible], values[is_feasible] * self.archive.signs, 0)
        self.hand_over_front()

    def advance(self, Evaluator objective not None, double seconds, bint one_batch=False):
        until = self.elapsed + seconds
        while True:
            Engine.advance(self, objective, until - self.elapsed, one_batch)
            self.settle()
            if one_batch or self.elapsed >= until or self.stop_reason:
                return

    def tell(self, values, constraint_values=None, aux=None, refusals=None):
        Engine.tell(self, values, constraint_values, aux, refusals)
        self.settle()

    def settle(self):
        used, is_owed = self.status.used, self.inbox.due == 0
        if self.size or used < self.inbox.due:
            return
        if self.archive.take(*self.inbox.contents(), used):
            self.ledger.improved_at = used
        self.inbox.count = 0
        self.inbox.due = used + min(max(int(SHARE * used), LEAST_INTERVAL), self.longest_interval)
        if is_owed:
            self.hand_over_front()

    def hand_over_front(self):
        points, values = self.archive.spread(self.algorithm.MOST_ADOPTED)
        if len(points):
            self.algorithm.adopt_front(pad_rows(self.starts.space.encode(points)), values)

    def snapshot(self):
        inbox = {f"inbox.{name}": value for name, value in self.inbox.snapshot().items()}
        return {**Engine.snapshot(self), **inbox, **self.archive.snapshot()}

    def restore_progress(self, state):
        self.inbox.reserve(np.size(state["inbox.values"]) // self.inbox.objectives
                           + self.longest_interval + max(self.capacity, state["size"]))
        self.inbox.restore(state, "inbox.")
        self.archive.restore(state)
        Engine.restore_progress(self, state)

    def restart_search(self, state):
        Engine.restart_search(self, state)
        self.inbox.due = 0
        self.settle()
