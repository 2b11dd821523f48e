from collections.abc import Sequence

from pso_core.benchmarks.placement import Placement
from pso_core.engine.evaluator import Evaluator
from pso_core.engine.state import Allowance

class FunctionEvaluator(Evaluator):
    def __init__(
        self,
        placement: Placement,
        dim: int,
        bias: float,
        noise_seed: int | None,
        allowance: Allowance | None,
    ) -> None: ...

class CompositionEvaluator(Evaluator):
    def __init__(
        self, placements: Sequence[Placement], dim: int, bias: float, allowance: Allowance | None
    ) -> None: ...
