from collections.abc import Sequence

from pso_core.checks import Floats
from pso_core.engine.evaluator import Evaluator
from pso_core.engine.state import Stateful
from pso_core.loops.margin import Margins
from pso_core.loops.runner import Runner

class Memory(Stateful):
    def __init__(self, dim: int) -> None: ...

class LawDecoder(Stateful):
    def __init__(
        self, held: Floats, slots: Sequence[int], signs: Sequence[float], dt: float, form: int
    ) -> None: ...
    def __call__(self, points: Floats) -> Floats: ...

class Measurer(Evaluator):
    def __init__(
        self,
        decoder: LawDecoder,
        runner: Runner,
        margins: Margins,
        memory: Memory,
        steps: Sequence[float],
        is_model: Sequence[bool],
        counted: int,
        duration: float,
    ) -> None: ...
