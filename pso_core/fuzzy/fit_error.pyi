from pso_core.checks import Floats
from pso_core.engine.evaluator import Evaluator
from pso_core.engine.state import Allowance
from pso_core.fuzzy.parameters import Parameters

class FitEvaluator(Evaluator):
    def __init__(
        self,
        parameters: Parameters,
        inputs: Floats,
        wanted: Floats,
        scales: Floats,
        allowance: Allowance | None,
    ) -> None: ...
