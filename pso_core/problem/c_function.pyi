from typing import Any

from pso_core.engine.evaluator import Evaluator
from pso_core.engine.state import Allowance

class CFunctionEvaluator(Evaluator):
    def __init__(
        self, callback: Any, dim: int, skips_failures: bool, allowance: Allowance | None
    ) -> None: ...
