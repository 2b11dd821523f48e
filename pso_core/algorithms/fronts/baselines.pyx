"""The published searches for several objectives.

They share one extension, since each would take longer to compile than its code does.
"""
include "baselines/crowding.pyx"
include "baselines/leaders.pyx"
include "baselines/smpso.pyx"
include "baselines/nsga2.pyx"
