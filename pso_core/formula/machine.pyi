from pso_core.checks import Floats
from pso_core.engine.evaluator import Evaluator
from pso_core.engine.state import Allowance
from pso_core.engine.threaded import Divisible
from pso_core.formula.assembler import Program

class FormulaEvaluator(Divisible):
    def __init__(
        self, program: Program, data: Floats, dim: int, allowance: Allowance | None
    ) -> None: ...

class Measuring(Evaluator):
    def __init__(self, measured: Evaluator, formula: Evaluator) -> None: ...
