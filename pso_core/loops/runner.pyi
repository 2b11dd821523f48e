from collections.abc import Sequence

from pso_core.checks import Floats
from pso_core.control.inference import Inference
from pso_core.engine.state import Allowance, Stateful
from pso_core.loops.conditions import Conditions
from pso_core.loops.sampling import Sampled

ROW_LENGTH: int

class Runner(Stateful):
    def __init__(
        self,
        loop: Conditions,
        plants: Sequence[Sampled],
        form: int,
        controller: Inference | None,
        noise: Floats,
        caution: float = 0,
        allowance: Allowance | None = None,
    ) -> None: ...
    def figures(self, law: Floats) -> Floats: ...
    def traced(self, law: Floats) -> tuple[Floats, Floats, Floats]: ...
