from pso_core.checks import Floats
from pso_core.engine.evaluator import Evaluator
from pso_core.engine.state import Allowance
from pso_core.formula.assembler import Program

class FormulaEvaluator(Evaluator):
    def __init__(
        self, program: Program, data: Floats, dim: int, allowance: Allowance | None
    ) -> None: ...
