from collections.abc import Sequence

from pso_core.checks import Floats
from pso_core.engine.evaluator import Evaluator
from pso_core.engine.state import Allowance
from pso_core.fuzzy.encoding import Encoding
from pso_core.fuzzy.layout import Layout
from pso_core.fuzzy.ridge import Ridge

class FitEvaluator(Evaluator):
    solvers: list[Ridge]
    def __init__(
        self,
        layout: Layout,
        inputs: Floats,
        wanted: Floats,
        scales: Floats,
        ridges: Sequence[float] = ...,
        has_aux: bool = ...,
        allowance: Allowance | None = ...,
    ) -> None: ...
    def watch(self, inputs: Floats, wanted: Floats, record: Floats) -> None: ...
    def parameters(self, point: Floats | Sequence[float]) -> Floats: ...

class RebuildingEvaluator(FitEvaluator):
    def __init__(
        self,
        encoding: Encoding,
        inputs: Floats,
        wanted: Floats,
        scales: Floats,
        allowance: Allowance | None = ...,
    ) -> None: ...
