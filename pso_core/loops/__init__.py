"""Closed loops: from a plant or a logged test to a tuned PID or fuzzy PID, and to C."""

from pso_core.loops.assessment import Assessment
from pso_core.loops.laws import PID, FuzzyPID
from pso_core.loops.loop import Loop
from pso_core.loops.loop_file import LoopFile, load_loop
from pso_core.loops.plant import Plant
from pso_core.loops.problem import LawFront, LoopProblem
from pso_core.loops.response import Response
from pso_core.loops.tuning import Tuning

__all__ = [
    "PID",
    "Assessment",
    "FuzzyPID",
    "LawFront",
    "Loop",
    "LoopFile",
    "LoopProblem",
    "Plant",
    "Response",
    "Tuning",
    "load_loop",
]
