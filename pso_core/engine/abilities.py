"""What an algorithm declares that it can do."""

import enum


class Ability(enum.Flag):
    # A run that needs one of these refuses an algorithm without it.
    ASYNCHRONOUS = enum.auto()
    NOISE = enum.auto()
    OPEN_ENDS = enum.auto()
    FRONTS = enum.auto()
    # With `keep_feasible`: to stay on a linear equality, and to reach it without a start on it.
    KEEPS_EQUALITY = enum.auto()
    FINDS_EQUALITY = enum.auto()
    # The rest are offered to an algorithm that has them. The residuals of a sum of squares:
    RESIDUALS = enum.auto()
    # Known points answered from a cache. The published algorithms go without, because they count a
    # repeat as an evaluation.
    CACHE = enum.auto()
    # Compiled equalities, to move its points onto: linear ones, and for a front curved ones too.
    PROJECTION = enum.auto()
    # A penalty such as 1e12 as the value that it is, where other algorithms see a failure.
    RAW_VALUES = enum.auto()


NONE = Ability(0)
