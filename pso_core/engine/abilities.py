"""What an algorithm declares that it can do."""

import enum


class Ability(enum.Flag):
    # A run that needs one of these refuses an algorithm without it.
    ASYNCHRONOUS = enum.auto()
    NOISE = enum.auto()
    OPEN_ENDS = enum.auto()
    FRONTS = enum.auto()
    # These are offered to an algorithm that has them. One is the residuals of a sum of squares.
    RESIDUALS = enum.auto()
    # The other is to have known points answered from a cache. The published algorithms go without,
    # because they count a repeat as an evaluation.
    CACHE = enum.auto()


NONE = Ability(0)
